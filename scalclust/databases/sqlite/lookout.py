"""Other writers in SQLite, to any table, since a write keeps them out of the whole file."""

import os
import time
from contextlib import suppress

from scalclust.databases.lookout import Lookout
from scalclust.databases.write_session import BlockedWrite

_QUIET_SECONDS = 0.2  # a file that was changed more recently is watched until it has had these


class SQLiteLookout(Lookout):
    def sees_writers_at_first(self) -> bool:
        ask = self.writer.ask
        ((patience,),) = ask("PRAGMA busy_timeout")
        ask("PRAGMA busy_timeout = 0")
        try:
            version = ask("PRAGMA data_version")
            seconds = min(_QUIET_SECONDS, _QUIET_SECONDS - self._seconds_since_change())
            if self.watch(lambda: ask("PRAGMA data_version") != version, seconds, lambda: True):
                return True
            ask("BEGIN IMMEDIATE")
            ask("ROLLBACK")
        except BlockedWrite:
            return True
        finally:
            ask(f"PRAGMA busy_timeout = {patience}")
        return False

    def _seconds_since_change(self) -> float:
        ((path,),) = self.writer.ask("SELECT file FROM pragma_database_list WHERE name = 'main'")
        changed = 0.0
        for each in (path, f"{path}-wal") if path else ():
            with suppress(OSError):
                if os.path.getsize(each):  # an empty log was only just opened
                    changed = max(changed, os.path.getmtime(each))
        return time.time() - changed
