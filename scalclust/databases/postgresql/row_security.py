"""Keep a scored view from showing rows that a policy hides.

A view reads its tables with its owner's rights, and so under its owner's policies, unless it has
the option security_invoker.
"""

import logging

from scalclust.databases.lineage import lineage_for
from scalclust.databases.relation import RelationName
from scalclust.databases.view import View
from scalclust.databases.writer import Writer

log = logging.getLogger("scalclust")
INVOKER = "security_invoker"
_FIRST_WITH_INVOKER = 150000  # the server's version
_USES_INVOKER = (
    "coalesce((SELECT option_value::bool FROM pg_options_to_table(reloptions) "
    f"WHERE option_name = '{INVOKER}'), false)"
)


def needs_invoker(writer: Writer, source: View, held: RelationName | None, *, is_new: bool) -> bool:
    """A view that was published before keeps its options, since its readers may rely on them."""
    guarded = _read_by(writer, source, "relrowsecurity")
    if not guarded:
        return False
    table = guarded[0].name
    ((version,),) = writer.ask("SELECT current_setting('server_version_num')::int")
    if version < _FIRST_WITH_INVOKER:
        _warn(table, "PostgreSQL before 15 cannot prevent that", "Grant the view with care")
        return False
    for between in _read_by(writer, source, f"relkind IN ('v', 'm') AND NOT {_USES_INVOKER}"):
        if _read_by(writer, between, "relrowsecurity"):
            cause = f"{between.name} reads with its owner's rights"
            _warn(table, cause, f"Publish over the table, or over views that have {INVOKER}")
            break
    if held is None or _meeting(writer, [writer.sql(held)], _USES_INVOKER):
        return True
    is_declined = _meeting(writer, [writer.sql(held)], f"reloptions::text LIKE '%{INVOKER}=%'")
    if is_new and not is_declined:
        return True
    fix = f"Run ALTER VIEW {writer.sql(held)} SET ({INVOKER} = true)"
    _warn(table, f"{held.name} keeps its owner's rights", fix)
    return False


def _warn(table: str, cause: str, fix: str) -> None:
    log.warning(
        "%s has row security, but the scored view may show rows that it hides: %s. %s.",
        table,
        cause,
        fix,
    )


def _read_by(writer: Writer, reader: View | RelationName, condition: str) -> list[RelationName]:
    lineage = lineage_for(writer)
    if isinstance(reader, View):
        lineage.follow(reader)
    else:
        lineage.follow_relation(reader)
    return _meeting(writer, [writer.dialect.qualified(*each) for each in lineage.read], condition)


def _meeting(writer: Writer, sql_names: list[str], condition: str) -> list[RelationName]:
    """Those whose row of pg_class meets the condition."""
    names = ", ".join(map(writer.dialect.literal, sql_names))
    rows = writer.ask(
        "SELECT nspname, relname, relkind <> 'v' FROM pg_class c "
        "JOIN pg_namespace n ON n.oid = relnamespace "
        'WHERE format(\'"%s"."%s"\', replace(nspname, \'"\', \'""\'), '
        f"replace(relname, '\"', '\"\"')) = ANY(ARRAY[{names}]::text[]) AND {condition} "
        "ORDER BY 1, 2"
    )
    return [RelationName(*row) for row in rows]
