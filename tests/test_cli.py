"""The commands as a person or a job sees them."""

import os
import pty
import shlex
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import pytest

import scalclust
from scalclust.cli import allocator
from scalclust.config import command_line, config_text
from tests.support import blobs, on, start_command, write_rows

ROWS = blobs(900, k=3)[0]


def test_the_main_job(db, cli):
    db.create_points("customers", ROWS)
    done = cli("run", "--dsn", db.url, "--view", "customers", "-k", 3, "--label-table", "segments")
    assert db.execute("SELECT cluster_id, count(*) FROM segments GROUP BY 1 ORDER BY 1") == [
        (i, 300) for i in range(3)
    ]
    for part in (
        "3 clusters by k-means from 900 rows",
        "33.3%",
        "id (a key)",
        "customers.scalclust",
        "Labelled 900",
    ):
        assert part in done.stdout
    shown = cli("show", "customers.scalclust", "--json").json
    assert shown == scalclust.load("customers.scalclust").to_dict()
    assert (shown["status"], shown["columns"], shown["rows_used"]) == (
        "complete",
        ["x0", "x1"],
        900,
    )
    assert "It is a close estimate." in cli("show", "customers.scalclust").stdout  # sizes are exact


@pytest.mark.parametrize(
    ("words", "status", "cause", "fix"),
    [
        ("--view customer", 1, "no table or view 'customer'", "Did you mean 'customers'"),
        ("--view customers --columns x0,x9", 1, "no column 'x9'", "x0"),
        ("--view customers --where 1=0", 1, "no rows", "--where"),
        ("--view nobody", 1, "no rows", "Check"),
        ("--view customers -k 901", 1, "more than the 900 usable rows", "Lower -k"),
        ("--view customers -k 20 --buffer-rows 30", 2, "too few for k=20", "--buffer-rows 135"),
        ("--view customers --where nonsense>", 1, "refused", "--where"),
        ("--view customers --exclude x0,x1", 1, "no column to cluster on", "--columns"),
        ("--view customers --model nowhere/m", 1, "Cannot write the model", "folder exists"),
    ],
)
def test_an_error_gives_cause_and_fix_and_creates_nothing(db, cli, words, status, cause, fix):
    db.create_points("customers", ROWS)
    db.execute("CREATE VIEW nobody AS SELECT * FROM customers WHERE id < 0")
    before = set(Path().iterdir())
    done = cli(
        "run", "--dsn", db.url, *words.split(), "--key", "id", "--label-table", "l", status=status
    )
    assert (cause in done.stderr, fix in done.stderr, done.stdout) == (True, True, "")
    assert len(done.stderr.splitlines()) == 1
    assert (set(Path().iterdir()), db.relations()) == (before, {"customers", "nobody"})


@pytest.mark.parametrize("url", ["duckdb:///no.db", "sqlite:///no.db", "sqlite:///no.db?timeout=3"])
@pytest.mark.parametrize("more", [[], ["--label-table", "l"]])
def test_a_missing_database_file_is_not_created(cli, url, more):
    assert (
        "no database file no.db" in cli("run", "--dsn", url, "--view", "t", *more, status=1).stderr
    )
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "one of --view, --query and --file"),
        ("--view t", "SCALCLUST_DSN"),
        ("--view t --dsn shop", "not a database URL"),
        ("--file f -k 0", "-k cannot be"),
        ("--file f -k 9..2", "-k cannot be"),
        ("--file f -k 10001", "1 to 10,000"),
        ("--file f -k 2..900", "more than 500 models"),
        ("--file f --buffer lots", "such as 64MB"),
        ("--file f --buffer 9TB", "at most 256GB"),
        ("--file f --max-categories 10001", "at most 10,000"),
        ("--file f --scale z", "Choose from: standard, none"),
        ("--file f --fraction 2 --scan sample", "above 0 and at most 1"),
        ("--file f --fraction 0.5", "needs --scan"),
        ("--file f --tolerance nan", "must be a number"),
        ("--file f --covariance full", "--algorithm em"),
        ("--file f --index", "Say where labels go"),
    ],
)
def test_wrong_usage_is_refused_before_anything_is_opened(cli, words, message):
    assert message in cli("run", *words.split(), status=2).stderr


@on("duckdb")
def test_too_many_features_are_refused_before_reading(db, cli):
    db.execute("CREATE TABLE t (v FLOAT[20001])")
    assert "the limit is 20,000" in cli("run", "--dsn", db.url, "--view", "t", status=1).stderr


@on("postgresql")
def test_the_url_may_come_from_the_environment_and_say_postgres(db, cli, monkeypatch):
    db.create_points("t", ROWS)
    monkeypatch.setenv("SCALCLUST_DSN", db.url.replace("postgresql://", "postgres://"))
    done = cli("run", "--view", "t", "--quiet")
    assert (done.output, scalclust.load("t.scalclust").k) == ("", 3)


def test_a_config_file_holds_a_run_and_flags_win(cli):
    write_rows("t.parquet", ROWS)
    Path("job.toml").write_text(
        '\ufefffile = "t.parquet"\nk = 2\ncolumns = ["x1"]\nbuffer-rows = 500\nmodel = "m"\n'
    )
    result = cli("run", "--config", "job.toml", "-k", 3, "--json").json
    assert (result["k"], result["columns"], result["model"]) == (3, ["x1"], "m")
    assert scalclust.fit(config="job.toml").k == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('file = "f"\nbufer = "1MB"', "Did you mean 'buffer'"),
        ('file = "f"\nseed = "x"', "--seed must be a whole number"),
        ('file = "f"\ncolumns = 3', "names"),
        ("file = 3", "--file must be text"),
        ("view: t", "not UTF-8 TOML"),
    ],
)
def test_a_bad_config_file_is_explained(cli, text, message):
    Path("job.toml").write_text(text)
    assert message in cli("run", "--config", "job.toml", status=2).stderr


def test_options_written_as_a_config_or_a_command_run_the_same(cli):
    names = ['a,"b"', "$(x) 'y'", "😀\\", " padded "]
    values = {
        "file": write_rows("t.parquet", dict.fromkeys(names, ROWS[:, 0])),
        "columns": names,
        "k": 2,
    }
    Path("job.toml").write_text(config_text(values))
    from_config = cli("run", "--config", "job.toml", "--json").json
    assert from_config["columns"] == names
    assert cli(*shlex.split(command_line(values))[1:], "--json").json == from_config


def test_names_are_shown_as_text_and_wide_results_are_not_cut(cli):
    columns = {
        "[bold]x\x1b[2J": ROWS[:, 0],
        **{f"column_{i}": ROWS[:, 1] * 1e6 + i for i in range(30)},
    }
    text = cli("run", "--file", write_rows("t.parquet", columns), "-k", 25).stdout
    assert ("[bold]x\\x1b[2J" in text, "\x1b" in text, "…" in text) == (True, False, False)


def test_a_terminal_gets_a_progress_bar_and_json_stays_clean():
    ours, theirs = pty.openpty()
    words = ["run", "--file", write_rows("t.parquet", ROWS), "--json"]
    with start_command(*words, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        screen = b""
        with suppress(OSError):
            while more := os.read(ours, 4096):
                screen += more
        assert process.stdout.read().startswith('{"status": "complete"')
    os.close(ours)
    assert b"900 rows" in screen


def test_help_puts_common_options_first_and_loads_nothing_heavy(cli):
    text = cli("run", "--help").stdout
    places = [
        text.index(part)
        for part in ("\n  --dsn", "\n  -k", "\n  --label-table", "Tuning", "\n  --discard")
    ]
    assert places == sorted(places)
    code = "import sys, scalclust.cli.commands;"
    code += "print({'numpy', 'rich', 'sqlalchemy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_only_a_command_changes_the_allocator(cli):
    """It is a setting of the whole process, which a library caller has not asked for."""
    path = write_rows("t.parquet", ROWS)

    def calls_during(action):
        # Watches the function itself, so it does not matter where or how it is imported.
        calls = []

        def watch(frame, event, _):
            if event == "call" and frame.f_code is allocator.keep_freed_memory.__code__:
                calls.append(event)

        sys.setprofile(watch)
        threading.setprofile(watch)
        try:
            action()
        finally:
            sys.setprofile(None)
            threading.setprofile(None)
        return len(calls)

    assert calls_during(lambda: scalclust.fit(file=path, k=3)) == 0
    assert calls_during(lambda: cli("run", "--file", path, "-k", 3)) == 1


def test_the_demo_runs_twice(cli):
    for _ in range(2):
        text = cli("demo").stdout
        assert "5 clusters by k-means from 200,000 rows" in text
        assert "yearly_spend" in text
    assert Path("scalclust-demo/demo.html").stat().st_size


def test_files_that_differ_after_a_dot_get_their_own_models(cli):
    for year in (2024, 2025):
        result = cli("run", "--file", write_rows(f"sales.{year}.parquet", ROWS), "--json").json
        assert result["model"] == f"sales.{year}.scalclust"


@on("sqlite")
def test_labels_from_an_unfinished_or_unrelated_model_come_with_a_warning(db, cli):
    db.create_points("t", ROWS)
    words = ["run", "--dsn", db.url, "--view", "t", "-k", 3]
    cli(*words, "--max-rows", 5, "--model", "m")
    assert "has seen 5 rows" in cli("label", "m", "--label-table", "l").stderr
    assert "two numberings" in cli(*words, "--label-table", "l", "--only-missing", status=1).stderr


def test_a_label_table_is_not_rebuilt_over_added_columns_or_while_the_source_reads_it(db, cli):
    db.create_points("t", ROWS)
    words = ["run", "--dsn", db.url, "-k", 3, "--label-table", "seg"]
    cli(*words, "--view", "t")
    db.execute("ALTER TABLE seg ADD note INT", "UPDATE seg SET note = 1")
    assert "the column note" in cli(*words, "--view", "t", "--key", "id,x0", status=1).stderr
    cli(*words, "--view", "t", "--algorithm", "em")  # which only renames the score
    query = "SELECT t.* FROM t JOIN seg USING (id) WHERE cluster_id = 0"
    assert "reads from seg" in cli(*words, "--query", query, "--key", "id", status=2).stderr
    assert db.execute("SELECT count(note) FROM seg") == [(900,)]
