"""Tables with known groups, for tests of what scalclust finds when it is told little."""

import numpy as np
from sklearn.metrics import adjusted_rand_score

import scalclust
from tests.support import write_rows

CENTRES = np.array([[0, 0, 5], [6, 0, 0], [0, 6, 0], [6, 6, 6]])


def hidden_groups(rows=3000, seed=0):
    """Three standardised measures of four groups, as columns, and each row's group."""
    rng = np.random.default_rng(seed)
    truth = rng.integers(len(CENTRES), size=rows)
    measures = CENTRES[truth] + rng.normal(size=(rows, 3))
    return ((measures - measures.mean(axis=0)) / measures.std(axis=0)).T, truth


def fitted(columns, /, **options):
    return scalclust.fit(file=write_rows("rows.parquet", columns), **options)


def agreement(model, columns, truth):
    return adjusted_rand_score(truth, model.predict(columns))


def notes_of(model):
    """What was done to each column, as one text."""
    listed = model.to_dict()["preparation"]["columns"]
    return {each["column"]: "; ".join(each["notes"]) for each in listed if each["notes"]}


def left_out_of(model):
    return {each["column"]: each["reason"] for each in model.to_dict()["left_out"]}
