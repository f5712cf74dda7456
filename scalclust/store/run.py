"""Everything about one run, finished or not."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from scalclust.databases.stored_urls import stored_again, stored_url
from scalclust.engine.loop import Engine
from scalclust.engine.reference import Reference
from scalclust.engine.summaries import Summaries
from scalclust.features.auto import Pilot
from scalclust.features.tally import Tally
from scalclust.life import Life
from scalclust.models.counted import Counted
from scalclust.models.gathered import Gathered
from scalclust.models.predictor import Predictor
from scalclust.models.result import Result
from scalclust.models.rules.search import find_rules
from scalclust.options import Options
from scalclust.paths import stored_paths
from scalclust.refresh_settings import RefreshSettings
from scalclust.scan.plan import Plan
from scalclust.scan.position import Position
from scalclust.source import Source
from scalclust.store.account import Account, require_result
from scalclust.store.marks import Intake, Mark

log = logging.getLogger("scalclust")


@dataclass(frozen=True, eq=False)
class FurtherPass:
    """How far a pass of --passes has come."""

    position: Position = field(default_factory=Position)
    gathered: Gathered | None = None  # None until it has begun


@dataclass
class Run:
    """A model file holds every field. The engine holds real rows; see `account`."""

    engine: Engine
    source: dict[str, Any]  # the fields of its Source, without secrets or a frame
    plan: Plan
    position: Position = field(default_factory=Position)
    life: Life = field(default_factory=Life, metadata={"inline": True})
    left_out: dict[str, str] = field(default_factory=dict)  # columns, each with the reason
    target: dict[str, Any] | None = None  # the fields of its Target
    result: Result | None = None
    keep_ids: Reference | None = None  # the earlier model, for --match and for an update
    marks: list[Mark] = field(default_factory=list)
    # Of the latest update's rows.
    update_source: dict[str, Any] | None = None
    row_weight: float = 1.0
    share_read: float | None = 1.0  # by the first scan; None if it cannot be told
    warnings: list[str] = field(default_factory=list)
    refresh: RefreshSettings | None = field(default=None, metadata={"since": 2})  # if it is one
    asked_k: str | None = field(default=None, metadata={"since": 2})  # as -k gave it, if it did
    intake: Intake = field(default_factory=Intake, metadata={"since": 2})  # of an unfinished scan
    names_from: Reference | None = field(default=None, metadata={"since": 2})  # the model before
    # The options of the first fit that an update has since replaced with its own.
    options_at_fit: dict[str, Any] | None = field(default=None, metadata={"since": 2})
    pilot: Pilot | None = field(default=None, metadata={"since": 2})  # of --prepare auto
    hint: str | None = field(default=None, metadata={"since": 2})  # that it would help a plain run
    # What a pass profiles beside the model's own columns. None if it profiles nothing.
    profiled: list[str] | None = field(default=None, metadata={"since": 2})
    # Set from the end of the first scan until the last of --passes has ended.
    further_pass: FurtherPass | None = field(default=None, metadata={"since": 2})

    @property
    def awaits_pilot(self) -> bool:
        return self.options.prepare == "auto" and self.pilot is None

    @property
    def options(self) -> Options:
        return self.engine.options

    @property
    def tally(self) -> Tally:
        return self.engine.tally

    @property
    def rows_scanned(self) -> int:
        """By the latest scan."""
        return self.tally.rows_read - self.life.rows_before

    @property
    def fitted(self) -> Result:
        return require_result(self.result)

    def predictor(self) -> Predictor:
        return self.fitted.predictor(self.engine.algorithm)

    def with_rules(self, result: Result) -> Result:
        """`result` is a model of this run's summary."""
        predictor = result.predictor(self.engine.algorithm)
        return replace(result, rules=find_rules(self.engine.to_state().summary, predictor))

    def account(self) -> Account:
        """Another thread may call this while a scan is at work."""
        engine = self.engine
        return Account(
            life=self.life,
            options=engine.options,
            algorithm=engine.algorithm,
            source=safe_to_pass_on(self.source),
            target=self.target,
            columns_read=[each.name for each in engine.layout.inputs],
            left_out=self.left_out,
            tally=engine.tally,
            share_read=self.share_read,
            fills=engine.fills,
            history=engine.history,
            warnings=list(self.warnings),
            result=self.result,
            pilot=self.pilot,
            hint=self.hint,
            profiled=self.profiled,
        )

    def with_counts(self, counted: Counted, profiled: Sequence[str] | None = None) -> "Run":
        """A copy that has what a pass counted, and that remembers any columns that it profiled."""
        names = self.profiled if profiled is None else list(profiled)
        return replace(self, result=replace(self.fitted, counted=counted), profiled=names)

    def points(self) -> Summaries:
        """The retained rows and the summaries, in the features of the fitted model."""
        problem = self.engine.points()
        features = problem.geometry.layout.indexes_of(self.fitted.geometry.layout.features)
        return problem.points.without_cross().select(features)

    def warn(self, message: str) -> None:
        """Log it and keep it, once."""
        if message not in self.warnings:
            self.warnings.append(message)
            log.warning("%s", message)


def same_rows(a: dict[str, Any], b: dict[str, Any]) -> bool:
    """Whether two stored sources select the same rows."""
    return all(a.get(name) == b.get(name) for name in ("view", "query", "file", "where"))


def safe_to_pass_on(source: dict[str, Any]) -> dict[str, Any]:
    """A stored source, less any parameter of its URL that only an older version would keep."""
    return source | {"dsn": stored_again(source["dsn"])} if "dsn" in source else source


def stored_source(source: Source) -> dict[str, Any]:
    """The fields that are set, as JSON can hold them."""
    values = {each.name: getattr(source, each.name) for each in fields(source)}
    values["dsn"] = stored_url(source.dsn) if source.is_database else None
    values["file"] = source.file and stored_paths(source.file)
    values["key"] = list(source.key) or None
    return {name: value for name, value in values.items() if value is not None}
