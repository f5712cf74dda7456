"""What is done to a column, in words."""

from scalclust.features.layout import Input
from scalclust.features.preparation import LOG_SCALE
from scalclust.table import Kind


def treatment_words(column: Input) -> list[str]:
    """A phrase for each thing, the same for every column that it is done to."""
    preparation = column.preparation
    words = list(preparation.reasons)
    if column.kind is Kind.INTERVAL and not column.categorical:
        words.insert(0, "in days")
    if column.log:
        words.append(LOG_SCALE)
    if preparation.cycle:
        words.append(f"wrapping around at {preparation.cycle.period:.15g}")
    if preparation.is_place:
        words.append("a place on the Earth")
    if preparation.importance != 1:
        words.append(f"with importance {preparation.importance:.15g}")
    return words
