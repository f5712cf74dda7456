"""Warn before one transaction labels a column of a table that others are writing to."""

import logging

from scalclust.databases.relation import RelationName
from scalclust.databases.writer import Writer

log = logging.getLogger("scalclust")


class OtherWriters:
    """It is made before the transaction, and warns at most once."""

    def __init__(self, writer: Writer, table: RelationName) -> None:
        self._table = table
        self._lookout = writer.lookout_class(writer, table)
        self._is_settled = writer.dry_run
        if not self._is_settled:
            with writer.looking():
                self._warn_if(self._lookout.sees_writers_at_first())

    def look_again(self) -> None:
        """Once the labels are staged."""
        if not self._is_settled:
            self._warn_if(self._lookout.has_seen_writers())
            self._is_settled = True

    def _warn_if(self, is_seen: bool) -> None:
        if is_seen:
            self._is_settled = True
            log.warning(
                "Others are writing to %s. One transaction labels all its rows, which can keep "
                "them waiting or make them fail. Give way to them with --batch-rows 2000.",
                self._table.name,
            )
