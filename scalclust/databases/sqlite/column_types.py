"""What a SQLite column holds.

Its declared type is free text, and only a hint: any column may hold any value. Each value has a
*storage class*, which `typeof` gives: integer, real, text, blob or null.
"""

from scalclust.table import Kind

# SQLite has no comments, so a label column is known by its declared type.
LABEL_TYPE = "SCALCLUST_LABEL_INTEGER"
# Declared types that say nothing. A computed column has the empty one.
UNTYPED = ("", "ANY", "BLOB")

# In both tables, the first line with a word that is found in a declared type decides.
_KINDS = [
    (("BOOL",), Kind.BOOLEAN),
    (("INT",), Kind.INTEGER),
    (("CHAR", "CLOB", "TEXT", "STRING"), Kind.TEXT),
    (("DATETIME", "TIMESTAMP"), Kind.TIMESTAMP),
    (("DATE",), Kind.DATE),
    (("REAL", "FLOA", "DOUB", "NUM", "DEC", "MONEY"), Kind.FLOAT),
]
# These are SQLite's own rules.
_AFFINITIES = [
    (("INT",), "INTEGER"),
    (("CHAR", "CLOB", "TEXT"), "TEXT"),
    (("BLOB", "ANY"), ""),
    (("REAL", "FLOA", "DOUB"), "REAL"),
]


def declared_kind(declared: str) -> Kind:
    for words, kind in _KINDS:
        if any(word in declared for word in words):
            return kind
    return Kind.OTHER


def affinity(declared: str) -> str:
    """The plainest type under which SQLite stores and compares values as under this one."""
    for words, name in _AFFINITIES:
        if any(word in declared for word in words):
            return name
    return "NUMERIC" if declared else ""


def prevailing_kind(storage_classes: list[str]) -> Kind:
    """What most of these values are, so that a stray word does not remove a numeric column."""
    integers, reals, texts, blobs = map(storage_classes.count, ("integer", "real", "text", "blob"))
    if integers + reals < max(texts, blobs):
        return Kind.TEXT if texts >= blobs else Kind.OTHER
    return Kind.INTEGER if integers and not reals else Kind.FLOAT
