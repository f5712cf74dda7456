"""Scoring SQL as a dbt model."""

import json
import os
import subprocess
from pathlib import Path

import jinja2
import numpy as np
import pytest

import scalclust
from tests.support import as_columns, blobs, on, write_rows

ODD_TEXTS = [
    "{{ 1 + 1 }}",
    "{% endraw %}",
    "{%- raw -%}",
    "{# gone #}",
    "{{{%{#",
    "}} %} #}",
    "{",
    "a\r\nb\rc",
    "it's \\",
    "; with x",
    "{{ ref('nothing') }}",
]
ODD_COLUMN = "{{ x }}{% if"
ODD_NAME = "größe{{odd}}"
INCREMENT = """
{% if is_incremental() %} WHERE id > (SELECT max(id) FROM {{ this }}) {% endif %}
"""


def odd_rows():
    """Each text is a cluster of its own, so one that is misspelled gets a wrong id."""
    texts = ODD_TEXTS * 3
    return {"id": list(range(len(texts))), ODD_COLUMN: texts}


def fit_odd(db):
    db.create("t", odd_rows(), key="id")
    return scalclust.fit(db.url, view="t", columns=[ODD_COLUMN], k=len(ODD_TEXTS), model="m")


def ids_in(db, rows):
    return [id_ for (id_,) in db.execute(f"SELECT cluster_id FROM {rows} ORDER BY id")]


class Project:
    """A dbt project on a DuckDB file."""

    def __init__(self, program, db):
        self._program = program
        output = {"type": "duckdb", "path": db.url.removeprefix("duckdb:///")}
        # Neither usage statistics nor a look for newer versions.
        flags = {"send_anonymous_usage_stats": False, "version_check": False}
        # JSON is YAML too.
        Path("profiles.yml").write_text(json.dumps({"p": {"outputs": {"default": output}}}))
        project = {"name": "p", "profile": "p", "flags": flags}
        Path("dbt_project.yml").write_text(json.dumps(project))
        Path("models").mkdir()

    def add(self, name, materialized, sql):
        text = f"{{{{ config(materialized='{materialized}') }}}}\n{sql}"
        Path("models", f"{name}.sql").write_bytes(text.encode())

    def build(self, *flags):
        done = subprocess.run(
            [self._program, "build", "--profiles-dir", ".", *flags],
            env={"PATH": os.environ["PATH"], "HOME": os.getcwd(), "DO_NOT_TRACK": "1"},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture
def project(db):
    program = os.environ.get("SCALCLUST_TEST_DBT")
    if not program:
        pytest.skip("use `make test`, or set SCALCLUST_TEST_DBT to a dbt that has dbt-duckdb")
    return Project(program, db)


@on("duckdb")
def test_dbt_builds_it_in_every_way(db, cli, project):
    expected = fit_odd(db).predict(odd_rows()).tolist()
    assert len(set(expected)) == len(ODD_TEXTS)
    upstreams = {"stored": "view", "passing": "ephemeral", ODD_NAME: "view"}
    built = []
    for number, (upstream, kind) in enumerate(upstreams.items()):
        project.add(upstream, kind, "SELECT * FROM t")
        sql = cli("sql", "m", "--dbt-ref", upstream).stdout_bytes.decode()
        for way in ("view", "table", "incremental", "ephemeral"):
            name = f"as_{way}_{number}"
            project.add(name, way, sql + INCREMENT)
            project.add(f"of_{name}", "table", f"SELECT * FROM {{{{ ref('{name}') }}}}")
            built.append(f"of_{name}")
    db.execute("CREATE TABLE later AS FROM t WHERE id >= 20", "DELETE FROM t WHERE id >= 20")
    project.build()
    db.execute("INSERT INTO t FROM later")
    project.build()
    for name in built:
        assert ids_in(db, name) == expected, name


@on("duckdb")
def test_dbt_parses_a_large_model_below_an_ephemeral_one(db, project):
    """Only then does dbt parse the SQL, and some of its versions stop at these limits."""
    rows = blobs(600, 40, k=30)[0]
    db.create_points("t", rows)
    project.add("passing", "ephemeral", "SELECT * FROM t")
    expected = {}
    for algorithm in ("kmeans", "em"):
        model = scalclust.fit(db.url, view="t", k=30, algorithm=algorithm)
        project.add(algorithm, "table", model.sql(dbt_ref="passing"))
        expected[algorithm] = model.predict(rows).tolist()
    project.build("--sqlparse", '{"MAX_GROUPING_DEPTH": 100, "MAX_GROUPING_TOKENS": 10000}')
    assert {name: ids_in(db, name) for name in expected} == expected


@pytest.mark.parametrize("rows", ["t", "(SELECT * FROM t) with_alias"])
def test_each_dialect_renders_to_sql_that_scores(db, rows):
    model = fit_odd(db)
    template = jinja2.Template(model.sql(dbt_ref="t"), undefined=jinja2.StrictUndefined)
    sql = template.render(ref={"t": rows}.get)
    is_any = f"{db.quote(ODD_COLUMN)} IS NOT NULL AND cluster_id >= 0"
    found = db.execute(f"{sql} WHERE {is_any} ORDER BY id")
    assert [row[2] for row in found] == model.predict(odd_rows()).tolist()


@pytest.fixture
def of_file():
    rows = {"n": np.arange(40), **as_columns(blobs(40)[0])}
    return scalclust.fit(file=write_rows("t.parquet", rows), where="n > 3", k=2, model="m")


@pytest.mark.parametrize("name", [*ODD_TEXTS, "a') }} {{ f('", "\"both'", "größe", "\\x41"])
def test_the_name_stays_text(of_file, name):
    asked = []
    jinja2.Template(of_file.sql(dialect="duckdb", dbt_ref=name)).render(ref=asked.append)
    assert asked == [name]


def test_it_says_that_the_models_where_is_left_out(of_file, cli):
    done = cli("sql", "m", "--dialect", "duckdb", "--dbt-ref", "orders")
    assert "{{ ref('orders') }}" in done.stdout and "n > 3" not in done.stdout
    assert "scores every row of orders" in done.stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--dbt-ref", "a", "--view", "b", "--dialect", "duckdb"], "Use one"),
        (["--dbt-ref", " ", "--dialect", "duckdb"], "needs the name"),
        (["--dbt-ref", "a"], "--dialect"),
    ],
)
def test_wrong_usage(of_file, cli, words, cause):
    assert cause in cli("sql", "m", *words, status=2).stderr
