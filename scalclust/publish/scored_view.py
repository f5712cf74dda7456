"""The columns and the SELECT of a published view."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from scalclust.databases import View, scoring_for
from scalclust.databases.label_shape import CLUSTER_ID
from scalclust.databases.publisher import NewView, Publisher
from scalclust.databases.relation import RelationName
from scalclust.databases.scoring import Query
from scalclust.databases.writer import Writer
from scalclust.errors import OptionError
from scalclust.labels.columns import beside_labels
from scalclust.models.predictor import Predictor
from scalclust.publish.scoring import restricted, scoring_steps
from scalclust.table import Column, match_name

# The source's alias in a published view. It marks the view as ours, as not all can have a comment.
_ALIAS = "scalclust_published"
_LIMITED_ALIAS = f"{_ALIAS}_kept"  # says also that --keep chose the columns
_MARK = re.compile(rf"\b({_ALIAS}|{_LIMITED_ALIAS})[\"`]?\.")
_ALL = "*"


class HeldView(NamedTuple):
    """The view that has the name now."""

    named: RelationName
    columns: list[str]
    is_ours: bool
    is_limited: bool

    @classmethod
    def read(cls, publisher: Publisher, named: RelationName) -> "HeldView":
        # Our select list comes first, so the mark of a published source cannot mislead.
        mark = _MARK.search(publisher.definition(named))
        is_limited = bool(mark and mark[1] == _LIMITED_ALIAS)
        return cls(named, publisher.view_columns(named), bool(mark), is_limited)

    @property
    def score(self) -> str | None:
        """The name of its distance or probability, which follows the id."""
        if not self.is_ours or CLUSTER_ID not in self.columns[:-1]:
            return None
        return self.columns[self.columns.index(CLUSTER_ID) + 1]


def scored_view(
    publisher: Publisher,
    predictor: Predictor,
    rows: View,
    keep: Sequence[str] | None,
    held: HeldView | None,
) -> NewView:
    predictor.layout.fields(rows)  # raises if the source does not suit the model
    writer, score = publisher.writer, predictor.score_name
    chosen = _chosen(rows, keep, held, score)
    alias = _ALIAS if chosen is None else _LIMITED_ALIAS
    new_names = {column.name: name for name, column in beside_labels(rows.columns, score).items()}
    shown = {
        new_names[column.name]: f"{alias}.{writer.quote(column.name)}"
        for column in chosen or rows.columns
    }

    renamed = _renamed(rows, held, score, new_names) if held else {}
    order = [*shown, CLUSTER_ID, score]
    if held and (publisher.fixes_column_order or publisher.needing(held.named)):
        order = _in_held_order(order, [renamed.get(name, name) for name in held.columns], score)

    scoring = scoring_for(writer.dialect.name)
    fitted = predictor.layout.inputs
    inputs = {each.name: rows.column_as_fitted(each.name, each.type_name) for each in fitted}
    steps = scoring_steps(scoring, predictor, inputs, alias)
    labels_at = order.index(CLUSTER_ID)
    first = ", ".join(f"{shown[name]} AS {writer.quote(name)}" for name in order[:labels_at])
    outputs = {CLUSTER_ID: steps.cluster_id, score: steps.score}
    outputs |= {writer.quote(name): shown[name] for name in order[labels_at + 2 :]}
    source = _from_item(writer, rows)
    input_names = [column.name for column in inputs.values()]
    query = Query(f"{source} AS {alias}", alias, first, input_names, steps.stages, outputs)
    return NewView(scoring.select(query), order, renamed)


def _renamed(rows: View, held: HeldView, score: str, new_names: dict[str, str]) -> dict[str, str]:
    """A new score takes its name from any column that had it, and gives the old one back."""
    if not held.score or held.score == score:
        return {}
    displaced = {
        name: new_names.get(name, f"source_{name}")
        for name in held.columns
        if name.casefold() == score
    }
    restored = {
        name: column.name
        for name, column in beside_labels(rows.columns, held.score).items()
        if name in held.columns and column.name.casefold() == held.score
    }
    return displaced | {held.score: score} | restored


def _from_item(writer: Writer, rows: View) -> str:
    named, where = rows.relation.named, rows.source.where
    if named is None:
        return restricted(rows.relation.sql, where, is_named=False)
    indirect = writer.dialect.indirect(named.schema, named.name)
    return restricted(indirect or writer.sql(named), where, is_named=not indirect)


def _chosen(
    rows: View, keep: Sequence[str] | None, held: HeldView | None, score: str
) -> list[Column] | None:
    """The source's columns to show, or None for all that it has."""
    if keep is None:
        return _chosen_before(rows, held) if held and held.is_limited else None
    known = [column.name for column in rows.columns]
    if _ALL in keep and _ALL not in known:
        return None
    # The labels are always shown, so naming them does no harm.
    wanted = [name for name in keep if name not in (CLUSTER_ID, score) or match_name(name, known)]
    if not wanted:
        raise OptionError("--keep needs at least one of the source's columns, such as its key.")
    return list({column.name: column for column in map(rows.column, wanted)}.values())


def _chosen_before(rows: View, held: HeldView) -> list[Column]:
    """Columns that were hidden stay hidden, and so do those that the source has gained."""
    by_old_name = beside_labels(rows.columns, held.score or CLUSTER_ID)
    chosen = [by_old_name[name] for name in held.columns if name in by_old_name]
    if not chosen:
        raise OptionError(
            f"{held.named.name} was published with --keep, and those columns cannot be found. "
            "Name them with --keep, or show all with --keep '*'."
        )
    return chosen


def _in_held_order(names: list[str], held: list[str], score: str) -> list[str]:
    """New columns go last, where a view that others depend on can take them."""
    order = [name for name in held if name in names]
    order += [name for name in names if name not in order]
    labels_at = order.index(CLUSTER_ID)
    # The select list begins with a column of the source, and has the labels side by side.
    return order if labels_at and order[labels_at + 1 : labels_at + 2] == [score] else names
