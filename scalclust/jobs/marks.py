"""Which rows a model has already taken, so that `update` never counts one twice.

Each finished scan leaves a mark: the relation, the condition, and the highest key if it had one
that grows. An update of the same rows goes on from that key. Rows that no mark covers, such as a
staging table's, are all taken as new.
"""

import os
from dataclasses import replace
from typing import Any

from scalclust.databases import View
from scalclust.errors import OptionError
from scalclust.scan.plan import Plan, restored
from scalclust.source import Source
from scalclust.store.run import Mark, log
from scalclust.table import Table


def mark_of(table: Table, source: Source) -> Mark:
    """Its highest key is not known until the scan has ended."""
    if isinstance(table, View):
        relation = table.relation.identity(table.database.dialect)
    else:
        relation = os.path.abspath(str(source.file))
    key = table.key[0].name if len(table.key) == 1 else None
    return Mark(relation, source.where, key, highest=None)


def with_mark(marks: list[Mark], new: Mark, plan: Plan) -> list[Mark]:
    """It takes the place of any mark of the same rows, so the first stays that of the first fit."""
    new = replace(new, highest=plan.after if plan.up_to is None else plan.up_to)
    by_rows = {(mark.relation, mark.where): mark for mark in (*marks, new)}
    return list(by_rows.values())


def key_to_pass(marks: list[Mark], new: Mark, table: Table) -> Any:
    """The key past which rows are new, or None if the user's selection is new as a whole."""
    name = table.name
    same_relation = [mark for mark in marks if mark.relation == new.relation]
    earlier = [mark for mark in same_relation if _overlap(mark.where, new.where)]
    keyed = [mark for mark in earlier if mark.highest is not None]
    followed = [mark for mark in keyed if mark.key == new.key]
    if followed:
        last = _furthest(followed, table)
        if last.where and not new.where:
            log.warning(
                "Of the rows up to %s, the model has only those of a --where.", last.highest
            )
        return last.highest
    if keyed:
        raise OptionError(f"The model follows {name} by {keyed[0].key}. Pass that as --key.")
    overlaps_first_fit = bool(marks) and marks[0] in earlier
    # A --where that the first fit did not have is the user's way to select the new rows.
    if overlaps_first_fit and (not new.where or marks[0].where):
        raise OptionError(
            f"The model has no growing key by which to tell the new rows of {name} from the old. "
            "Select them with --where, or name a different view that holds only new rows."
        )
    return None  # a staging table, or a condition such as "day = current_date", used again


def _furthest(marks: list[Mark], table: Table) -> Mark:
    """The mark with the highest key. Of equals, one with no condition."""
    if not isinstance(table, View) or all(isinstance(mark.highest, int) for mark in marks):
        return max(marks, key=lambda mark: (mark.highest, not mark.where))
    # The text of a time does not sort as the time does, so the database compares them.
    marks = sorted(marks, key=lambda mark: not mark.where)
    keys = table.database.restated_keys(table.key[0], [mark.highest for mark in marks])
    place = table.place_of_highest([restored(key) for key in keys]) if len(keys) > 1 else 0
    return replace(marks[place], highest=keys[place])


def _overlap(a: str | None, b: str | None) -> bool:
    """Two different conditions are taken to select different rows."""
    if not a or not b:
        return True
    return "".join(a.split()) == "".join(b.split())
