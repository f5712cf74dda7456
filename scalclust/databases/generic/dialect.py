"""SQL text for a database that only SQLAlchemy knows."""

import sqlalchemy

from scalclust.databases.dialect import Dialect
from scalclust.table import Field, Form, Kind


class GenericDialect(Dialect):
    """Standard SQL, with the quotes and the string type that SQLAlchemy's dialect uses."""

    has_limit = False

    def __init__(self, dialect: sqlalchemy.Dialect) -> None:
        self.dialect = dialect
        self.string = sqlalchemy.String(1000).compile(dialect=dialect)

    def quote(self, name: str) -> str:
        preparer = self.dialect.identifier_preparer
        # For Oracle and the like, SQLAlchemy reports in lower case what is stored in upper case.
        if self.dialect.requires_name_normalize:
            name = self.dialect.denormalize_name(name)
        closing = preparer.final_quote
        return preparer.initial_quote + name.replace(closing, closing * 2) + closing

    def selected(self, field: Field) -> str:
        # Numbers are converted on our side, since the names of types differ too much.
        if field.form is Form.NUMBER and field.column.kind not in (Kind.DATE, Kind.TIMESTAMP):
            return self.quote(field.column.name)
        return super().selected(field)
