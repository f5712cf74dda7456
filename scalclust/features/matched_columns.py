"""The columns of a run with --match and no --columns: those of the model that it matches."""

from collections.abc import Sequence
from dataclasses import replace

from scalclust.errors import DataError, SourceError
from scalclust.features.choice import NOT_EARLIER, as_found, choose_columns
from scalclust.features.layout import Input, Layout
from scalclust.features.preparation import Preparation
from scalclust.features.profiled import ONLY_PROFILED
from scalclust.features.request import Request
from scalclust.options import Options
from scalclust.table import Table


def matched_columns(
    table: Table, options: Options, label_column: str | None, earlier: Sequence[Input]
) -> tuple[Layout, dict[str, str]]:
    """The layout, and the reason for each column left out.

    A column is prepared as it was, unless an option names it. --prepare decides for all afresh.
    """
    request = Request.of(table, options)
    others = [column.name for column in (request.weight, request.since) if column]
    others += [name for name in request.profiled if name not in request.wanted]
    found = {table.column(each.name).name: each for each in earlier if _is_readable(each, table)}
    kept = {name: each for name, each in found.items() if name not in [*request.excluded, *others]}
    if not kept:
        return choose_columns(table, options, label_column)
    layout, _ = choose_columns(table, replace(options, columns=list(kept)), label_column)
    staying = {each.name for name, each in kept.items() if name not in request.wanted}
    inputs = []
    for new in layout.inputs:
        old = kept.get(new.name)
        if old and old.name in staying and (old.preparation.partner or old.name) in staying:
            inputs.append(_carried_over(old, table, options))
        else:
            inputs.append(new)
    used = {layout.weight, *(each.name for each in inputs)}
    unused = [column.name for column in table.columns if column.name not in used]
    reasons = dict.fromkeys(request.profiled, ONLY_PROFILED)
    reasons |= dict.fromkeys(request.excluded, "excluded")
    left_out = {name: reasons.get(name, NOT_EARLIER) for name in unused}
    return Layout.of(inputs, layout.nulls, layout.cosine, layout.weight), left_out


def _is_readable(earlier: Input, table: Table) -> bool:
    try:
        Layout.of([earlier]).fields(table)
    except (SourceError, DataError):
        return False
    return True


def _carried_over(earlier: Input, table: Table, options: Options) -> Input:
    preparation = earlier.preparation
    if options.metric == "cosine":
        preparation = Preparation()
    elif options.prepare:
        preparation = preparation.as_asked()
    return replace(as_found(earlier, table), preparation=preparation)
