"""A SELECT as the text of a dbt model, which is a Jinja template."""

import re

from scalclust.errors import OptionError

# What opens a Jinja tag, and the one character that Jinja would change by itself.
_NOT_PLAIN = re.compile(r"\{(?=[{%#])|\r")
_NEEDS_ESCAPE = re.compile(r"[\\\x00-\x1f\x7f]")


def dbt_model(select: str, rows: str, name: str) -> str:
    """With a reference to the model `name` wherever the SELECT has the placeholder `rows`."""
    if not isinstance(name, str) or not name.strip():
        raise OptionError(f"--dbt-ref needs the name of a dbt model or seed, not {name!r}.")
    # dbt may put a subquery there that has an alias already, as it does for --empty.
    reference = f"(SELECT * FROM {{{{ ref({_jinja_string(name)}) }}}})"
    template = reference.join(map(_as_plain_text, select.split(rows)))
    # So that a WHERE can follow, as in an incremental model, and name any column.
    return f"SELECT * FROM (\n{template}\n) AS scalclust_scored"


def _as_plain_text(text: str) -> str:
    """A raw block would not do, since the text could end it."""
    return _NOT_PLAIN.sub(lambda found: f"{{{{ {_jinja_string(found[0])} }}}}", text)


def _jinja_string(text: str) -> str:
    """With as few escapes as can be: dbt's quick parser takes them as they stand."""
    quote = '"' if "'" in text and '"' not in text else "'"
    escaped = _NEEDS_ESCAPE.sub(lambda found: f"\\x{ord(found[0]):02x}", text)
    return quote + escaped.replace(quote, f"\\{quote}") + quote
