"""Put a model in the database, as catalog rows and a view that scores, and take it out again.

Everything that can be checked is checked first, without writing. The view and the catalog then
change in one transaction, as far as the database allows.
"""

from dataclasses import replace

from scalclust.databases import View, open_writer, scoring_for
from scalclust.databases.label_shape import CLUSTER_ID
from scalclust.databases.relation import RelationName
from scalclust.databases.scoring import Query
from scalclust.databases.writer import Writer
from scalclust.errors import OptionError, WriteError
from scalclust.labels.columns import beside_labels
from scalclust.models.predictor import Predictor
from scalclust.publish.catalog import Catalog
from scalclust.publish.scoring import restricted, scoring_steps
from scalclust.settings import suggestion
from scalclust.source import Source
from scalclust.store.account import Account
from scalclust.table import match_name

# The source's alias in a published view. It marks the view as ours, as not all can have a comment.
_ALIAS = "scalclust_published"


def publish(
    account: Account, source: Source, name: str, *, overwrite: bool, dry_run: bool
) -> list[str]:
    """Returns the SQL."""
    if source.file:
        raise OptionError("A file cannot have a view. Name a table with --dsn and --view.")
    with open_writer(source, dry_run=dry_run) as writer:
        with writer.looking():
            rows = View(writer.database, source)
            catalog, model, view = _locate(writer, name)
            held = writer.lookup(view)
            if held:
                _check_replaceable(writer, held, rows, overwrite)
            select = _select(writer, account.predictor, rows, held)
            # Some databases accept a view that cannot run.
            writer.database.execute(f"SELECT 1 FROM ({select}) AS scored LIMIT 0")
        with writer.transaction():
            catalog.create_missing()
            writer.put_view(held or view, select, exists=held is not None)
            if not held:
                writer.made(f"DROP VIEW {writer.sql(view)}")
            catalog.remove(model)
            catalog.add(model, account, source.view)
        return writer.statements


def unpublish(source: Source, name: str, *, dry_run: bool) -> list[str]:
    """Returns the SQL. The catalog tables stay, with their grants."""
    with open_writer(source, dry_run=dry_run) as writer:
        with writer.looking():
            catalog, model, view = _locate(writer, name)
            held = writer.lookup(view)
            ours = held if held and _ALIAS in writer.definition(held) else None
        if model not in catalog.models and not ours:
            raise WriteError(
                f"No model is published as {name!r}. {suggestion(model, catalog.models)}"
            )
        with writer.transaction():
            if ours:
                writer.run(f"DROP VIEW {writer.sql(ours)}")
            catalog.remove(model)
        return writer.statements


def _locate(writer: Writer, name: str) -> tuple[Catalog, str, RelationName]:
    """The catalog, the model's name in it, and its view."""
    place = writer.place(name)
    catalog = Catalog(writer, place.schema)
    # Names that differ only in case would share one view in some databases.
    published = match_name(place.name, catalog.models)
    model = published[0] if published else place.name
    view = replace(place, name=f"{model}_scored", is_table=False)
    writer.check_name(view.name)
    return catalog, model, view


def _check_replaceable(writer: Writer, held: RelationName, rows: View, overwrite: bool) -> None:
    if held == rows.relation.named:
        raise OptionError(f"{held.name} is the source itself. Publish under another --name.")
    if held.is_table:
        raise WriteError(f"{held.name} is a table. Drop it, or publish under another --name.")
    if not overwrite and _ALIAS not in writer.definition(held):
        raise WriteError(
            f"The view {held.name} exists, and scalclust did not create it. "
            "Publish under another --name, or replace it with --overwrite."
        )


def _select(writer: Writer, predictor: Predictor, rows: View, held: RelationName | None) -> str:
    """The view's SELECT. `held` is the view that it will replace, if any."""
    predictor.layout.fields(rows)  # raises if the source does not suit the model
    quote, named = writer.quote, rows.relation.named
    scoring = scoring_for(writer.dialect.name)
    fitted = predictor.layout.inputs
    columns = {each.name: rows.column_as_fitted(each.name, each.type_name) for each in fitted}
    steps = scoring_steps(scoring, predictor, columns, _ALIAS)
    relation = writer.sql(named) if named else rows.relation.sql
    indirect = writer.dialect.indirect(named.schema, named.name) if named else None
    source = restricted(
        indirect or relation, rows.source.where, is_named=bool(named and not indirect)
    )

    kept = beside_labels(rows.columns, predictor.score_name)
    before_labels = {name: f"{_ALIAS}.{quote(column.name)}" for name, column in kept.items()}
    outputs = {CLUSTER_ID: steps.cluster_id, predictor.score_name: steps.score}
    # Columns that the source has gained go last, where a view that others depend on can take them.
    fixed = writer.fixed_columns(held) if held else []
    gained = [name for name in kept if fixed and name not in fixed]
    for name in gained:
        if len(before_labels) > 1:  # the select list cannot be empty
            outputs[quote(name)] = before_labels.pop(name)
    listed = ", ".join(f"{sql} AS {quote(name)}" for name, sql in before_labels.items())
    inputs = [column.name for column in columns.values()]
    query = Query(f"{source} AS {_ALIAS}", _ALIAS, listed, inputs, steps.stages, outputs)
    return scoring.select(query)
