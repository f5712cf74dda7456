"""`update` with the config file of `run` or `refresh`."""

import json
from pathlib import Path

import pytest

import scalclust
from tests.support import on, write_rows
from tests.updating import ROWS, as_from_version_0_1, assert_has, create_events, events


def write_config(**values):
    lines = [f"{name} = {json.dumps(value)}\n" for name, value in values.items()]
    Path("c.toml").write_text("".join(lines))


@pytest.fixture
def table(db):
    """The config's keys for it."""
    create_events(db, range(200), "serial")
    return {"dsn": db.url, "view": "t"}


def add(db, start, end):
    db.insert("t", events(range(start, end), "serial"))


@pytest.mark.parametrize("model", [{}, {"model": "m"}, {"model": "db:m"}], ids=str)
def test_the_file_of_run_names_the_model_the_source_and_the_target(db, cli, table, model):
    write_config(**table, **model, k=3, columns=["x0", "x1"], label_table="l", threads=1)
    cli("run", "--config", "c.toml")
    for end, words in [(300, []), (400, [model.get("model", "t.scalclust")])]:
        add(db, end - 100, end)
        done = cli("update", *words, "--config", "c.toml", "--quiet", "--json")
        assert_has(done.json, range(end))
        assert (done.stderr, db.execute("SELECT count(*) FROM l")) == ("", [(end,)])


@on("sqlite")
@pytest.mark.parametrize("first", [["run"], ["refresh", "refresh"]], ids=str)
@pytest.mark.parametrize(
    "options",
    [
        {"k": "2..5", "exclude": "load_id", "buffer": "8MB", "seed": 4},
        {"k": "auto", "since-column": "day", "where": "id > 0"},
        {"k": "3", "scan": "random", "fraction": 1, "stop": "exhaust"},
        {"k": "auto", "init": "centres.parquet"},
        {"k": 3, "match": "other", "algorithm": "em", "covariance": "full"},
    ],
    ids=str,
)
def test_an_unchanged_file_gives_no_warning_night_after_night(db, cli, table, first, options):
    write_rows("centres.parquet", ROWS[:3])
    scalclust.fit(**table, k=3, model="other")
    write_config(**table, **options)
    for command in first:
        cli(command, "--config", "c.toml")
    for end in (300, 400):
        add(db, end - 100, end)
        assert_has(cli("update", "--config", "c.toml", "--json").json, range(end))


@on("sqlite")
@pytest.mark.parametrize("changed", [{"k": 4}, {"k": "2..9"}, {"log": "x0"}, {"scan": "random"}])
def test_an_option_of_the_fit_that_has_changed_is_reported(cli, table, changed):
    write_config(**table, k=3, model="m")
    cli("run", "--config", "c.toml")
    cli("update", "--config", "c.toml")
    write_config(**table | {"k": 3, "model": "m"} | changed)
    done = cli("update", "--config", "c.toml", "--quiet", "--json")
    (warning,) = done.json["warnings"]
    assert f"model in {next(iter(changed))}, which" in warning and "refresh" in done.stderr
    assert done.json["k"] == 3


@on("sqlite")
def test_a_model_that_version_0_1_updated_gives_no_false_warning(db, cli, table):
    write_config(**table, k="2..5", scan="random", stop="exhaust", model="m")
    cli("run", "--config", "c.toml")
    cli("update", "m")
    as_from_version_0_1("m")
    add(db, 200, 300)
    assert_has(cli("update", "--config", "c.toml", "--json").json, range(300))


def test_the_view_and_the_gate_of_a_refresh_are_honoured(db, cli, table):
    write_config(**table, k=3, model="db:m", label_table="l", publish="s", max_changed=0.1)
    cli("refresh", "--config", "c.toml")
    add(db, 200, 300)
    assert_has(cli("update", "--config", "c.toml", "--json").json, range(300))
    assert db.execute("SELECT rows_used FROM scalclust_models") == [(300,)]
    db.insert("t", events(range(300, 600), "serial") | {"x0": [900.0, -900.0] * 150})
    stopped = cli("update", "--config", "c.toml", "--json", status=3)
    assert json.loads(stopped.stdout)["moves"]
    assert scalclust.load("db:m", db.url).to_dict()["rows_read"] == 300
    assert db.execute("SELECT count(*) FROM l") == [(300,)]


@on("sqlite")
def test_flags_win_and_other_rows_are_not_published(db, cli, table):
    write_config(**table, k=3, model="m", label_table="l", publish="s")
    cli("refresh", "--config", "c.toml")
    scalclust.load("m").save("copy")
    create_events(db, range(200, 250), "serial", "staged")
    done = cli("update", "copy", "--config", "c.toml", "--view", "staged", "--json")
    assert any("leaves out the config's publish" in each for each in done.json["warnings"])
    assert [scalclust.load(name).to_dict()["rows_read"] for name in ("m", "copy")] == [200, 250]
    assert db.execute("SELECT count(*) FROM s_scored") == [(200,)]


@on("sqlite")
def test_in_python_the_file_says_where_to_save(db, table):
    write_config(**table, k=3, model="m", max_rows=1000)
    model = scalclust.fit(config="c.toml")
    add(db, 200, 1500)
    assert model.update(config=Path("c.toml")).status == "suspended"
    assert_has(scalclust.resume("m"), range(1500))


@on("sqlite")
@pytest.mark.parametrize(
    ("words", "values", "cause"),
    [
        ([], {"k": 3}, "Name the model"),
        ([], {"model": 3}, "--model must be text"),
        (["m"], {"colums": "x0"}, "Did you mean 'columns'"),
        (["m"], {"k": "many"}, "-k cannot be"),
    ],
)
def test_a_wrong_file_is_refused(cli, table, words, values, cause):
    scalclust.fit(**table, k=3, model="m")
    write_config(**values)
    assert cause in cli("update", *words, "--config", "c.toml", status=2).stderr
