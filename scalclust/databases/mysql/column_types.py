"""The types of MySQL and MariaDB as our kinds of column.

A type's *family* is its bare name, such as varchar. Its declared form adds the size and the sign.
"""

from scalclust.table import Column, Kind

_KINDS = {
    **dict.fromkeys(["tinyint", "smallint", "mediumint", "int", "bigint", "year"], Kind.INTEGER),
    **dict.fromkeys(["float", "double", "decimal"], Kind.FLOAT),
    **dict.fromkeys(["datetime", "timestamp"], Kind.TIMESTAMP),
    **dict.fromkeys(["char", "varchar", "enum", "set"], Kind.TEXT),
    **dict.fromkeys(["tinytext", "text", "mediumtext", "longtext"], Kind.TEXT),
    "date": Kind.DATE,
    "bit": Kind.INTEGER,
}
_BOOLEANS = ("tinyint(1)", "bit(1)")
# By the protocol's type codes, which are all that describes a query's columns.
_FAMILIES = {
    0: "decimal",
    246: "decimal",
    4: "float",
    5: "double",
    7: "timestamp",
    12: "datetime",
    1: "tinyint",
    2: "smallint",
    3: "int",
    8: "bigint",
    9: "mediumint",
    13: "year",
    16: "bit",
    10: "date",
    11: "time",
    15: "varchar",
    253: "varchar",
    254: "enum",  # or CHAR
    247: "enum",
    252: "text",
}


def kind_of(family: str, declared: str) -> Kind:
    if declared in _BOOLEANS:
        return Kind.BOOLEAN
    return _KINDS.get(family, Kind.OTHER)


def query_column(name: str, type_code: int, size: int) -> Column:
    """From a cursor's description. Its `type_name` is only the family."""
    family = _FAMILIES.get(type_code, "other")
    return Column(name, kind_of(family, f"{family}({size})"), family)
