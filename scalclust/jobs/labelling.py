"""The labelling pass, in this process or on the run's Dask workers, and what it warns of."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from scalclust.databases import writer_class
from scalclust.databases.publisher import publisher_for
from scalclust.databases.writer import Writer
from scalclust.errors import ScalclustError
from scalclust.jobs.counting import Profiled, accumulators_for
from scalclust.jobs.findings import findings
from scalclust.jobs.left_behind import views_left_behind
from scalclust.jobs.workers import open_workers, portable
from scalclust.kernels.machine import thread_limit
from scalclust.labels.by_workers import Workers
from scalclust.labels.companion import Step, Together
from scalclust.labels.counts import Counts
from scalclust.labels.label_write import LabelWrite, destination_for
from scalclust.labels.moves import Moves
from scalclust.labels.noting import Noting
from scalclust.labels.provenance import MIXED
from scalclust.labels.survey import Survey
from scalclust.labels.to_file import check_file, write_file
from scalclust.labels.writing import open_for_labels
from scalclust.models.counted import Counted
from scalclust.options import Options
from scalclust.progress import ProgressCallback
from scalclust.source import Source
from scalclust.store.account import Account
from scalclust.store.profile_overview import profile_overviews
from scalclust.target import Target

log = logging.getLogger("scalclust")


@dataclass(frozen=True)
class Labelling:
    """What to label, and how."""

    account: Account
    model: str | None  # its address, if it is saved
    source: Source
    target: Target
    overwrite: bool
    progress: ProgressCallback | None
    options: Options
    profiled: Profiled | None = None

    @cached_property
    def survey(self) -> Survey:
        return Survey(self.account, self.model, self.source, self.target, self.overwrite)


@dataclass(frozen=True)
class Alongside:
    """What a refresh adds to the transaction of a label table or column."""

    steps: Callable[[Writer], list[Step]] = field(default=lambda writer: [])
    review: Callable[[Moves], None] | None = None  # of the moves, which it may refuse
    # It is given the exact counts just before the steps write, or after the last batch.
    take_counts: Callable[[Counted], None] | None = None


class Labelled(NamedTuple):
    report: dict[str, Any]  # the JSON object `labels`
    counted: Counted | None


@dataclass(frozen=True)
class _HandingOver:
    """A `Step` that gives the counts to those after it."""

    counts: Counts
    take: Callable[[Counted], None] | None

    def define(self) -> None:
        pass

    def write(self) -> None:
        if self.take and (counted := self.counts.counted()):
            self.take(counted)


def label_rows(labelling: Labelling, alongside: Alongside | None = None) -> Labelled:
    account, source, target = labelling.account, labelling.source, labelling.target
    accumulators = accumulators_for(account, labelling.profiled)
    counts = Counts(account.predictor, labelling.progress, accumulators)
    warnings: list[str] = []
    with thread_limit(labelling.options.threads):
        if target.output:
            check_file(source, target.output)
            notes = write_file(account.predictor, source, target.output, counts)
            warnings = [note for note in notes if note not in account.warnings]
            report = counts.report(target.output, None)
        else:
            report, warnings = _to_database(labelling, counts, alongside or Alongside())
    found = findings(account, counts, _nulls_read_again(account, target))
    found["warnings"] += warnings
    for warning in found["warnings"]:
        log.warning("%s", warning)
    found["warnings"] += report.get("warnings", [])
    counted = counts.counted()
    if counted and counted.profile is not None:
        *of_clusters, overall = profile_overviews(counted)
        for cluster, profile in zip(report["clusters"], of_clusters, strict=True):
            cluster["profile"] = profile
        report["overall"] = {"profile": overall}
    return Labelled(report | found, counted)


def _to_database(
    labelling: Labelling, counts: Counts, alongside: Alongside
) -> tuple[dict[str, Any], list[str]]:
    """The report, and the warnings."""
    target = labelling.target
    survey = labelling.survey
    verdict = survey.verdict()
    with (
        _workers(labelling) as (source, workers),
        open_for_labels(source, dry_run=target.dry_run) as writer,
    ):
        destination = destination_for(writer, source, target, labelling.overwrite)
        write = LabelWrite(destination, labelling.account.predictor, counts)
        publisher = publisher_for(writer)
        noting = Noting(publisher, survey, only_missing=target.only_missing)
        steps = alongside.steps(writer)
        handing_over = _HandingOver(counts, alongside.take_counts)
        if target.batch_rows:
            # The rest goes first, so that `label` can finish what a killed run began.
            first = [*steps, noting.with_numbering(MIXED)] if verdict.renumbers else steps
            if first:
                write.beside_batches(Together(publisher, first))
            with _telling_of_the_rest(is_written=bool(steps) and not target.dry_run):
                report = write.in_batches()
            if noting.has_effect:
                write.beside_batches(Together(publisher, [noting]))
            handing_over.write()
        else:
            together = Together(publisher, [noting, handing_over, *steps], alongside.review)
            report = write.at_once(together, workers)
    if target.dry_run:
        return report, verdict.warnings
    views = views_left_behind(labelling.account, labelling.model, labelling.source, survey.held)
    return report, verdict.warnings + views


@contextmanager
def _telling_of_the_rest(*, is_written: bool) -> Iterator[None]:
    try:
        yield
    except (ScalclustError, KeyboardInterrupt) as error:
        if is_written:
            error.args = (f"{error} Any view, and a model in the database, are already new.",)
        raise


@contextmanager
def _workers(labelling: Labelling) -> Iterator[tuple[Source, Workers | None]]:
    """With the source in a form that they can open. DuckDB and SQLite each take one writer."""
    source, target, options = labelling.source, labelling.target, labelling.options
    is_alone = target.dry_run or target.batch_rows or not options.distributed
    if is_alone or not writer_class(source.dsn).many_writers:
        yield source, None
        return
    source = portable(source)
    with open_workers(options) as workers:
        yield source, workers


def _nulls_read_again(account: Account, target: Target) -> dict[str, int]:
    """A row that --nulls skip leaves out stays NULL in a label column, so each pass meets it.

    This allows for twice as many as the fit met, since such rows pile up as the table grows.
    """
    if not (target.only_missing and target.label_column and account.options.nulls == "skip"):
        return {}
    factor = 2 / (account.share_read or 1)
    return {name: round(count * factor) for name, count in account.tally.nulls.items()}
