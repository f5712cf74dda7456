"""Publishing in DuckDB, where a view that is replaced loses its comments."""

from scalclust.databases.duckdb.lineage import DuckDBLineage
from scalclust.databases.publisher import NewView, Publisher, in_the_way
from scalclust.databases.relation import RelationName
from scalclust.errors import OptionError

_HERE = "database_name = current_database()"


class DuckDBPublisher(Publisher):
    def _about(self, named: RelationName, name_column: str = "table_name") -> str:
        """The condition that a row of one of DuckDB's listings is about this table or view."""
        schema, name = map(self.literal, (named.schema, named.name))
        return f"{_HERE} AND schema_name = {schema} AND {name_column} = {name}"

    def _of_view(self, view: RelationName, wanted: str) -> str:
        is_it = self._about(view, "view_name")
        ((value,),) = self.ask(f"SELECT {wanted} FROM duckdb_views() WHERE {is_it}")
        return str(value or "")

    def _column_comments(self, view: RelationName) -> dict[str, str]:
        is_it = self._about(view)
        rows = self.ask(f"SELECT column_name, comment FROM duckdb_columns() WHERE {is_it}")
        return {column: comment for column, comment in rows if comment}

    def definition(self, view: RelationName) -> str:
        return self._of_view(view, "sql")

    def view_columns(self, view: RelationName) -> list[str]:
        rows = self.ask(
            f"SELECT column_name FROM duckdb_columns() WHERE {self._about(view)} "
            "ORDER BY column_index"
        )
        return [name for (name,) in rows if name]

    def check_select(self, view: RelationName, select: str) -> None:
        if captured := DuckDBLineage(self.writer).captured_by(view, select):
            schema, name = captured[0]
            raise OptionError(
                f"In a view in {schema}, the name {name} would mean {schema}.{name}, which the "
                "source does not read. Write that name with its schema in --query or --where."
            )

    def remarks(self, view: RelationName) -> list[str]:
        return ["comments"] if self._of_view(view, "comment") or self._column_comments(view) else []

    def replace_view(self, view: RelationName, new: NewView) -> None:
        name = self.sql(view)
        comments = {}
        if comment := self._of_view(view, "comment"):
            comments[f"VIEW {name}"] = comment
        for old_name, comment in self._column_comments(view).items():
            column = new.renamed.get(old_name, old_name)
            if column not in new.columns:
                raise in_the_way(view, f"lose its column {column}", [f"the comment on {column}"])
            comments[f"COLUMN {name}.{self.quote(column)}"] = comment
        self.run(f"CREATE OR REPLACE VIEW {name} AS\n{new.select}")
        for subject, comment in comments.items():
            self.run(f"COMMENT ON {subject} IS {self.literal(comment)}")
