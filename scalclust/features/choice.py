"""Which columns to cluster on, and why the others are left out."""

import re
from collections.abc import Sequence

from scalclust.errors import DataError, OptionError
from scalclust.features.layout import DATED, NUMERIC, Input, Layout
from scalclust.options import Options
from scalclust.table import Column, Kind, Table, match_name

_ID_WORDS = {"id", "uid", "uuid", "guid", "key", "pk", "sk", "rowid", "zip", "zipcode", "postcode"}
_ID_NAMES = re.compile(
    r"(unnamed \d+|index|idx|index level \d+|row( ?(num|number|no|index))?|rownames|.+ (no|nr)|"
    r"(account|customer|invoice|order|phone|serial|ticket) (num|number)|(zip|postal) code|"
    r"(account|case|client|cust|customer|employee|item|member|order|patient|product|store|user)id)"
)
# What scalclust writes beside cluster_id.
_SCORES = ("distance", "probability")


def choose_columns(
    table: Table, options: Options, label_column: str | None = None, among: Sequence[str] = ()
) -> tuple[Layout, dict[str, str]]:
    """The layout, and the reason for each column left out. `among` narrows the default choice."""

    def resolve(names: Sequence[str]) -> list[str]:
        return list(dict.fromkeys(table.column(name).name for name in names))

    named, excluded = resolve(options.columns), resolve(options.exclude)
    categorical, logged = resolve(options.categorical), resolve(options.log)
    weight = table.column(options.weight) if options.weight else None
    if weight and weight.kind not in NUMERIC:
        raise OptionError(f"--weight needs a numeric column, and {weight.name!r} is {weight.kind}.")
    asked = [
        name for name in dict.fromkeys([*named, *categorical, *logged]) if name not in excluded
    ]
    left_out: dict[str, str] = {}
    for column in table.columns if not named else ():
        if column.name in excluded:
            left_out[column.name] = "excluded"
        elif column.name in asked:
            continue
        elif column == weight:
            left_out[column.name] = "the weight"
        elif reason := _unfit(column, table, label_column):
            left_out[column.name] = reason
        elif among and column.name.casefold() not in {name.casefold() for name in among}:
            left_out[column.name] = "not in the --init file"
    chosen = asked if named else _settle_vectors(table, options, asked, left_out)
    if not chosen:
        reasons = "; ".join(f"{name}: {reason}" for name, reason in list(left_out.items())[:8])
        raise DataError(
            f"{table.name} has no column to cluster on ({reasons or 'all are excluded'}). "
            "Name some with --columns."
        )
    inputs = [
        _input(
            table,
            table.column(name),
            name in named,
            name in categorical,
            name in logged,
            name in asked,
        )
        for name in chosen
    ]
    read = [*chosen, *([weight.name] if weight else [])]
    if label_column and match_name(label_column, read):
        raise OptionError(f"The model reads {label_column!r}. Name another --label-column.")
    cosine = options.metric == "cosine"
    if cosine and (category := next((each for each in inputs if each.categorical), None)):
        raise OptionError(
            f"--metric cosine cannot use the category {category.name!r}. Leave it out."
        )
    return Layout.of(inputs, options.nulls, cosine, weight.name if weight else None), left_out


def _unfit(column: Column, table: Table, label_column: str | None) -> str | None:
    scored = any(other.name == "cluster_id" for other in table.columns)
    is_target = column.name.casefold() == (label_column or "").casefold()
    if column.is_label or is_target or (scored and column.name in _SCORES):
        return "a label from scalclust"
    if column in table.key or column.name in table.primary_key:
        return "a key"
    if column.kind is Kind.TEXT:
        return column.note or "text"
    if column.kind in DATED:
        return "a date"
    if column.kind is Kind.OTHER:
        return column.note or f"type {column.type_name.lower()}"
    if column.kind in (Kind.INTEGER, Kind.FLOAT) and looks_like_id(column.name):
        return "named like an id"
    return None


def looks_like_id(name: str) -> bool:
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z0-9])(?=[A-Z])", " ", name).lower())
    if not words:
        return False
    return words[-1] in _ID_WORDS or words[0] == "id" or bool(_ID_NAMES.fullmatch(" ".join(words)))


def _settle_vectors(
    table: Table, options: Options, asked: list[str], left_out: dict[str, str]
) -> list[str]:
    """Hundreds of elements would drown a few plain columns, so the default takes one sort."""
    open_ = [c for c in table.columns if c.name not in left_out and c.name not in asked]
    vectors = [column.name for column in open_ if column.kind is Kind.VECTOR]
    plain = [column.name for column in open_ if column.kind is not Kind.VECTOR]
    if vectors and options.metric == "cosine":
        left_out.update(dict.fromkeys(plain, "not an embedding"))
    elif plain:
        left_out.update(dict.fromkeys(vectors, "an array"))
    return [column.name for column in table.columns if column.name not in left_out]


def _input(
    table: Table, column: Column, listed: bool, categorical: bool, log: bool, asked: bool
) -> Input:
    if column.kind is Kind.OTHER and not categorical:
        raise DataError(
            f"Column {column.name!r} has type {column.type_name}, which is not a number. "
            "Cast it in a view, or name it in --categorical."
        )
    categorical |= column.kind is Kind.TEXT or (listed and column.kind is Kind.BOOLEAN and not log)
    if log and (categorical or column.kind in DATED):
        raise OptionError(f"--log needs amounts, and {column.name!r} is a category or a date.")
    width = 1 if categorical else column.width or table.vector_width(column)
    if not width:
        raise DataError(f"Column {column.name!r} holds no arrays. Leave it out with --exclude.")
    return Input(column.name, column.kind, width, categorical, log, column.type_name, asked)
