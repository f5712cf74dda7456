"""The columns of a refresh: the earlier model's, unless its options say otherwise."""

from dataclasses import replace
from typing import Any, NamedTuple

from scalclust.errors import SourceError
from scalclust.features.choice import NOT_EARLIER, choose_columns, keep_columns
from scalclust.features.layout import Input, Layout
from scalclust.options import Options
from scalclust.settings import named_numbers
from scalclust.store.run import Run
from scalclust.table import Table, match_name

# The options that choose the columns, and say how each becomes features.
_LISTS = ("columns", "exclude", "categorical", "log", "geo")
_NUMBERED_LISTS = ("cyclic", "importance")
_OF_COLUMNS = (*_LISTS, *_NUMBERED_LISTS, "weight", "metric", "prepare")


class Succeeding(NamedTuple):
    layout: Layout
    left_out: dict[str, str]
    is_prepared: bool  # as the earlier model was, so that --prepare auto has nothing to decide


def has_other_columns(earlier: Run, options: Options) -> bool:
    differs = any(getattr(options, name) != getattr(earlier.options, name) for name in _OF_COLUMNS)
    return differs or _loses_a_column_to_profile(earlier, options)


def _loses_a_column_to_profile(earlier: Run, options: Options) -> bool:
    """Whether --profile names one that the earlier model had only by the default choice."""
    treated = [*options.categorical, *options.log, *options.geo]
    for option in _NUMBERED_LISTS:
        treated += named_numbers(option, getattr(options, option))
    fitted = [each.name for each in earlier.fitted.geometry.layout.inputs]
    lost = [name for name in options.profile if not match_name(name, treated)]
    return not options.columns and any(match_name(name, fitted) for name in lost)


def succeeding_columns(
    earlier: Run, table: Table, options: Options, label_column: str | None
) -> Succeeding:
    old = earlier.fitted.geometry.layout
    if not has_other_columns(earlier, options):
        _require_columns(old, table)
        layout = keep_columns(table, old, options, label_column)
        used = {layout.weight, *(each.name for each in layout.inputs)}
        reasons = earlier.account().unused_columns
        others = [] if options.columns else [each.name for each in table.columns]
        left_out = {name: reasons.get(name, NOT_EARLIER) for name in others if name not in used}
        return Succeeding(layout, left_out, is_prepared=True)
    names = [each.name for each in old.inputs]
    # Columns that the table has gained stay out until they are named.
    among = [*names, *earlier.options.exclude]
    if earlier.options.columns and not options.columns:
        among = []
    asked = _without_lost_columns(options, earlier, table)
    layout, left_out = choose_columns(table, asked, label_column, among, NOT_EARLIER, names)
    before = {_as_asked(each): each.preparation for each in old.inputs}
    is_same_way = (options.prepare, layout.cosine) == (earlier.options.prepare, old.cosine)
    if not (is_same_way and all(_as_asked(each) in before for each in layout.inputs)):
        return Succeeding(layout, left_out, is_prepared=False)
    inputs = [
        replace(each, preparation=before[_as_asked(each)], named=True) for each in layout.inputs
    ]
    return Succeeding(replace(layout, inputs=tuple(inputs)), left_out, is_prepared=True)


def _as_asked(column: Input) -> tuple[Any, ...]:
    return column.name, column.categorical, column.log, column.preparation.as_asked()


def _has(table: Table, name: str) -> bool:
    return bool(match_name(name, [column.name for column in table.columns]))


def _require_columns(old: Layout, table: Table) -> None:
    for each in old.inputs:
        if not _has(table, each.name):
            raise SourceError(
                f"{table.name} has no column {each.name!r}, which the earlier model reads. "
                "Bring it back, or go on without it by naming it in --exclude."
            )


def _without_lost_columns(options: Options, earlier: Run, table: Table) -> Options:
    """Less the earlier model's columns that the table has lost and the options now rule out."""
    known = [*earlier.account().columns_read, *earlier.options.exclude]

    def is_lost(name: str) -> bool:
        is_ruled_out = match_name(name, options.exclude) or (
            options.columns and not match_name(name, options.columns)
        )
        return bool(is_ruled_out and match_name(name, known) and not _has(table, name))

    changes: dict[str, Any] = {}
    for option in _LISTS:
        changes[option] = [name for name in getattr(options, option) if not is_lost(name)]
    for option in _NUMBERED_LISTS:
        numbers = named_numbers(option, getattr(options, option))
        changes[option] = {name: number for name, number in numbers.items() if not is_lost(name)}
    return replace(options, **changes)
