"""Publishing in SQLite, where a view can only be dropped and made anew."""

from scalclust.databases.dependents import Definition
from scalclust.databases.publisher import NewView, Publisher, Reference, references_from
from scalclust.databases.relation import RelationName
from scalclust.databases.sqlite.lineage import SYNTAX


class SQLitePublisher(Publisher):
    syntax = SYNTAX

    def definition(self, view: RelationName) -> str:
        ((sql,),) = self.ask(
            "SELECT sql FROM sqlite_master "
            f"WHERE type = 'view' AND name = {self.literal(view.name)}"
        )
        return str(sql)

    def view_columns(self, view: RelationName) -> list[str]:
        if self.failure_of(view):
            return []
        rows = self.ask(f"SELECT name FROM pragma_table_info({self.literal(view.name)})")
        return [name for (name,) in rows]

    def definitions(self) -> list[Definition]:
        rows = self.ask(
            "SELECT type, 'main', name, sql, iif(type = 'trigger', tbl_name, '') FROM "
            "(SELECT * FROM sqlite_master UNION ALL SELECT * FROM sqlite_temp_master) "
            "WHERE type IN ('view', 'trigger')"
        )
        return [Definition(*row) for row in rows]

    def replace_view(self, view: RelationName, new: NewView) -> None:
        """Its triggers go with it, so they are made again from their own text."""
        triggers = []
        for master, start in (("sqlite_master", "CREATE"), ("sqlite_temp_master", "CREATE TEMP")):
            rows = self.ask(
                f"SELECT sql FROM {master} WHERE type = 'trigger' "
                f"AND tbl_name = {self.literal(view.name)} COLLATE NOCASE ORDER BY rowid"
            )
            triggers += [start + sql.removeprefix("CREATE") for (sql,) in rows]
        self.drop_view(view)
        self.create_view(view, new)
        for trigger in triggers:
            self.run(trigger)

    def references(self, table: RelationName) -> list[Reference]:
        """Whether or not this connection enforces them."""
        name = self.literal(table.name)
        rows = self.ask(
            "SELECT 'main', m.name, k.id, k.`from`, coalesce(k.`to`, "
            f"(SELECT name FROM pragma_table_info({name}) WHERE pk = k.seq + 1)) AS parent "
            "FROM sqlite_master m, pragma_foreign_key_list(m.name) k WHERE m.type = 'table' "
            f"AND k.`table` = {name} COLLATE NOCASE AND parent IS NOT NULL ORDER BY 2, 3, k.seq"
        )
        return references_from(rows)

    def filled_by_hand(self, table: RelationName) -> list[str]:
        rows = self.ask(
            f"SELECT name FROM pragma_table_info({self.literal(table.name)}) "
            "WHERE dflt_value IS NULL AND NOT pk"
        )
        return [name for (name,) in rows]
