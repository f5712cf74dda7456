"""What a cell says, in a row of units and in a row of data that could be taken for one."""

import re

# Words that are units, but that often name a column too.
_NAMES_TOO = re.compile(
    r"year|month|week|day|hour|minute|second|date|time|count|number|index|score|ratio|rate|share"
    r"|id|name|text|string|category|code|label|unit|units|integer|int|float|double|decimal|numeric"
    r"|bool|boolean|flag|datetime|timestamp|[a-z]",
    re.IGNORECASE,
)
_PREFIXED = r"[kcdmnpuµμhGMT]?(m|g|[lL]|s|mol|Eq|IU|U|Hz|Pa|bar|Wh?|V|A|Ah|J|N|B|bps|cal|Ω|ohm|S|t)"
_SPELLED = (
    r"(?i:(year|yr|month|week|wk|day|hour|hr|minute|min|second|sec|met(er|re)|(kilo)?gram|kilo"
    r"|lit(er|re)|mile|pound|lb|ton|tonne|dollar|euro|cent|degree|deg|byte|piece|pc|item|point|pt"
    r"|person|thousand|million|billion|acre|knot|volt|watt|unit|count|time|order|visit|cell)s?"
    r"|people|inch(es)?|in|ft|feet|yd|mi|oz|gal|ha|mph|kph|mpg|rpm|bpm|psi|ppm|ppb|ph|db|hp|cc|mmhg"
    r"|kg|km|cm|mm|ml|kwh|rad|percent|pct|celsius|fahrenheit|kelvin|deg ?[cf]|mn|bn|mio|qty"
    r"|usd|eur|gbp|jpy|chf|cad|aud|cny|inr|brl|sek|nok|dkk|pln|jahre|tage|ans|años|[hdyk])"
)
_SIGN = r"[%‰$€£¥₹#]|[°º] ?[CFK]?|US\$"
_SCALE = r"'?000s?|10(\^-?\d+|[³⁶⁹])"
_UNIT = rf"({_PREFIXED}|{_SPELLED}|{_SIGN})(\^?-?[1-3]|⁻?[¹²³])?"
_FACTOR = rf"({_UNIT}|{_SCALE}|[$€£]({_SCALE}|[kKmM]))"
_UNITS = re.compile(
    rf"(1?/|per )?{_FACTOR}(( ?[/*·] ?|\.| per | ){_FACTOR}){{0,4}}\.?"
    r"|(?i:[ymd]{2,4}([-/.][ymd]{2,4}){2}.*|hh:mm(:ss)?|y/n|yes/no|unitless|dimensionless)"
    r"|\[.*\]|\{.*\}|\(.*[^\d.,\s$€£].*\)|\([$€£]\)"  # but (12) is a negative number
    r"|1[,.' ]?000 [^\W\d]+"
)
# Stands under a name that has no unit, or underlines it.
_PLACEHOLDER = re.compile(r"[-\u2013\u2014_=:]*")
# What people and spreadsheets write in a row of data where a number is lacking.
_EXCUSE = re.compile(
    r"[(\[]?(unknown|unk|refused|declined|pending|tbd|tba|tbc|absent|error|err|invalid|withheld"
    r"|redacted|suppressed|blank|empty|undefined|unavailable|trace|n[./]?[dk]\.?|bdl|x+|-?inf(inity)?"
    r"|null|none|missing|n/a|(not|no|don'?t|see) .+)[)\]]?|#.+[!?]|<.+",
    re.IGNORECASE,
)


def is_unit(cell: str) -> bool:
    """Whether it is written as a unit is, or says what type its column has."""
    return bool(_UNITS.fullmatch(cell) or _NAMES_TOO.fullmatch(cell)) and not is_excuse(cell)


def is_only_unit(cell: str) -> bool:
    """Whether it is a unit, and unlikely to be a column's name or a code."""
    return is_unit(cell) and not _NAMES_TOO.fullmatch(cell)


def is_placeholder(cell: str) -> bool:
    """An empty cell is one too."""
    return bool(_PLACEHOLDER.fullmatch(cell))


def is_excuse(cell: str) -> bool:
    return bool(_EXCUSE.fullmatch(cell))
