"""Publishing in SQLite, where a view can only be dropped and made anew."""

from scalclust.databases.publisher import NewView, Publisher
from scalclust.databases.relation import RelationName


class SQLitePublisher(Publisher):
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
