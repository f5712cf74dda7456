"""PostgreSQL's types as our kinds of column."""

from scalclust.table import Kind

_KINDS = {
    **dict.fromkeys(["int2", "int4", "int8"], Kind.INTEGER),
    **dict.fromkeys(["float4", "float8", "numeric", "money"], Kind.FLOAT),
    **dict.fromkeys(["timestamp", "timestamptz"], Kind.TIMESTAMP),
    # An array type is named after its element, with an underscore in front.
    **dict.fromkeys(["_float4", "_float8", "_numeric", "_int2", "_int4", "_int8"], Kind.VECTOR),
    **dict.fromkeys(["vector", "halfvec"], Kind.VECTOR),  # of pgvector
    "bool": Kind.BOOLEAN,
    "date": Kind.DATE,
    "interval": Kind.INTERVAL,
}
# Values of pg_type.typcategory.
_TEXT_CATEGORIES = ("S", "E")  # strings and enums
_ARRAY_CATEGORY = "A"


def kind_of(type_name: str, category: str) -> Kind:
    if type_name in _KINDS:
        return _KINDS[type_name]
    return Kind.TEXT if category in _TEXT_CATEGORIES else Kind.OTHER


def width_of(kind: Kind, category: str, modifier: int) -> int:
    """`Column.width`. An array's type never says how long it is, but pgvector's may."""
    if kind is not Kind.VECTOR:
        return 1
    if category == _ARRAY_CATEGORY:
        return 0
    return max(modifier, 0)
