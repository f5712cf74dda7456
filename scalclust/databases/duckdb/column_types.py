"""DuckDB's types as our kinds of column."""

from typing import Any

from scalclust.table import Column, Kind

_SIGNED = ["tinyint", "smallint", "integer", "bigint", "hugeint"]
_UNSIGNED = [f"u{name}" for name in _SIGNED]
_KINDS = {
    **dict.fromkeys(_SIGNED + _UNSIGNED, Kind.INTEGER),
    **dict.fromkeys(["float", "double", "decimal", "bignum"], Kind.FLOAT),
    **dict.fromkeys(["varchar", "enum"], Kind.TEXT),
    "boolean": Kind.BOOLEAN,
    "date": Kind.DATE,
    "interval": Kind.INTERVAL,
}


def column_of(name: str, type_: Any, *, is_label: bool) -> Column:
    """`type_` is the client's own type object."""
    if type_.id in ("array", "list"):
        children = dict(type_.children)
        if _kind(children["child"]) in (Kind.INTEGER, Kind.FLOAT):
            width = children.get("size", 0)  # a list has none
            return Column(name, Kind.VECTOR, str(type_), width)
    return Column(name, _kind(type_), str(type_), is_label=is_label)


def _kind(type_: Any) -> Kind:
    if type_.id.startswith("timestamp"):
        return Kind.TIMESTAMP
    return _KINDS.get(type_.id, Kind.OTHER)
