"""A table of events for the tests of `update`, whose rows are numbered in order of time."""

import uuid
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from scalclust.store.file_slot import FileSlot
from scalclust.store.marks import Mark
from tests.support import as_columns, assert_every_row_once, blobs

ROWS = np.random.default_rng(0).permutation(blobs(30_000, 2, k=3)[0])
ROWS_A_DAY = 100
_START = datetime(2024, 1, 1)


def events(numbers, key="uuid"):
    """`key` is "uuid", "serial", "scattered" for an integer that does not grow, or None."""
    times = [_START + timedelta(days=n / ROWS_A_DAY) for n in numbers]
    ids = {
        "uuid": [str(uuid.uuid5(uuid.NAMESPACE_OID, str(n))) for n in numbers],
        "serial": [n + 1 for n in numbers],
        "scattered": [n * 7919 % 30_011 for n in numbers],
    }
    return {
        **({"id": ids[key]} if key else {}),
        "made": [f"{time:%Y-%m-%d %H:%M:%S}" for time in times],
        "day": [f"{time:%Y-%m-%d}" for time in times],
        "load_id": [n // ROWS_A_DAY for n in numbers],
        **as_columns(ROWS[list(numbers)]),
    }


def create_events(db, numbers, key="uuid", name="t"):
    types = {"made": "DATETIME" if db.name == "mysql" else "TIMESTAMP", "day": "DATE"}
    if key == "uuid" and db.name in ("postgresql", "duckdb"):
        types["id"] = "UUID"
    db.create(name, events(numbers, key), key=key and "id", types=types)


def assert_has(model, numbers):
    """Each of these rows once, with nothing to warn of."""
    result = model if isinstance(model, dict) else model.to_dict()
    assert result["warnings"] == []
    assert_every_row_once(result, ROWS[list(numbers)])


def warning_of(model):
    (warning,) = model.to_dict()["warnings"]
    assert "`scalclust refresh`" in warning
    return warning


def as_from_version_0_1(path):
    slot = FileSlot(path)
    run = slot.to_resume()
    marks = [Mark(each.relation, each.where, each.key, each.highest) for each in run.marks]
    slot.save(replace(run, marks=marks, options_at_fit=None, asked_k=None))
