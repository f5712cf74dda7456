"""Stored models open in every later version, and damaged ones are refused."""

import copy
import json
import os
import pickle
import shutil
import sqlite3
import struct
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import scalclust
from scalclust.store import container
from tests.support import blobs, write_rows

FIXTURES = Path(__file__).parent / "fixtures"
STORED = sorted(FIXTURES.glob("format*/*.scalclust"))
ROUNDS = int(os.environ.get("SCALCLUST_FUZZ_ROUNDS", 1500))


@pytest.fixture
def shop():
    with closing(sqlite3.connect("shop.db")) as connection:
        connection.executescript((FIXTURES / "shop.sql").read_text())
        yield connection


def assert_holds(found, expected):
    """Later versions may add fields, and may word a description in another way."""
    if isinstance(expected, dict):
        assert expected.keys() <= found.keys()
        for name in expected.keys() - {"description"}:
            assert_holds(found[name], expected[name])
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_holds(*pair)
    else:
        assert found == (
            pytest.approx(expected, rel=1e-7) if isinstance(expected, float) else expected
        )


def test_there_are_stored_models_of_the_present_format():
    assert f"format{container.FORMAT_VERSION}" in {path.parent.name for path in STORED}


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_stored_model_opens_scores_and_continues(path, shop):
    expected = json.loads(path.with_suffix(".json").read_text())
    model = scalclust.load(shutil.copy(path, "m"))
    assert_holds(model.to_dict() | {"model": None}, expected["overview"])
    has_rules = model.status != "suspended" and "cosine" not in path.stem
    assert not has_rules or all(cluster["rule"]["recall"] > 0.5 for cluster in model.clusters)

    model.label(query="SELECT * FROM shop LIMIT 60", key="id", output="labels.csv")
    found, labels = (
        np.genfromtxt(lines, delimiter=",") for lines in ("labels.csv", expected["labels"])
    )
    np.testing.assert_allclose(found, labels, atol=1e-9)

    finished = scalclust.resume("m")
    assert (finished.status, finished.to_dict()["rows_read"]) == ("complete", 600)
    shop.executescript("INSERT INTO shop SELECT id + 600, spend, visits, joined, plan FROM shop")
    if "query" not in path.stem:
        assert finished.update().to_dict()["rows_read"] == 1200
    assert finished.refit(k=2).k == 2


def test_saving_and_loading_changes_nothing_and_only_the_owner_may_read():
    model = scalclust.fit(file=write_rows("t.parquet", blobs(3000)[0]), buffer_rows=500, model="a")
    scalclust.load("a").save("b")
    assert scalclust.load("b").to_dict() == model.to_dict() | {"model": "b"}
    assert Path("a").read_bytes() == Path("b").read_bytes()
    assert Path("a").stat().st_mode & 0o777 == 0o600


def refusal(data):
    Path("bad").write_bytes(data)
    with pytest.raises(scalclust.ModelFileError) as caught:
        scalclust.load("bad")
    return str(caught.value)


def test_a_file_cut_short_or_with_a_flipped_bit_is_refused():
    whole, rng = STORED[0].read_bytes(), np.random.default_rng(0)
    for at in [*range(1, 40), *rng.integers(40, len(whole), 150), len(whole) - 1]:
        assert "damaged" in refusal(whole[:at])
        assert refusal(whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :])


def test_a_newer_format_asks_for_an_upgrade():
    whole = STORED[0].read_bytes()
    assert "Upgrade scalclust" in refusal(
        whole[:12] + struct.pack("<I", container.FORMAT_VERSION + 1) + whole[16:]
    )


def test_other_files_are_not_models_and_are_never_run():
    class Trap:
        def __reduce__(self):
            return os.mkdir, ("sprung",)

    for data in (b"", b"a,b\n1,2\n", pickle.dumps(Trap())):
        assert "not a scalclust model" in refusal(data)
    assert not Path("sprung").exists()


def stored_document(path):
    with path.open("rb") as file:
        return container.read(file, "m")


def write_document(document):
    with open("bad", "wb") as file:
        container.write(file, document)
    return Path("bad").read_bytes()


@pytest.mark.parametrize(
    "shape", [[10**12, 10**6], [10**15, 0], [-1], [-2, -3], [0, 10**30], [2.5], []]
)
def test_a_declared_array_that_is_not_there_is_refused(shape):
    document = stored_document(STORED[0])
    document["layout"]["fill"] = {"$array": [0, shape]}
    assert "damaged" in refusal(write_document(document))


def slots(node):
    for key in list(node) if isinstance(node, dict) else range(min(len(node), 3)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from slots(node[key])


def test_a_tampered_document_with_a_good_checksum_is_refused_or_usable():
    rng, documents, refused = np.random.default_rng(0), list(map(stored_document, STORED)), 0
    odd = [
        None,
        -1,
        0,
        10**18,
        0.5,
        "x",
        "",
        [],
        {},
        [[]],
        True,
        np.zeros(3),
        np.full((2, 2), np.nan),
    ]
    for _ in range(ROUNDS):
        document = copy.deepcopy(documents[rng.integers(len(documents))])
        places = list(slots(document))
        node, key = places[rng.integers(len(places))]
        if isinstance(node[key], np.ndarray) and rng.random() < 0.7:
            node[key] = [node[key][1:], node[key].T, -node[key], node[key][..., :-1]][
                rng.integers(4)
            ]
        elif rng.random() < 0.2:
            del node[key]
        else:
            node[key] = odd[rng.integers(len(odd))]
        write_document(document)
        try:
            model = scalclust.load("bad")
            json.dumps(model.to_dict(), allow_nan=False)
            row = {"spend": [1.0], "visits": [2.0], "joined": [None], "plan": ["free"]}
            assert len(model.predict(row)) == 1
        except scalclust.ScalclustError:
            refused += 1
    assert 0 < refused < ROUNDS
