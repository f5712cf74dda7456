"""A column's kind, from a sample of its cells."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scalclust.files.cells import first, from_mask, matching
from scalclust.files.dates import are_dates
from scalclust.files.numbers import ANY_NUMBER, WHOLE, simplify
from scalclust.table import Column, Kind

BOOLEAN = "(?i:true|false)"

_TYPED_SHARE = 0.9  # of the cells that make a column numeric, whatever the others hold
_NOTABLE_SHARE = 0.1  # of numbers in a text column, above which the user may expect it to be used
_DECORATED_NUMBER = r"(?:[-+(\p{Sc}]{0,2} ?|[A-Z]{3} )\d[\d.,' ]*\D{0,12}"
_SPREADSHEET_ERROR = r"#[A-Z/0]+[!?]"


def infer_column(name: str, sample: pa.Array, unit: str) -> Column:
    """`sample` holds trimmed cells, none of them missing."""
    sample = sample.filter(from_mask(~matching(sample, _SPREADSHEET_ERROR)))
    if not len(sample):
        return Column(name, Kind.FLOAT, "empty")
    simple = simplify(sample, unit)
    numbers = matching(simple, ANY_NUMBER)
    if _prevail(numbers, sample):
        whole = matching(simple, WHOLE).sum() == numbers.sum()
        return (
            Column(name, Kind.INTEGER, "integer") if whole else Column(name, Kind.FLOAT, "number")
        )
    if _prevail(matching(sample, BOOLEAN), sample):
        return Column(name, Kind.BOOLEAN, "boolean")
    if _prevail(dates := are_dates(sample), sample):
        kind = Kind.TIMESTAMP if (dates & matching(sample, ".*:.*")).any() else Kind.DATE
        return Column(name, kind, kind.value)
    return Column(name, Kind.TEXT, "text", note=_why_text(sample, numbers))


def are_codes(sample: pa.Array) -> bool:
    """Whether NA would be one of these values, as it is beside EU and APAC, or ZA and DE."""
    return bool(matching(sample, "[A-Z]{2,5}").all() and matching(sample, "..").any())


def _prevail(typed: np.ndarray, sample: pa.Array) -> bool:
    """Whether the other cells are strays: few, or all one word such as "unknown"."""
    if typed.mean() >= _TYPED_SHARE:
        return True
    return typed.mean() >= 0.5 and len(pc.unique(sample.filter(from_mask(~typed)))) == 1


def _why_text(sample: pa.Array, numbers: np.ndarray) -> str:
    decorated = matching(sample, _DECORATED_NUMBER)
    if (numbers | decorated).mean() < _NOTABLE_SHARE:
        return ""
    return (
        f"{np.sum(~numbers):,} of its first {len(sample):,} values are not plain numbers, "
        f"such as {first(sample, ~numbers)[:40]!r}"
    )
