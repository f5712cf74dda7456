"""The use of an Engine's connection, which goes back to its owner as it was."""

import sqlite3
from contextlib import suppress
from typing import Any

from scalclust.databases.engines import run_engine_connect
from scalclust.errors import WriteError

_ATTRIBUTES = {"row_factory": None, "text_factory": str}


class Loan:
    def __init__(self, engine: Any, *, write: bool, lock_timeout: float) -> None:
        self._pooled = engine.raw_connection()
        self.connection = self._pooled.driver_connection
        self._owners_attributes: dict[str, Any] = {}
        self._owners_pragmas: dict[str, int] = {}
        # An Engine with one connection lends it even while its owner is using it.
        self._is_owner_at_work = self.connection.in_transaction
        self._is_given_back = False
        try:
            if write and self._is_owner_at_work:
                raise WriteError(
                    "Cannot write. The Engine's connection is in a transaction of yours. "
                    "Commit it or roll it back first."
                )
            if not self._is_owner_at_work:  # or it has run already
                run_engine_connect(engine, self._pooled)
                self.connection.commit()
            self._own(lock_timeout)
        except BaseException:
            self.give_back()
            raise

    def _own(self, lock_timeout: float) -> None:
        attributes: dict[str, Any] = dict(_ATTRIBUTES)
        if not self._is_owner_at_work:
            attributes["isolation_level"] = None  # setting this would commit the owner's work
        for name, value in attributes.items():
            self._owners_attributes[name] = getattr(self.connection, name)
            setattr(self.connection, name, value)
        pragmas = {"reverse_unordered_selects": 0, "busy_timeout": round(lock_timeout * 1000)}
        for name, value in pragmas.items():
            (self._owners_pragmas[name],) = self.connection.execute(f"PRAGMA {name}").fetchone()
            self.connection.execute(f"PRAGMA {name} = {value}")

    def give_back(self) -> None:
        if self._is_given_back:
            return
        self._is_given_back = True
        with suppress(sqlite3.Error):
            if not self._is_owner_at_work:
                self.connection.rollback()
            for name, value in self._owners_pragmas.items():
                self.connection.execute(f"PRAGMA {name} = {value}")
        for name, value in self._owners_attributes.items():
            setattr(self.connection, name, value)
        if self._is_owner_at_work:
            # A plain close would roll the owner's work back. This is private, so a test watches it.
            self._pooled._close_special(transaction_reset=True)
        else:
            self._pooled.close()
