"""Whether labels may be staged in MariaDB's Aria engine, as the server's own temporary rows are.

Such a table has no undo log and takes nothing from InnoDB's buffer pool, so it loads several times
as quickly. It cannot roll back, and need not, since it is dropped after any failure.
"""

from collections.abc import Mapping

ENGINE = "ENGINE = Aria ROW_FORMAT = FIXED"
_REQUIRED = {
    "aria_used_for_temp_tables": "ON",  # which MySQL lacks
    "enforce_storage_engine": "",
    # Rows of a fixed size are never encrypted.
    "encrypt_tmp_disk_tables": "OFF",
    "innodb_encrypt_temporary_tables": "OFF",
}
_NAMES = ", ".join(f"'{name}'" for name in [*_REQUIRED, "log_bin", "binlog_format", "wsrep_on"])
SETTINGS_SQL = f"SHOW VARIABLES WHERE Variable_name IN ({_NAMES})"


def is_allowed(settings: Mapping[str, str]) -> bool:
    """`settings` are the rows of `SETTINGS_SQL`."""
    # A log of statements would take the table to replicas, which need it to have transactions.
    is_unlogged = settings["log_bin"] == "OFF" or settings["binlog_format"] == "ROW"
    is_in_galera = settings.get("wsrep_on") == "ON"
    is_usable = all(settings.get(name) == value for name, value in _REQUIRED.items())
    return is_usable and is_unlogged and not is_in_galera
