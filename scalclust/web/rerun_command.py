"""A run as a config file and a command line that do it again."""

import os
import re
from pathlib import Path

from scalclust.config import command_line, config_text
from scalclust.options import Options
from scalclust.store.account import Account
from scalclust.store.documents import stored_options
from scalclust.store.model_names import is_in_database


def rerun_command(account: Account, options: Options, model_path: Path | None) -> dict[str, str]:
    values = account.source | stored_options(options) | (account.target or {})
    for name in ("init", "match"):
        if values[name] and not is_in_database(values[name]):
            values[name] = os.path.abspath(values[name])
    values["keep_versions"] = None  # the new model goes to a file
    # A stopped run still occupies its path. --overwrite would free it, but would also lose that
    # run and let labels replace a table of the user's.
    values["model"] = model_path and str(_free_path(model_path))
    return {
        "name": model_path.stem if model_path else "scalclust",
        "config": config_text(values),
        "command": command_line(values),
    }


def _free_path(path: Path) -> Path:
    """sales.scalclust gives sales-2.scalclust, or the first number that is not taken."""
    stem = re.sub(r"(?<=.)-\d{1,3}$", "", path.stem)
    number = 2
    while True:
        candidate = path.with_name(f"{stem}-{number}{path.suffix}")
        if candidate != path and not os.path.lexists(candidate):
            return candidate
        number += 1
