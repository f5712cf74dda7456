"""Numbers that name something and measure nothing, told by their names and declarations."""

import re

from scalclust.features import id_words
from scalclust.table import Column, Kind, Table

# A name is that of an id if it ends in one of these words, or if its words match a pattern.
_LAST_WORDS = {
    *("id", "uid", "uuid", "guid", "key", "pk", "fk", "sk", "rowid"),
    *("zip", "zipcode", "postcode", "postalcode"),
}
_FIRST_WORDS = {"id", "fk"}
_MEASURES_FIRST_WORDS = {"is", "has", "num", "count", "total", "avg", "mean", "longest", "rna"}
_THING = "|".join(sorted(id_words.THINGS))
_NUMBERED_THING = "|".join(sorted(id_words.NUMBERED_THINGS))
_ID_NAMES = (
    r"unnamed \d+|index|idx|index level \d+|row( ?(num|number|no|index))?|rownames",
    r".+ (no|nr)|(zip|postal) code( prefix)?|.+ zip code( prefix)?",
    r"reports ?to|ship ?via|(created|updated|modified) ?by",
    rf".*({_THING})(id|key)|(.+ )?(id|pk ?|sk ?)({_THING})s?",
    rf".*({_NUMBERED_THING}) ?(number|code)|(.+ )?({_NUMBERED_THING})(no|nr| ?nbr|num)",
    r"(account|customer|invoice|order|phone|serial|ticket) num",
)
# The numbers that a load or a change log gives its rows.
_SEQUENCE_NAMES = (
    r"(.+ )?(seq|sequence)( ?(no|nr|nbr|num|number|val))?",
    r"(.+ )?(lsn|scn|txid|xid|row ?version)",
    r"(kafka|binlog|cdc) (offset|partition|pos|position)",
    r"(etl|load|sync) (batch|run|version)( ?(num|number))?",
)
# How loaders and change logs begin the names of their own columns. An underscore alone says
# nothing, since surveys and Spark put one before ordinary names.
_LOADERS_NAME = re.compile(
    r"_+(airbyte|ab|fivetran|sdc|dlt|hevo|peerdb|rivery|sling|hoodie|cdc|etl|dbz|debezium|kafka)_.*"
    r"|__\$.*|header__.*|__(source_.*|ts_[mun]s|deleted)"
    r"|_+(offset|partition|version|sign|line|row|batch|commit_version)",
    re.IGNORECASE,
)
_CAMEL_HUMP = re.compile(r"(?<=[a-z0-9])(?=[A-Z])")
_WORD = re.compile(r"[^\W_]+")
_COUNTER = re.compile(r"(?<=id|ey) ?\d{1,2}$")  # as in `userid2` and `store_key_1`


def why_identifier(column: Column, table: Table) -> str | None:
    """The reason to leave out a column of numbers, if there is one."""
    if column.name in table.declared_ids:
        return table.declared_ids[column.name].value
    if _LOADERS_NAME.fullmatch(column.name):
        return "added by a loader"
    if column.kind not in (Kind.INTEGER, Kind.FLOAT):
        return None
    if looks_like_id(column.name):
        return "named like an id"
    if _matches(_SEQUENCE_NAMES, _words(column.name)):
        return "named like a sequence"
    # No list holds every word of every language, so this weaker sign needs whole numbers too.
    if column.kind is Kind.INTEGER and _ends_like_id(column.name):
        return "named like an id"
    return None


def looks_like_id(name: str) -> bool:
    words = _words(name)
    if not words:
        return False
    if words[0] in _FIRST_WORDS or words[-1] in _LAST_WORDS:
        return True
    return _matches(_ID_NAMES, words)


def _ends_like_id(name: str) -> bool:
    """Whether "id" or "key" is joined to the end, and makes no ordinary word there."""
    words = _words(name)
    if not words or _names_a_measure(words):
        return False
    last = words[-1]
    is_ordinary = last in id_words.WHOLE_WORDS or last.endswith(id_words.WORD_ENDINGS)
    return last.endswith(("id", "key")) and not is_ordinary


def _names_a_measure(words: list[str]) -> bool:
    return bool(words) and (words[0] in _MEASURES_FIRST_WORDS or "per" in words)


def _matches(patterns: tuple[str, ...], words: list[str]) -> bool:
    name = " ".join(words)
    return not _names_a_measure(words) and any(re.fullmatch(each, name) for each in patterns)


def _words(name: str) -> list[str]:
    spaced = " ".join(_WORD.findall(_CAMEL_HUMP.sub(" ", name).lower()))
    return _COUNTER.sub("", spaced).split()
