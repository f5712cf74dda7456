"""Which rows a model has already taken, so that `update` never counts one twice."""

import os
from dataclasses import replace
from typing import Any

from scalclust.databases import View
from scalclust.errors import OptionError
from scalclust.scan.plan import Plan
from scalclust.source import Source
from scalclust.store.run import Mark, log
from scalclust.table import Table


def mark_of(table: Table, source: Source) -> Mark:
    relation = table.relation.sql if isinstance(table, View) else os.path.abspath(str(source.file))
    return Mark(relation, source.where, table.key[0].name if len(table.key) == 1 else None, None)


def with_mark(marks: list[Mark], new: Mark, plan: Plan) -> list[Mark]:
    # The highest key falls when the newest rows are deleted, but what was counted stays counted.
    highest = max((key for key in (plan.after, plan.up_to) if key is not None), default=None)
    others = [mark for mark in marks if (mark.relation, mark.where) != (new.relation, new.where)]
    return [*others, replace(new, highest=highest)]


def key_to_pass(marks: list[Mark], new: Mark, name: str) -> Any:
    """The key past which rows are new, or None if the user's selection is new as a whole."""
    same_relation = [mark for mark in marks if mark.relation == new.relation]
    same = [mark for mark in same_relation if mark.where == new.where]
    earlier = same if new.where else same_relation
    if not earlier:
        return None
    keys = [m.highest for m in earlier if m.key == new.key and m.highest is not None]
    if keys:
        if not same:
            log.warning(
                "The model was fitted with --where; this update takes all rows past its key."
            )
        return max(keys)
    if marks[0] in earlier:
        raise OptionError(
            f"The model has no growing key by which to tell the new rows of {name} from the old. "
            "Select them with --where, or name a different view that holds only new rows."
        )
    return None  # a staging table or a condition such as "day = current_date", used again
