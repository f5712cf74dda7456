"""--passes: further scans that refine the model of the first."""

import logging
import pickle
import subprocess
import sys
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

import scalclust
from scalclust.api.session import steering
from scalclust.features.encoding import unit_rows
from scalclust.jobs import job
from scalclust.jobs.control import Control
from scalclust.models.kmeans import refiner
from scalclust.store.documents import run_from_bytes, run_to_bytes
from scalclust.store.run import FurtherPass
from tests.support import (
    as_columns,
    assert_every_row_once,
    blobs,
    centres_of,
    on,
    squared_error,
    write_files,
    write_rows,
)

ROWS = np.random.default_rng(0).normal(size=(4000, 5)) * [1, 2, 3, 4, 5]
K = 6
# So coarse a summary leaves the passes much to gain.
COARSE = {"k": K, "buffer_rows": 500, "subclusters": 30}


def fit(rows=ROWS, **options):
    columns = as_columns(rows) if isinstance(rows, np.ndarray) else rows
    return scalclust.fit(pa.table(columns), **COARSE | options)


def error(model, rows=ROWS):
    return squared_error(rows, centres_of(model.to_dict()))


def sizes(model):
    return [cluster["size"] for cluster in model.to_dict()["clusters"]]


def at_pass(number, action, phase="fitting"):
    """A progress callback that acts once. A pass is `fitting` when it has read its rows."""
    waiting = [action]

    def watch(progress):
        if waiting and (progress.pass_number, progress.phase) == (number, phase):
            waiting.pop()()

    return watch


@pytest.fixture
def one_step(monkeypatch):
    """A pass is then exactly one step of Lloyd's iteration, which a test can take too."""
    monkeypatch.setattr(refiner, "_STEPS", 0)


def lloyd_step(rows, centres, spread, weights=None):
    labels = np.square((rows[:, None] - centres) / spread).sum(axis=2).argmin(axis=1)
    weights = np.ones(len(rows)) if weights is None else weights
    members = [labels == label for label in range(len(centres))]
    return np.array([np.average(rows[each], 0, weights[each]) for each in members])


def assert_same_centres(found, expected):
    found, expected = (each[np.argsort(each[:, 0])] for each in (found, expected))
    assert found == pytest.approx(expected, abs=1e-8)


# The model


def test_each_pass_lowers_the_error_and_the_figures_follow():
    models = [fit(passes=passes) for passes in (1, 2, 3, 4)]
    errors = [error(model) for model in models]
    assert all(after < before for before, after in pairwise(errors))
    first, last = models[0].to_dict(), models[-1].to_dict()
    assert (first["passes"], first["pass_gains"], last["passes"]) == (1, [], 4)
    for gain, (before, after) in zip(last["pass_gains"], pairwise(errors), strict=True):
        assert 0 < gain <= 1 - after / before
    assert errors[-1] <= last["sse"] < 1.002 * errors[-1]
    assert last["structure"]["explained"] == pytest.approx(1 - last["sse"] / ROWS.size)
    assert_every_row_once(last, ROWS)
    labels = models[-1].predict(pa.table(as_columns(ROWS)))
    assert sizes(models[-1]) == pytest.approx(np.bincount(labels), rel=0.04)
    assert sizes(models[-1]) == sorted(sizes(models[-1]), reverse=True)
    rules = [[cluster["rule"] for cluster in each["clusters"]] for each in (first, last)]
    assert all(rules[1])
    assert rules[0] != rules[1]


def test_a_pass_gains_more_than_a_step_of_lloyds_iteration():
    stepped = lloyd_step(ROWS, centres_of(fit().to_dict()), ROWS.std(axis=0))
    assert error(fit(passes=2)) < 0.9999 * squared_error(ROWS, stepped)


def test_it_stops_when_a_pass_gains_nothing_and_says_so(cli):
    file = write_rows("rows.parquet", blobs(3000)[0])
    said = cli("run", "--file", file, "-k", 4, "--passes", 9).output
    assert "Pass 2 gained next to nothing" in said
    assert "The rows were read 2 times, which lowered the error by at least 0.00%." in said
    assert cli("show", "rows.scalclust", "--json").json["passes"] == 2


@pytest.mark.parametrize("k", [1, 3, 5])
def test_one_cluster_and_more_clusters_than_distinct_rows(k):
    rows = np.tile([[0.0, 1], [4, 2], [9, 0]], (400, 1))
    result = fit(rows, k=k, passes=3).to_dict()
    assert (result["k"], result["passes"]) == (min(k, 3), 2)
    assert result["sse"] == pytest.approx(rows.size if k == 1 else 0, abs=1e-9)


@pytest.mark.parametrize("nulls", ["mean", "skip"])
def test_weights_and_gaps_count_as_in_the_first_scan(one_step, nulls):
    rng = np.random.default_rng(1)
    rows, weights = ROWS.copy(), rng.integers(0, 4, len(ROWS)).astype(float)
    rows[rng.random(len(rows)) < 0.1, 2] = np.nan
    # The model drops a constant, but --nulls skip still leaves out the rows that lack it.
    constant = np.where(rng.random(len(rows)) < 0.2, np.nan, 7)
    columns = {"constant": constant, **as_columns(rows), "w": weights}
    options = {"weight": "w", "nulls": nulls, "scale": "none"}
    first, second = (fit(columns, passes=passes, **options).to_dict() for passes in (1, 2))
    if nulls == "skip":
        weights = weights * ~np.isnan(rows[:, 2] + constant)
    rows[np.isnan(rows)] = first["overall"]["center"]["x2"]
    assert_same_centres(centres_of(second), lloyd_step(rows, centres_of(first), 1, weights))
    assert sum(each["size"] for each in second["clusters"]) == pytest.approx(weights.sum())
    assert second["nulls"] == first["nulls"]


def _mixed_columns():
    rng = np.random.default_rng(2)
    return {
        "amount": np.exp(ROWS[:, 1]),
        "hour": rng.uniform(0, 24, len(ROWS)),
        "plan": rng.choice(["a", "b", "c", None], len(ROWS)),
        "lat": ROWS[:, 2] * 5,
        "lon": ROWS[:, 3] * 9,
        "v": pa.FixedSizeListArray.from_arrays((ROWS + 1).ravel(), 5),
    }


@pytest.mark.parametrize(
    "options",
    [
        {"columns": "amount,hour,plan,lat", "prepare": "auto", "cyclic": "hour=24"},
        {"columns": "lat,lon", "geo": "lat,lon"},
        {"columns": "v", "metric": "cosine"},
        {"columns": "v", "k": "4..6", "importance": "v=2"},
    ],
    ids=["treated", "place", "cosine", "range"],
)
def test_any_kind_of_column(options):
    table = pa.table(_mixed_columns())
    models = [scalclust.fit(table, **COARSE | options, passes=passes) for passes in (1, 3)]
    ratios = [model.check(table)["drift"]["error_ratio"] for model in models]
    before, after = (r * model.to_dict()["sse"] for r, model in zip(ratios, models, strict=True))
    assert after < 0.999 * before
    assert 0.99 < ratios[1] <= 1 + 1e-9
    assert models[1].k == models[0].k


def test_many_clusters_of_wide_rows():
    rng = np.random.default_rng(3)
    rows = unit_rows(rng.normal(size=(4000, 12)) @ rng.normal(size=(12, 128)))
    table = pa.table({"v": pa.FixedSizeListArray.from_arrays(rows.ravel(), 128)})
    errors = []
    for passes in (1, 3):
        options = {"k": 40, "columns": "v", "metric": "cosine", "buffer_rows": 1500}
        clusters = scalclust.fit(table, **options, passes=passes).to_dict()["clusters"]
        centres = unit_rows(np.array([cluster["center"]["v"] for cluster in clusters]))
        errors.append((1 - (rows @ centres.T).max(axis=1)).sum())
    assert errors[1] < 0.99 * errors[0]


@pytest.mark.parametrize("algorithm", ["kmeans", "em"])
def test_outliers_move_no_centre_and_are_counted(algorithm):
    rows = ROWS.copy()
    rows[::100] += 1e4
    model = fit(rows, outliers=0.02, passes=3, algorithm=algorithm, subclusters=100)
    result = model.to_dict()
    assert result["pass_gains"][0] > 0
    assert np.abs(centres_of(result)).max() < 20
    assert sum(sizes(model)) == len(rows)
    marked = model.label(pa.table(as_columns(rows)), output="labels.parquet")["outliers"]
    assert result["outliers"]["share"] == pytest.approx(marked / len(rows), abs=0.002)
    assert result["structure"]["verdict"] == "none"


def _log_joint(result, rows):
    return np.column_stack(
        [
            np.log(cluster["weight"])
            + multivariate_normal(centre, cluster["covariance"]).logpdf(rows)
            for cluster, centre in zip(result["clusters"], centres_of(result), strict=True)
        ]
    )


@pytest.mark.parametrize("covariance", ["diag", "full"])
def test_a_pass_of_em_is_one_exact_step(covariance):
    options = {"algorithm": "em", "covariance": covariance, "k": 3}
    first, second = (fit(passes=passes, **options).to_dict() for passes in (1, 2))
    joints = _log_joint(first, ROWS), _log_joint(second, ROWS)
    before, after = (logsumexp(joint, axis=1) for joint in joints)
    shares = np.exp(joints[0] - before[:, None])
    assert_same_centres(centres_of(second), shares.T @ ROWS / shares.sum(axis=0)[:, None])
    assert before.mean() < second["log_likelihood"] <= after.mean()
    assert second["pass_gains"] == [pytest.approx(second["log_likelihood"] - before.mean())]


def test_a_step_that_would_lose_likelihood_is_not_taken():
    """So high a floor makes each step widen the components, past what the rows call for."""
    options = {"algorithm": "em", "k": 2, "variance_floor": 1}
    results = [fit(passes=passes, **options).to_dict() for passes in (1, 2, 5)]
    likelihoods = [logsumexp(_log_joint(each, ROWS), axis=1).mean() for each in results]
    assert likelihoods == sorted(likelihoods)


def test_ids_and_names_are_kept():
    earlier = fit(passes=3).renumber({0: 17}).name({17: "Largest"})
    result = fit(passes=3, match=earlier).to_dict()
    before, after = centres_of(earlier.to_dict()), centres_of(result)
    moves = np.linalg.norm((after - before) / ROWS.std(axis=0), axis=1)
    assert [each["distance"] for each in result["match"]["moved"]] == pytest.approx(moves)
    assert (result["clusters"][-1]["id"], result["clusters"][-1]["name"]) == (17, "Largest")


def test_the_order_of_init_is_kept(one_step):
    options = {"init": write_rows("init.parquet", ROWS[:K])}
    first, second = (centres_of(fit(passes=n, **options).to_dict()) for n in (1, 2))
    assert second == pytest.approx(lloyd_step(ROWS, first, ROWS.std(axis=0)))


def test_the_estimator():
    settings = {"n_clusters": K, "buffer": "8KB"}
    once, thrice = (scalclust.Clusterer(**settings, passes=n).fit(ROWS) for n in (1, 3))
    assert thrice.score(ROWS) > once.score(ROWS)
    assert thrice.inertia_ == pytest.approx(-thrice.score(ROWS), rel=0.005)
    assert (thrice.labels_ == thrice.predict(ROWS)).all()
    assert pickle.loads(pickle.dumps(thrice)).model_.to_dict()["passes"] == 3
    assert thrice.partial_fit(ROWS[:100]).model_.to_dict()["passes"] == 1


# Reading


def test_every_database_gives_the_model_that_memory_does(db):
    db.create_points("t", ROWS)
    model = scalclust.fit(db.url, view="t", **COARSE, passes=2, label_table="labels")
    assert_same_centres(centres_of(model.to_dict()), centres_of(fit(passes=2).to_dict()))
    assert model.to_dict()["exact_sizes"]


@on("postgresql", "sqlite")
@pytest.mark.parametrize("scan", ["random", "sample"])
def test_a_part_of_the_rows_is_read_again(db, scan):
    db.create_points("t", ROWS)
    options = {"view": "t", **COARSE, "scan": scan, "fraction": 0.5}
    first = scalclust.fit(db.url, **options, stop="exhaust").to_dict()
    result = scalclust.fit(db.url, **options, passes=3).to_dict()
    assert (result["passes"], result["rows_read"]) == (3, first["rows_read"])
    assert result["overall"]["center"] == pytest.approx(first["overall"]["center"])
    assert result["pass_gains"][0] > 0
    assert all("standard_error" in cluster for cluster in result["clusters"])


@on("postgresql")
@pytest.mark.parametrize("way", ["readers", "scheduler"])
def test_in_parallel(db, dask_client, one_step, way):
    db.create_points("t", ROWS)
    options = {"view": "t", **COARSE, way: 3 if way == "readers" else dask_client}
    first, second = (scalclust.fit(db.url, **options, passes=n).to_dict() for n in (1, 2))
    stepped = lloyd_step(ROWS, centres_of(first), ROWS.std(axis=0))
    assert_same_centres(centres_of(second), stepped)


def test_workers_are_suspended_and_resumed(dask_client):
    pq.write_table(pa.table(as_columns(ROWS)), "rows.parquet", row_group_size=250)
    options = {"file": "rows.parquet", **COARSE, "scheduler": dask_client, "passes": 3}
    stopped = scalclust.fit(**options, max_rows=6000, model="m")
    assert (stopped.status, stopped.to_dict()["passes"]) == ("suspended", 1)
    model = scalclust.resume("m", scheduler=dask_client)
    assert model.to_dict()["passes"] == 3
    assert_every_row_once(model.to_dict(), ROWS)
    assert error(model) < 0.99 * error(stopped)


def test_progress_counts_each_pass_anew():
    seen = []
    fit(passes=3, progress=seen.append)
    steps = list(dict.fromkeys((each.pass_number, each.phase) for each in seen))
    assert steps == [(number, phase) for number in (1, 2, 3) for phase in ("scanning", "fitting")]
    assert {each.rows for each in seen if each.phase == "fitting"} == {len(ROWS)}


def test_what_cannot_be_read_again_is_refused_before_it_is_read():
    stream = pa.table(as_columns(ROWS)).to_reader()
    with pytest.raises(scalclust.OptionError, match=r"passes= reads the rows again.*read_all"):
        scalclust.fit(stream, k=K, passes=2)
    assert len(stream.read_all()) == len(ROWS)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"passes": 0}, "--passes"), ({"passes": 2, "stop": "energy"}, "Give --stop exhaust")],
)
def test_options_that_make_no_sense(options, message):
    with pytest.raises(scalclust.OptionError, match=message):
        fit(**options)


def test_one_pass_loads_none_of_it():
    code = "import sys, scalclust; scalclust.fit({'x': [1.0, 2, 9]}, k=2); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "scalclust.jobs.job" in loaded
    assert not {"scalclust.jobs.passes", "scalclust.models.refiner"} & set(loaded)


# Stopping and going on


@pytest.mark.parametrize("algorithm", ["kmeans", "em"])
def test_sittings_that_are_shorter_than_a_pass_arrive_at_the_same_model(one_step, algorithm):
    options = {"file": write_rows("rows.parquet", ROWS), **COARSE, "passes": 3}
    options |= {"algorithm": algorithm, "outliers": 0.01, "max_rows": 10**6}
    unbroken = scalclust.fit(**options).to_dict()
    model = scalclust.fit(**options | {"max_rows": 4500}, model="m")
    made = [model.to_dict()["passes"]]
    while model.status == "suspended":
        model = scalclust.resume("m", max_rows=2500)
        made.append(model.to_dict()["passes"])
    assert made == [1, 1, 2, 3]
    assert_same_centres(centres_of(model.to_dict()), centres_of(unbroken))
    assert model.to_dict()["outliers"] == pytest.approx(unbroken["outliers"])


def test_each_sitting_under_max_time_gets_further():
    file = write_rows("rows.parquet", ROWS)
    model = scalclust.fit(file=file, **COARSE, passes=2, max_time=1e-9, model="m")
    assert model.status == "suspended"
    for _ in range(4):
        model = scalclust.resume("m", max_time=1e-9)
    assert (model.status, model.to_dict()["passes"]) == ("complete", 2)


def test_checkpoints_change_nothing_and_a_killed_run_goes_on_from_one():
    options = {"file": write_rows("rows.parquet", ROWS), **COARSE, "passes": 3}
    expected = centres_of(scalclust.fit(**options).to_dict())
    options |= {"checkpoint_every": 0}
    assert (centres_of(scalclust.fit(**options, model="whole").to_dict()) == expected).all()
    with pytest.raises(SystemExit):
        scalclust.fit(**options, model="m", progress=at_pass(3, sys.exit))
    assert (scalclust.load("m").status, scalclust.load("m").to_dict()["passes"]) == ("suspended", 2)
    resumed = scalclust.resume("m").to_dict()
    assert resumed["passes"] == 3
    assert_every_row_once(resumed, ROWS)


@on("sqlite")
def test_an_interrupted_refresh_replaces_nothing_until_it_is_resumed(db):
    db.create_points("t", ROWS)
    options = {"view": "t", "model": "db:m", "label_table": "labels"}
    first = scalclust.refresh(db.url, **options, **COARSE)
    control = Control()
    token = steering.set(control)
    stopped = scalclust.refresh(db.url, **options, passes=3, progress=at_pass(2, control.stop))
    steering.reset(token)
    assert (stopped.status, stopped.to_dict()["passes"]) == ("suspended", 2)
    assert error(scalclust.load("db:m", db.url)) == error(first)
    resumed = scalclust.resume("db:m", db.url)
    assert (resumed.to_dict()["passes"], resumed.to_dict()["moves"]["rows"]) == (3, len(ROWS))
    assert error(resumed) < error(stopped) < error(first)
    assert scalclust.refresh(db.url, **options).to_dict()["passes"] == 3


@on("postgresql", "mysql")
def test_a_lost_connection_is_made_again(db, monkeypatch, caplog):
    monkeypatch.setattr(job, "_RETRY_WAITS", (0.01,) * 5)
    rows = np.tile(ROWS, (3, 1))
    db.create_points("t", rows)
    kill = "SELECT pg_terminate_backend({})" if db.name == "postgresql" else "KILL {}"

    def hang_up():
        for session in db.other_sessions():
            db.execute(kill.format(session))

    options = {"view": "t", **COARSE, "scan": "random", "passes": 2}
    model = scalclust.fit(db.url, **options, progress=at_pass(2, hang_up, "scanning"))
    assert "Trying again (1 of 5)" in caplog.text
    assert model.to_dict()["pass_gains"][0] > 0
    assert_every_row_once(model.to_dict(), rows)


def test_a_damaged_pass_is_refused():
    run = fit(passes=2, max_rows=5000)._run
    gathered = run.further_pass.gathered
    for changes in ({"clusters": gathered.clusters[1:]}, {"outliers": gathered.outliers - 1}):
        damaged = replace(run, further_pass=FurtherPass(gathered=replace(gathered, **changes)))
        with pytest.raises(scalclust.ModelFileError, match="bad "):
            run_from_bytes(run_to_bytes(damaged))


# Rows that change


@on("postgresql", "sqlite")
def test_a_pass_reads_the_rows_as_they_are_and_leaves_new_ones_for_update(db, one_step):
    db.create_points("t", ROWS)
    first = centres_of(scalclust.fit(db.url, view="t", **COARSE).to_dict())

    def change():
        db.execute("DELETE FROM t WHERE id <= 100", "INSERT INTO t VALUES (9999, 1, 1, 1, 1, 99)")
        db.execute("VACUUM FULL t" if db.name == "postgresql" else "VACUUM")

    model = scalclust.fit(db.url, view="t", **COARSE, passes=2, progress=at_pass(1, change))
    stepped = lloyd_step(ROWS[100:], first, ROWS.std(axis=0))
    assert_same_centres(centres_of(model.to_dict()), stepped)
    assert sum(sizes(model)) == model.to_dict()["rows_used"] == len(ROWS)
    assert model.update().to_dict()["rows_read"] == len(ROWS) + 1


@on("sqlite")
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("DELETE FROM t WHERE id > 1000", "It read 1,000 rows, and the first 4,000"),
        ("ALTER TABLE t DROP COLUMN x1", "has no column 'x1'"),
        ("UPDATE t SET x1 = 1e200 WHERE id = 5", "too large"),
        ("UPDATE t SET x1 = NULL", "None of its rows"),
    ],
)
def test_a_pass_that_fails_leaves_the_model_before_it(db, change, cause):
    db.create_points("t", ROWS)
    options = {"view": "t", **COARSE, "nulls": "skip", "model": "m", "checkpoint_every": 0}
    watch = at_pass(1, lambda: db.execute(change))
    result = scalclust.fit(db.url, **options, passes=2, progress=watch).to_dict()
    (warning,) = result["warnings"]
    assert warning.startswith("Pass 2 failed, so the model is that of pass 1.")
    assert cause in warning
    assert_same_centres(centres_of(result), centres_of(fit().to_dict()))
    assert scalclust.load("m").status == "complete"


def test_a_cluster_that_loses_its_rows_gets_others():
    rows = np.vstack([ROWS, ROWS[:100] / 100 + 200])
    save = partial(np.savetxt, "rows.csv", delimiter=",", header="a,b,c,d,e", comments="")
    save(rows)
    watch = at_pass(1, lambda: save(ROWS))
    model = scalclust.fit(file="rows.csv", **COARSE, passes=2, progress=watch)
    assert (model.k, model.to_dict()["warnings"]) == (K, [])
    assert np.abs(centres_of(model.to_dict())).max() < 20


@on("sqlite")
def test_a_pass_begins_again_if_the_rows_that_it_has_read_changed(db, caplog, one_step):
    db.create_points("t", ROWS)
    stopped = scalclust.fit(db.url, view="t", **COARSE, passes=2, max_rows=5000, model="m")
    db.execute("DELETE FROM t WHERE id <= 100")
    with caplog.at_level(logging.INFO, "scalclust"):
        assert scalclust.resume("m", max_rows=2500).status == "suspended"
        result = scalclust.resume("m", max_rows=2500).to_dict()
    assert caplog.text.count("begins again") == 1
    stepped = lloyd_step(ROWS[100:], centres_of(stopped.to_dict()), ROWS.std(axis=0))
    assert_same_centres(centres_of(result), stepped)


def test_a_file_that_comes_between_passes_is_left_for_update():
    write_files({f"rows/{i}.parquet": as_columns(ROWS[i::2]) for i in range(2)})
    watch = at_pass(1, lambda: write_rows("rows/00.parquet", ROWS[:50] + 100))
    model = scalclust.fit(file="rows", **COARSE, passes=2, progress=watch)
    assert model.to_dict()["passes"] == 2
    assert_every_row_once(model.to_dict(), ROWS)
    assert model.update().to_dict()["rows_read"] == len(ROWS) + 50


# Later commands


@on("sqlite")
def test_update_and_refit_make_no_pass_and_refresh_does(db, cli):
    db.create_points("t", ROWS)
    Path("job.toml").write_text("passes = 2\nk = 6\nbuffer_rows = 500\nsubclusters = 30\n")
    cli("run", "--dsn", db.url, "--view", "t", "--config", "job.toml")
    model = scalclust.load("t.scalclust")
    unchanged = model.update().to_dict()
    assert (unchanged["passes"], unchanged["warnings"]) == (2, [])
    db.execute("INSERT INTO t VALUES (9999, 1, 1, 1, 1, 1)")
    for later in (model.refit(k=4), model.update(model="t.scalclust")):
        assert later.to_dict()["passes"] == 1
        assert "what --passes gained is lost" in later.to_dict()["warnings"][0]
    refreshed = scalclust.refresh(db.url, model="t.scalclust").to_dict()
    assert (refreshed["passes"], refreshed["warnings"]) == (2, [])


def test_a_run_that_is_refitted_between_passes_refines_the_new_model():
    file = write_rows("rows.parquet", ROWS)
    scalclust.fit(file=file, **COARSE, passes=3, max_rows=9000).refit(k=4, model="m")
    result = scalclust.resume("m").to_dict()
    assert (result["k"], result["passes"]) == (4, 3)
    assert_every_row_once(result, ROWS)
