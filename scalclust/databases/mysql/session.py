"""Make a connection give the same rows and values, whatever its server, user or URL has set."""

import math
from typing import Any

import pymysql

# The server would cut off a reader that is paused, or busy with a fill. This allows it a day.
_PATIENCE_SECONDS = 86400
_NO_LIMIT = (1 << 64) - 1
# These say only how the user's own SQL is to be read, so they stay. Ours means the same under each.
_SYNTAX_MODES = (
    "ANSI_QUOTES",
    "HIGH_NOT_PRECEDENCE",
    "IGNORE_SPACE",
    "NO_BACKSLASH_ESCAPES",
    "NO_UNSIGNED_SUBTRACTION",
    "PIPES_AS_CONCAT",
)
_OWN_MODES = ("STRICT_ALL_TABLES", "NO_ENGINE_SUBSTITUTION")
_SETTINGS = {
    "time_zone": "'+00:00'",
    "sql_select_limit": _NO_LIMIT,
    "max_join_size": _NO_LIMIT,
    "sql_big_selects": 1,
    "sql_safe_updates": 0,
    "sql_auto_is_null": 0,
    "sql_quote_show_create": 1,
    "completion_type": "'NO_CHAIN'",
    "net_write_timeout": _PATIENCE_SECONDS,
    # A low value of one of these cuts values short.
    "div_precision_increment": "GREATEST(@@div_precision_increment, 4)",
    "group_concat_max_len": "GREATEST(@@group_concat_max_len, 1048576)",
    "max_sort_length": "GREATEST(@@max_sort_length, 1024)",
}


def own_session(connection: Any, lock_timeout: float) -> str:
    """Returns the time zone that the session had, as `SET time_zone` takes it."""
    _own_driver(connection)
    # An Engine may have begun a transaction, and under some settings a plain ROLLBACK disconnects.
    connection.query("ROLLBACK AND NO CHAIN NO RELEASE")
    connection.autocommit(True)
    with connection.cursor() as cursor:
        # The LIMIT overrides a sql_select_limit of 0.
        cursor.execute("SELECT @@time_zone, @@sql_mode LIMIT 1")
        time_zone, sql_mode = cursor.fetchone()
        kept_modes = [mode for mode in sql_mode.split(",") if mode in _SYNTAX_MODES]
        modes = ",".join([*kept_modes, *_OWN_MODES])
        seconds = max(math.ceil(lock_timeout), 1)
        settings = {
            **_SETTINGS,
            "sql_mode": f"'{modes}'",
            "lock_wait_timeout": seconds,
            "innodb_lock_wait_timeout": seconds,
        }
        cursor.execute("SET " + ", ".join(f"{name} = {value}" for name, value in settings.items()))
    return str(time_zone)


def _own_driver(connection: Any) -> None:
    """Undo what the arguments of `pymysql.connect` can change about rows."""
    connection.cursorclass = pymysql.cursors.Cursor
    connection.use_unicode = True
    connection.encoders = dict(pymysql.converters.encoders)
    connection.decoders = dict(pymysql.converters.decoders)
    connection.set_character_set("utf8mb4")
