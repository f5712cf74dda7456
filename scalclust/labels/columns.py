"""Which of the source's columns stand beside the labels, and under what names."""

from collections.abc import Sequence

from scalclust.databases.label_shape import CLUSTER_ID, IS_OUTLIER
from scalclust.models.predictor import Predictor
from scalclust.table import Column


def labels_after_id(predictor: Predictor) -> list[str]:
    """The names of the columns that a model writes beside the cluster id."""
    return [predictor.score_name, IS_OUTLIER] if predictor.outliers else [predictor.score_name]


def beside_labels(columns: Sequence[Column], *after_id: str) -> dict[str, Column]:
    """By their new names: one that is named like a label gets source_ in front."""
    ours = {CLUSTER_ID, *after_id}
    taken = ours | {column.name.casefold() for column in columns}
    by_new_name = {}
    for column in columns:
        name = column.name
        if name.casefold() in ours:
            while name.casefold() in taken:
                name = f"source_{name}"
            taken.add(name.casefold())
        by_new_name[name] = column
    return by_new_name
