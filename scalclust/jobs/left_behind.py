"""Published views that go on scoring by an earlier model, when a newer one takes its place."""

import math
from contextlib import suppress

from scalclust.databases import View, open_writer
from scalclust.databases.publisher import Publisher, publisher_for
from scalclust.databases.relation import RelationName, typed_name
from scalclust.errors import ScalclustError
from scalclust.labels.advice import UNSAVED, command
from scalclust.labels.provenance import NOTES, QUERY, VIEW, Notes, Provenance, source_name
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
            relations = writer.database.catalog()
        schemas = {each.schema for each in relations if each.name == MODELS}
        if not schemas:
            return []
        with writer.looking():
            own_source = source_name(View(writer.database, source))
        new = Provenance("", "", VIEW, own_source, model, *account.fitted.identity)
        noted = {each.schema for each in relations if each.name == NOTES}
        for schema in sorted(schemas, key=str):
            notes = Notes(publisher, schema).held if schema in noted else []
            by_view = {each.target: each for each in notes if each.kind == VIEW}
            for view in relations:
                if view.schema != schema or view.is_table or not view.name.endswith(VIEW_SUFFIX):
                    continue
                place = RelationName(schema, view.name.removesuffix(VIEW_SUFFIX), is_table=False)
                note = by_view.get(view.name)
                if note and _is_behind(note, new, replaced_labels):
                    warnings.append(_warning(place, note.source, new, source))
                elif not note and _looks_behind(publisher, place, account, source):
                    warnings.append(_warning(place, own_source, new, source))
    return warnings


def _is_behind(view: Provenance, new: Provenance, replaced_labels: Provenance | None) -> bool:
    """A view of another model of the same rows is not behind."""
    if view.fingerprint == new.fingerprint:
        return False
    if replaced_labels and replaced_labels.fingerprint == view.fingerprint:
        return replaced_labels.source == new.source
    if not (view.model and new.model) or without_version(view.model) != without_version(new.model):
        return False
    # Jobs in containers may all have one path for their models.
    return view.source == new.source or view.numbering == new.numbering


def _looks_behind(
    publisher: Publisher, place: RelationName, account: Account, source: Source
) -> bool:
    """With no note, the catalog tells: it has the same source and columns, but another error."""
    models, centres = (
        publisher.sql(RelationName(place.schema, name, True)) for name in (MODELS, CENTERS)
    )
    is_it = f"model = {publisher.literal(place.name)}"
    with suppress(ScalclustError), publisher.looking():
        published = publisher.ask(f"SELECT source, sse FROM {models} WHERE {is_it}")
        columns = publisher.ask(f"SELECT DISTINCT column_name FROM {centres} WHERE {is_it}")
        about = overview(account)
        if {name for (name,) in columns} != set(about["columns"]):
            return False
        return any(
            view == source.view and not math.isclose(sse or 0, about["sse"], rel_tol=1e-9)
            for view, sse in published
        )
    return False


def _warning(place: RelationName, view_source: str, new: Provenance, source: Source) -> str:
    words = ["publish", new.model or UNSAVED, "--name", typed_name(place)]
    if view_source != new.source and not view_source.startswith(QUERY):
        words += ["--view", view_source]
    return (
        f"The view {place.name}{VIEW_SUFFIX} still scores by an earlier model. "
        f"Bring it up to date with `{command(source, *words)}`."
    )
