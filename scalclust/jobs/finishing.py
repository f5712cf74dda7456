"""From a run's summary to its result, with what the user should know about it."""

from dataclasses import replace

from scalclust.errors import DataError
from scalclust.features.auto import Basis
from scalclust.features.tally import Tally
from scalclust.jobs.naming import warn_of_lost_names, with_earlier_names
from scalclust.jobs.review import Review
from scalclust.models.choosing_k import most_clusters
from scalclust.models.final import fit_result
from scalclust.models.result import Result
from scalclust.models.structure import Verdict
from scalclust.store.run import Run

# With fewer subclusters than this for each cluster, quality suffers.
_SUBCLUSTERS_A_CLUSTER = 5
_ROUNDING = 1e-12  # the squared error of a row in a subcluster of equal rows


def result_of(run: Run, quick: bool = False) -> Result:
    """The model of the run's summary."""
    if run.result and any(run.result.pass_gains) and not run.further_pass:
        run.warn(
            "`update` and `refit` fit on the summary alone, so what --passes gained is lost. "
            "`scalclust refresh` makes the passes again."
        )
    return described(run, fit_result(run.engine, run.keep_ids, quick), quick)


def described(run: Run, result: Result, quick: bool = False) -> Result:
    """With the names, the rules and any standard errors of its clusters."""
    result = with_earlier_names(run, result)
    if not quick:
        result = run.with_rules(result)
    if run.share_read == 1 or run.life.is_update:
        return result
    errors = run.engine.standard_errors(result.reference, run.share_read or 0)
    return replace(result, standard_errors=errors)


def require_rows(run: Run, name: str) -> None:
    """Raises if there is nothing to fit a model on. `name` is the source's."""
    tally, k = run.tally, run.options.ks[0]
    if not tally.rows_read:
        fix = "Raise --fraction." if run.plan.fraction < 1 else "Check the source and any --where."
        raise DataError(f"{name} gave no rows. {fix}")
    if not tally.rows_used:
        raise _all_skipped(tally)
    if tally.rows_used < k and run.options.k != "auto":
        raise DataError(f"k={k} is more than the {tally.rows_used} usable rows. Lower -k.")
    layout = run.engine.layout
    if not layout.seen.any() and not layout.categories:
        raise DataError(f"{name} has only NULLs in the chosen columns. Name others with --columns.")


def _all_skipped(tally: Tally) -> DataError:
    cause = " for a weight of 0"
    if tally.nulls:
        emptiest = max(tally.nulls, key=lambda name: tally.nulls[name])
        cause = f"; {emptiest!r} is missing in {tally.nulls[emptiest]:,}"
    return DataError(
        f"All {tally.rows_read:,} rows were skipped{cause}. "
        "Leave that column out, or use --nulls mean."
    )


def _about_too_few_points(run: Run) -> str | None:
    k, lowest_k = len(run.fitted.ids), run.options.ks[0]
    budget, buffer = run.engine.budget, run.engine.buffer
    # A refit can ask for more clusters than the scan kept subclusters for.
    are_few = 0 < buffer.summary_count < lowest_k and buffer.count <= budget.subclusters
    if are_few and run.engine.points().inner_error > _ROUNDING * run.fitted.geometry.weight:
        return (
            f"The summary has only {buffer.summary_count:,} subclusters, so this is a poor model "
            f"of k={lowest_k}. Fit it with `run -k {lowest_k}`."
        )
    if k < lowest_k:
        return f"There are fewer distinct rows than k={lowest_k}, so k is {k}."
    is_coarse = not budget.is_lean and budget.subclusters < _SUBCLUSTERS_A_CLUSTER * k
    if run.engine.fills and is_coarse:
        return f"The buffer is small for k={k}, which may cost quality. Raise --buffer."
    return None


def warn_about(run: Run) -> None:
    """Of a run that has its final result."""
    result, budget = run.fitted, run.engine.budget
    k = len(result.ids)
    if warning := _about_too_few_points(run):
        run.warn(warning)
    has_groups = result.structure and result.structure.verdict is not Verdict.NONE
    is_highest = len(result.scores) > 2 and not run.life.is_update and k == budget.ks[-1]
    if is_highest and has_groups and k < most_clusters(run.tally.rows_used):
        run.warn(f"The best k, {k}, is the highest that was tried. A wider range may do better.")
    warn_of_lost_names(run)
    for name, count in run.tally.unreadable.items():
        run.warn(
            f"Column {name!r} has {count:,} values that are not numbers; they count as missing."
        )
    review = Review(run.engine.points(), result, run.options, run.tally.rows_used)
    for warning in review.warnings():
        run.warn(warning)
    if run.pilot and run.pilot.basis is Basis.FIRST and (late := review.late_skew()):
        run.warn(late)
    run.hint = review.hint()
