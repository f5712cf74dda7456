"""Give a refreshed model the ids that readers see, where the earlier model cannot supply them."""

from collections.abc import Iterable
from dataclasses import replace

from scalclust.jobs.succeeding_columns import has_other_columns
from scalclust.labels.comparing import sample_moves
from scalclust.labels.numbering import Agreement
from scalclust.labels.provenance import MIXED
from scalclust.labels.survey import LabelsInUse
from scalclust.store.run import Run


def keep_ids_in_use(
    run: Run, earlier: Run | None, candidates: Iterable[LabelsInUse]
) -> LabelsInUse | None:
    """Returns those whose ids it took: the first of the `candidates` that can be compared."""
    if run.options.match or run.options.init:
        return None
    if earlier and has_other_columns(earlier, run.options):
        earlier = None  # its centres lie in another space
    unmatched = None
    for labels in candidates:
        if earlier and not _wins_over(labels, earlier):
            return None
        if _take_ids(run, labels):
            return labels
        unmatched = unmatched or labels.note
    if unmatched and run.fitted.ids_from is None:
        run.warn(
            f"No earlier model or labelled row tells which ids {unmatched.target} had, so the "
            "clusters are numbered afresh. To keep them, give the model that wrote it to --match."
        )
    return None


def _wins_over(labels: LabelsInUse, earlier: Run) -> bool:
    """Whether they are of another numbering, as after a `run` or a return to an old version."""
    if labels.note is None or earlier.fitted.has_chosen_ids:
        return False
    return labels.note.numbering not in (MIXED, earlier.fitted.numbering)


def _take_ids(run: Run, labels: LabelsInUse) -> bool:
    """False if no row has such a label."""
    predictor = run.predictor()
    agreement = Agreement(sample_moves(labels.stored, predictor), predictor.ids.tolist())
    if not agreement.has_evidence:
        return False
    if changes := agreement.renumbering():
        run.result = run.fitted.renumbered(changes)
    if labels.note and labels.note.numbering != MIXED:
        run.result = replace(run.fitted, ids_from=labels.note.numbering)
    run.result = replace(run.fitted, has_chosen_ids=False)
    return True
