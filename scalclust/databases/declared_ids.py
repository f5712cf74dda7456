"""The columns of a source that the catalog declares to be foreign keys or sequences.

A view or query declares nothing itself. Its column counts if it keeps the name that it has in the
tables beneath, or is only renamed. In any doubt, a column is taken for an ordinary one.
"""

from collections.abc import Iterator
from functools import cached_property

from scalclust.databases.database import Database
from scalclust.databases.mentions import Mentions, Name, Token, dotted_names
from scalclust.databases.relation import Relation, RelationName
from scalclust.table import Declared, match_name

# By a column's name in lower case. None is for an ordinary column.
_Findings = dict[str, Declared | None]
_BEFORE_OUTPUT = ("select", "distinct", "all", ",")
_AFTER_OUTPUT = ("from", ",")


def declared_ids(database: Database, relation: Relation) -> dict[str, Declared]:
    """By column name. What the user may not read in the catalog is passed over."""
    tracer = _Tracer(database)
    found: _Findings = {}
    with database.unless_refused():
        if relation.named:
            found = tracer.follow_relation(relation.named)
        else:
            found = tracer.follow_select(relation.sql, schema=None)
    by_name = {column.name: found.get(column.name.lower()) for column in relation.columns}
    return {name: declared for name, declared in by_name.items() if declared}


def _findings_in(database: Database, table: RelationName) -> _Findings:
    # A primary key does not count as ordinary, since a join gives it its foreign key's name.
    key = database.primary_key(table)
    names = [column.name for column in database.table_columns(table)]
    found: _Findings = dict.fromkeys(name for name in names if name not in key)
    with database.unless_refused():
        found |= dict.fromkeys(database.sequence_columns(table), Declared.SEQUENCE)
    with database.unless_refused():
        for written in database.foreign_key_columns(table):  # DuckDB keeps the case it was given
            found |= dict.fromkeys(match_name(written, names), Declared.FOREIGN_KEY)
    # Of two names that differ only in case, an ordinary one wins.
    folded = {name.lower(): declared for name, declared in found.items()}
    return folded | {name.lower(): None for name, declared in found.items() if not declared}


class _Tracer:
    """One walk from a view or query down to its tables."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._followed: dict[RelationName, _Findings] = {}

    @cached_property
    def _catalog(self) -> list[RelationName]:
        return self._database.catalog()

    def follow_relation(self, named: RelationName) -> _Findings:
        if named not in self._followed:
            self._followed[named] = {}  # a misread name could lead in a circle
            with self._database.unless_refused():
                self._followed[named] = self._look_into(named)
        return self._followed[named]

    def follow_select(self, sql: str, schema: str | None) -> _Findings:
        """`schema` is that of the view which holds the SELECT."""
        mentions = Mentions(sql, self._database.syntax)
        found: _Findings = {}
        for named in filter(None, (self._find(name, schema) for name in mentions.relations)):
            for column, declared in self.follow_relation(named).items():
                is_ordinary_elsewhere = column in found and found[column] is None
                found[column] = None if is_ordinary_elsewhere else declared
        aliases = list(_aliases(mentions.tokens))
        computed = {alias: None for alias, column in aliases if column is None}
        found |= computed
        renamed = {alias: found.get(column) for alias, column in aliases if column}
        return found | renamed | computed

    def _look_into(self, named: RelationName) -> _Findings:
        with self._database.unless_refused():
            if definition := self._database.view_definition(named):
                return self.follow_select(definition, named.schema)
        return _findings_in(self._database, named) if named.is_table else {}

    def _find(self, name: Name, schema: str | None) -> RelationName | None:
        """None unless the name can mean only one table or view."""
        *qualifiers, own_name = (part.text.lower() for part in name)
        matches = [each for each in self._catalog if each.name.lower() == own_name]
        if qualifiers:
            matches = [each for each in matches if (each.schema or "").lower() == qualifiers[-1]]
        else:
            matches = [each for each in matches if each.visible or each.schema == schema]
        return matches[0] if len(matches) == 1 else None


def _aliases(tokens: list[Token]) -> Iterator[tuple[str, str | None]]:
    """Each name that a SELECT gives, with the column that it renames, or None if it is computed."""
    last_parts = [name[-1] for name in dotted_names(tokens)]
    padding = [Token("sign", "")] * 3
    padded = [*padding, *last_parts, *padding]
    for place, alias in enumerate(padded):
        if alias.kind == "sign":
            continue
        has_as = padded[place - 1].keyword == "as"
        if not has_as and padded[place + 1].keyword not in _AFTER_OUTPUT:
            continue
        end = place - 2 if has_as else place - 1
        value = padded[end]
        is_column = value.kind in ("word", "quoted") and value.keyword not in _BEFORE_OUTPUT
        if is_column and padded[end - 1].keyword in _BEFORE_OUTPUT:
            yield alias.text.lower(), value.text.lower()
        elif has_as or value.keyword in (")", "end") or value.text.isdigit():
            yield alias.text.lower(), None
