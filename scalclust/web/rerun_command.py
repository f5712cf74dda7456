"""A run as a config file and a command line that do it again."""

import itertools
import os
import re
from pathlib import Path

from scalclust.config import command_line, config_text
from scalclust.options import Options
from scalclust.store.run import Run
from scalclust.store.saving import stored_options


def repetition(run: Run, options: Options, model_path: Path | None) -> dict[str, str]:
    values = run.source | stored_options(options) | (run.target or {})
    for name in ("init", "match"):
        values[name] = values[name] and os.path.abspath(values[name])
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
    candidates = (path.with_name(f"{stem}-{number}{path.suffix}") for number in itertools.count(2))
    return next(each for each in candidates if each != path and not os.path.lexists(each))
