"""Other writers in DuckDB, which can only be other connections of this process."""

from typing import TYPE_CHECKING

from scalclust.databases.lookout import Lookout

if TYPE_CHECKING:
    from scalclust.databases.duckdb.writing import DuckDBWriter


class DuckDBLookout(Lookout):
    writer: "DuckDBWriter"

    def sees_writers_at_first(self) -> bool:
        return self.writer.meets_open_update()
