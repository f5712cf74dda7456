"""The monitor's server, asked directly. These need no browser."""

import http.client
import json
import shlex
import signal
import subprocess
import sys
import threading
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlencode, urlsplit

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import sqlalchemy

import scalclust
from scalclust.api.session import steering
from scalclust.jobs.control import Control
from scalclust.web import monitor
from tests.support import as_columns, blobs, on, start_command

MODEL = Path("m.scalclust")
ROUTES = [
    *(("GET", path) for path in ("/", "/state", "/models", "/report")),
    *(("POST", path) for path in ("/suspend", "/resume", "/stop", "/settings")),
]


def midway(*source, **options):
    """The control of a run as it is between two fills."""
    control = Control()
    token = steering.set(control)
    try:
        scalclust.fit(*source, model=MODEL, buffer_rows=500, max_rows=2000, **options)
    finally:
        steering.reset(token)
    control.is_working, control.progress = True, None
    return control


def ask(url, path, method="GET", headers=None, body=None, **query):
    parts = urlsplit(url)
    query = {"token": parts.query.removeprefix("token="), **query}
    target = path + "?" + urlencode({name: v for name, v in query.items() if v is not None})
    connection = http.client.HTTPConnection(parts.netloc)
    try:
        headers = {"Content-Type": "application/json", **(headers or {})}
        connection.request(method, target, body and json.dumps(body), headers)
        response = connection.getresponse()
        text = response.read().decode()
    finally:
        connection.close()
    parsed = json.loads(text) if response.headers["Content-Type"] == "application/json" else None
    return SimpleNamespace(status=response.status, headers=response.headers, text=text, json=parsed)


@pytest.fixture
def control():
    rows = np.vstack([[[7777.125, -5555.375]], np.random.default_rng(0).normal(size=(3000, 2))])
    pq.write_table(pa.table(as_columns(rows)), "rows.parquet")
    return midway(file="rows.parquet", k="2..3", models=2)


@pytest.fixture
def url(control):
    with monitor(control, MODEL) as found:
        yield found


def test_requests_from_anyone_else_are_refused(control, url):
    port = urlsplit(url).port
    assert urlsplit(url).hostname == "127.0.0.1"
    for method, path in ROUTES:
        for wrong in (
            {"token": None},
            {"token": "guess"},
            {"token": "é"},
            {"headers": {"Host": f"example.invalid:{port}"}},
            {"headers": {"Origin": "http://example.invalid"}},
            {"headers": {"Origin": f"http://127.0.0.1:{port + 1}"}},
            {"headers": {"Origin": "null"}},
        ):
            assert ask(url, path, method, **wrong).status == 403, (path, wrong)
    assert ask(url, "/stop").status == 405
    assert not control.stopping
    assert not control.paused
    assert ask(url, "/stop", "POST", {"Origin": f"http://127.0.0.1:{port}"}).status == 200
    assert control.stopping


def test_answers_forbid_loading_framing_and_referrers(url):
    for answer in (ask(url, "/"), ask(url, "/state"), ask(url, "/", token=None)):
        (policy,) = answer.headers.get_all("Content-Security-Policy")
        assert "default-src 'none'" in policy
        assert "frame-ancestors 'none'" in policy
        assert "unsafe" not in policy
        assert answer.headers["Referrer-Policy"] == "no-referrer"


def test_each_model_is_shown_without_a_row(url):
    for index, k in enumerate([2, 2, 3, 3]):
        answer = ask(url, "/state", model=index)
        charts = answer.json["charts"]
        assert len(charts["bars"]["ids"]) == k
        assert sum(charts["bars"]["weight"]) == pytest.approx(charts["convergence"]["rows"][-1])
        assert charts["profiles"]["withheld"] == 1
        assert "7777.1" not in answer.text


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"tolerance": "small"}, "--tolerance must be a number"),
        ({"tolerance": "nan"}, "--tolerance must be a number"),
        ({"patience": "0"}, "--patience must be at least 1"),
        ({"stop": "model", "subclusters": "2"}, "--subclusters is too low"),
        ({"model": "elsewhere"}, "--model cannot be changed"),
        (["tolerance"], "JSON object"),
    ],
)
def test_a_bad_setting_changes_nothing(control, url, values, message):
    before = control.options
    answer = ask(url, "/settings", "POST", body=values)
    assert answer.status == 400
    assert message in answer.text
    assert control.options is before


def test_the_command_line_runs_with_the_changed_settings(url, cli):
    ask(url, "/settings", "POST", body={"discard": "radius", "density_limit": "9"})
    values = {"density_limit": "", "min_subcluster_size": "3"}
    words = shlex.split(ask(url, "/settings", "POST", body=values).json["repeat"]["command"])
    assert " ".join(words).endswith("--discard radius --min-subcluster-size 3")
    stopped = MODEL.read_bytes()
    assert cli(*words[1:], "--json").json["model"].endswith("m-2.scalclust")
    assert MODEL.read_bytes() == stopped


def test_only_the_models_in_the_folder_are_browsed(url):
    Path("inner").mkdir()
    scalclust.fit(file="rows.parquet", k=2, model="inner/other.scalclust")
    scalclust.fit(file="rows.parquet", k=4, model="größer")
    Path("link.scalclust").symlink_to("inner/other.scalclust")
    models = {each["name"]: each for each in ask(url, "/models").json["models"]}
    assert {name: each["status"] for name, each in models.items()} == {
        "m.scalclust": "suspended",
        "größer": "complete",
    }
    assert "4 clusters in rows.parquet" in ask(url, "/report", name="größer").text
    other = Path("inner/other.scalclust")
    for name in ("rows.parquet", "link.scalclust", other, other.absolute(), ""):
        assert ask(url, "/report", name=name).status == 404


@on("postgresql")
def test_no_password_reaches_a_page(db):
    db.create_points("points", blobs(3000)[0])
    dsn = sqlalchemy.make_url(db.url)
    password = dsn.password or "hunter2-secret"
    dsn = dsn.set(password=password, host=dsn.host or "localhost")
    with monitor(midway(dsn, view="points", k=2), MODEL) as url:
        answers = [ask(url, path, name=MODEL) for method, path in ROUTES if method == "GET"]
    assert [answer.status for answer in answers] == [200] * 4
    assert dsn.database in tomllib.loads(answers[1].json["repeat"]["config"])["dsn"]
    assert not any(f":{password}@" in answer.text for answer in answers)
    assert not any("hunter2" in answer.text for answer in answers)


def test_the_port_closes_with_the_run(control):
    with monitor(control, None) as url:
        assert ask(url, "/models").json == {"models": []}
    with pytest.raises(ConnectionRefusedError):
        ask(url, "/state")


def test_a_waiting_page_is_told_of_a_failure_but_not_its_text(control):
    with ThreadPoolExecutor() as pool, suppress(RuntimeError), monitor(control, MODEL) as url:

        def follow():
            while not (answer := ask(url, "/state", wait=1, page=1)).json["ended"]:
                is_open.set()
            return answer

        is_open = threading.Event()
        last = pool.submit(follow)
        assert is_open.wait(60)
        raise RuntimeError("hunter2")
    assert last.result().json["phase"] == "failed"
    assert "hunter2" not in last.result().text


@pytest.mark.parametrize(
    "options",
    [
        {"k": "auto"},
        {"k": "2..9", "models": 2},
        {"k": "2..7", "discard": "radius"},
        {"k": "auto", "algorithm": "em"},
        {"k": "2..7", "algorithm": "em", "covariance": "full"},
    ],
    ids=str,
)
def test_the_model_on_show_has_the_k_that_would_be_kept(options):
    rows = np.random.default_rng(0).permutation(blobs(3000, k=3)[0])
    columns = as_columns(rows) | {"constant": np.ones(3000)}
    control = midway(columns, **options)
    with monitor(control, MODEL) as url:
        charts = ask(url, "/state").json["charts"]
    assert charts["model"] == charts["leading"]
    assert charts["ks"][charts["leading"]] == scalclust.load(MODEL).k == 3


def test_on_one_cloud_auto_would_keep_a_modest_k():
    control = midway(np.random.default_rng(0).normal(size=(3000, 12)), k="auto")
    with monitor(control, MODEL) as url:
        charts = ask(url, "/state").json["charts"]
    assert 3 <= charts["ks"][charts["leading"]] <= 6


def test_an_interrupt_ends_only_the_wait_for_a_page(control, monkeypatch):
    monkeypatch.setenv("SCALCLUST_MONITOR_WAIT", "600")
    with start_command("run", "--file", "rows.parquet", "-k", 2, "--monitor", "--json") as process:
        assert any("Waiting up to" in line for line in process.stderr)
        assert scalclust.load("rows.scalclust").status == "complete"
        process.send_signal(signal.SIGINT)
        printed = json.loads(process.communicate(timeout=60)[0])
    assert (process.returncode, printed["k"]) == (0, 2)


def test_a_failed_run_waits_for_no_page(control, monkeypatch, caplog):
    monkeypatch.setenv("SCALCLUST_MONITOR_WAIT", "30")
    with pytest.raises(scalclust.DataError):
        scalclust.fit(file="rows.parquet", k=2, where="false", monitor=True)
    assert "Monitor:" in caplog.text
    assert "Waiting" not in caplog.text
    monkeypatch.setenv("SCALCLUST_MONITOR_WAIT", "soon")
    with pytest.raises(scalclust.OptionError, match="Give seconds"):
        scalclust.fit(file="rows.parquet", k=2, monitor=True)


def test_an_unwatched_monitor_loads_no_web_library(control):
    script = (
        "import sys, scalclust; scalclust.fit(file='rows.parquet', k=2, monitor=True);"
        "print(sorted({'bottle', 'jinja2', 'plotly', 'wsgiref'} & sys.modules.keys()))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "Monitor: http://127.0.0.1:" in done.stderr
    assert done.stdout == "[]\n"
