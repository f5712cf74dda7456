"""Everything about one run, finished or not."""

import logging
import os
from dataclasses import dataclass, field, fields
from typing import Any

from scalclust.databases.urls import without_secrets
from scalclust.engine.loop import Engine
from scalclust.engine.reference import Reference
from scalclust.errors import ModelFileError
from scalclust.models.predictor import Predictor
from scalclust.models.result import Result
from scalclust.options import Options
from scalclust.scan.plan import Plan
from scalclust.scan.position import Position
from scalclust.source import Source

log = logging.getLogger("scalclust")


@dataclass
class Mark:
    """Rows that a finished scan took: a relation and condition, up to a key if there was one."""

    relation: str
    where: str | None
    key: str | None
    highest: Any


@dataclass
class Run:
    engine: Engine
    source: dict[str, Any]  # the fields of its Source, without secrets
    plan: Plan
    position: Position = field(default_factory=Position)
    status: str = "running"  # or complete, converged, suspended
    left_out: dict[str, str] = field(default_factory=dict)
    target: dict[str, Any] | None = None  # the fields of its Target
    result: Result | None = None
    keep_ids: Reference | None = None
    marks: list[Mark] = field(default_factory=list)
    # The latest update's rows: their source and weight, and the count of rows read before them.
    update_source: dict[str, Any] | None = None
    row_weight: float = 1.0
    rows_before: int = 0
    share_read: float | None = 1.0
    warnings: list[str] = field(default_factory=list)

    @property
    def options(self) -> Options:
        return self.engine.options

    @property
    def is_finished(self) -> bool:
        return self.status in ("complete", "converged")

    @property
    def rows_scanned(self) -> int:
        return self.engine.tally.rows_read - self.rows_before

    @property
    def fitted(self) -> Result:
        if self.result is None:
            raise ModelFileError("The run stopped before it had any rows. Finish it with `resume`.")
        return self.result

    def predictor(self) -> Predictor:
        return Predictor(self.fitted, self.options)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            log.warning("%s", message)


def same_rows(a: dict[str, Any], b: dict[str, Any]) -> bool:
    return all(a.get(name) == b.get(name) for name in ("view", "query", "file", "where"))


def stored_source(source: Source) -> dict[str, Any]:
    """The fields that are set, as JSON can hold them."""
    values = {each.name: getattr(source, each.name) for each in fields(source)}
    values["dsn"] = None if source.file else without_secrets(source.dsn)
    values["file"] = source.file and os.path.abspath(source.file)
    values["key"] = list(source.key) or None
    return {name: value for name, value in values.items() if value is not None}
