"""Published views and labels that stay with an earlier model, when a newer one takes its place."""

import math
from contextlib import suppress
from dataclasses import replace

from scalclust.databases import View, open_writer
from scalclust.databases.publisher import Publisher, publisher_for
from scalclust.databases.relation import RelationName, typed_name
from scalclust.errors import ScalclustError
from scalclust.labels.advice import UNSAVED, command
from scalclust.labels.provenance import COLUMN, NOTES, QUERY, VIEW, Notes, Provenance
from scalclust.publish.catalog import CENTERS, MODELS
from scalclust.publish.publishing import VIEW_SUFFIX
from scalclust.source import Source
from scalclust.store.account import Account
from scalclust.store.model_names import without_version
from scalclust.store.overview import overview


def views_left_behind(
    account: Account, model: str | None, source: Source, replaced_labels: Provenance | None = None
) -> list[str]:
    """A warning for each. The work is done by now, so a failure to look is no error."""
    warnings = []
    with suppress(ScalclustError), open_writer(source, dry_run=True) as writer:
        publisher = publisher_for(writer)
        with writer.looking():
            views = _scored_views(writer.database.catalog())
            if not views:
                return []
            rows = View(writer.database, source)
        new = Provenance.of(VIEW, "", "", rows, model, account.fitted)
        notes = {
            (schema, note.target): note
            for schema in {view.schema for view in views}
            for note in Notes(publisher, schema).read(kind=VIEW)
        }
        for view in views:
            note = notes.get((view.schema, view.name))
            if note and _is_behind(note, new, replaced_labels):
                warnings.append(_warning(view, note.source, new, source))
            elif not note and _looks_behind(publisher, view, account, rows):
                warnings.append(_warning(view, new.source, new, source))
    return warnings


def labels_left_behind(account: Account, model: str, source: Source) -> list[str]:
    """A warning for each table or column that an earlier version wrote for the same source."""
    warnings = []
    with suppress(ScalclustError), open_writer(source, dry_run=True) as writer:
        with writer.looking():
            relations = writer.database.catalog()
            rows = View(writer.database, source)
        new = Provenance.of(VIEW, "", "", rows, model, account.fitted)
        for schema in [each.schema for each in relations if each.name == NOTES]:
            tables = {each.name for each in relations if each.schema == schema and each.is_table}
            for note in Notes(publisher_for(writer), schema).read():
                if _still_exists(note, tables, rows) and _is_of_earlier_version(note, new):
                    warnings.append(_about_labels(schema, note, model, source))
    return warnings


def _still_exists(labels: Provenance, tables: set[str], rows: View) -> bool:
    """A note outlives its target."""
    if labels.kind == COLUMN:
        return any(column.name == labels.column_name for column in rows.columns)
    return labels.kind != VIEW and labels.target in tables


def _is_of_earlier_version(labels: Provenance, new: Provenance) -> bool:
    is_same_name = without_version(labels.model or "") == without_version(new.model or "")
    return is_same_name and labels.source == new.source and labels.fingerprint != new.fingerprint


def _about_labels(schema: str | None, labels: Provenance, model: str, source: Source) -> str:
    if labels.kind == COLUMN:
        name = f"{labels.target}.{labels.column_name}"
        target = ["--label-column", labels.column_name]
    else:
        name = labels.target
        target = ["--label-table", typed_name(RelationName(schema, name, is_table=True))]
    return (
        f"{name} still has the labels of an earlier model. Drop it if nothing reads it, or bring "
        f"it up to date with `{command(source, 'label', model, *target)}`."
    )


def _scored_views(relations: list[RelationName]) -> list[RelationName]:
    """By their names, and a catalog beside them."""
    schemas = {each.schema for each in relations if each.name == MODELS}
    views = [each for each in relations if each.schema in schemas and not each.is_table]
    return [view for view in views if view.name.endswith(VIEW_SUFFIX)]


def _is_behind(view: Provenance, new: Provenance, replaced_labels: Provenance | None) -> bool:
    """A view of another model of the same rows is not behind."""
    if view.fingerprint == new.fingerprint:
        return False
    labels = replaced_labels
    if (
        labels
        and labels.fingerprint == view.fingerprint
        and labels.source == view.source == new.source
    ):
        return True
    if not (view.model and new.model) or without_version(view.model) != without_version(new.model):
        return False
    # Jobs in containers may all have one path for their models.
    return view.source == new.source or view.numbering == new.numbering


def _looks_behind(publisher: Publisher, view: RelationName, account: Account, rows: View) -> bool:
    """With no note, the catalog tells: it has the same source and columns, but another error."""
    source = rows.relation.named
    if source is None:
        return False
    models = publisher.sql(RelationName(view.schema, MODELS, is_table=True))
    centres = publisher.sql(RelationName(view.schema, CENTERS, is_table=True))
    is_it = f"model = {publisher.literal(view.name.removesuffix(VIEW_SUFFIX))}"
    with suppress(ScalclustError), publisher.looking():
        published = dict(publisher.ask(f"SELECT source, sse FROM {models} WHERE {is_it}"))
        if rows.source.view not in published:
            return False
        # The catalog has the source's name as it was typed, which elsewhere means another table.
        if view.schema != source.schema and not _may_read(publisher, view, source):
            return False
        columns = publisher.ask(f"SELECT DISTINCT column_name FROM {centres} WHERE {is_it}")
        about = overview(account)
        is_alike = {name for (name,) in columns} == set(about["columns"])
        return is_alike and not math.isclose(published[rows.source.view] or 0, about["sse"])
    return False


def _may_read(publisher: Publisher, view: RelationName, source: RelationName) -> bool:
    definition = publisher.definition(view)
    # Where each schema is a database of its own, a definition names the schema of every table.
    if publisher.writer.dialect.qualified(view.schema, source.name) in definition:
        return False
    return source.name in definition


def _warning(view: RelationName, view_source: str, new: Provenance, source: Source) -> str:
    name = typed_name(replace(view, name=view.name.removesuffix(VIEW_SUFFIX)))
    words = ["publish", new.model or UNSAVED, "--name", name]
    if view_source != new.source and not view_source.startswith(QUERY):
        words += ["--view", view_source]
    return (
        f"The view {view.name} still scores by an earlier model. "
        f"Bring it up to date with `{command(source, *words)}`."
    )
