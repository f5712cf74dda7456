"""The catalog: three tables that describe the models published in a schema.

They hold aggregates only, so they can be granted to people who may not see the rows. Their columns
are a public contract, which docs/sql.md describes.
"""

import math
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import numpy as np

from scalclust.databases.relation import RelationName
from scalclust.databases.writer import Writer
from scalclust.engine.summaries import Summaries
from scalclust.errors import WriteError
from scalclust.features.layout import DATED, Input, Layout
from scalclust.models.profiles import own_units, unit_size
from scalclust.models.result import Result
from scalclust.store.account import Account
from scalclust.store.overview import overview
from scalclust.table import Kind

# Stored with each model. A release that changes the tables raises it, and migrates older ones.
FORMAT_VERSION = 1
MODELS, CLUSTERS, CENTERS = "scalclust_models", "scalclust_clusters", "scalclust_centers"
# The names in braces are types that each database spells for itself.
_COLUMNS = {
    MODELS: {
        "model": "{name} NOT NULL",
        "format_version": "INTEGER NOT NULL",
        "algorithm": "{name} NOT NULL",
        "k": "INTEGER NOT NULL",
        "source": "{text}",
        "rows_used": "BIGINT NOT NULL",
        "sse": "{double}",
        "published_at": "{timestamp} NOT NULL",
    },
    CLUSTERS: {
        "model": "{name} NOT NULL",
        "cluster_id": "INTEGER NOT NULL",
        "size": "{double} NOT NULL",
        "share": "{double} NOT NULL",
        "description": "{text} NOT NULL",
    },
    CENTERS: {
        "model": "{name} NOT NULL",
        "cluster_id": "INTEGER NOT NULL",
        "column_name": "{text} NOT NULL",
        "kind": "{name} NOT NULL",
        "element": "INTEGER",
        "value": "{text}",
        "mean": "{double}",
        "std": "{double}",
        "overall_mean": "{double}",
        "overall_std": "{double}",
    },
}
_KEYS = {MODELS: ", PRIMARY KEY (model)", CLUSTERS: ", PRIMARY KEY (model, cluster_id)"}
_ROWS_PER_INSERT = 500
_CatalogRow = tuple[Any, ...]


class Catalog:
    """The three tables of one schema."""

    def __init__(self, writer: Writer, schema: str | None) -> None:
        self.writer = writer
        self.tables = {name: RelationName(schema, name, True) for name in _COLUMNS}
        self.present = [name for name, table in self.tables.items() if writer.lookup(table)]
        self.models = self._models()

    def _models(self) -> list[str]:
        """The names that are published. Raises if the tables are not ours to write."""
        writer = self.writer
        held = {
            name: {column.name for column in writer.database.table_columns(self.tables[name])}
            for name in self.present
        }
        rows = []
        if held.get(MODELS, set()) >= {"model", "format_version"}:
            rows = writer.ask(
                f"SELECT model, format_version FROM {writer.sql(self.tables[MODELS])}"
            )
        if any(version > FORMAT_VERSION for _, version in rows):
            raise WriteError("The catalog was written by a newer scalclust. Upgrade this one.")
        for name, columns in held.items():
            if not columns >= set(_COLUMNS[name]):
                raise WriteError(
                    f"The table {name} is not scalclust's. "
                    "Rename it, or publish in another schema with --name SCHEMA.NAME."
                )
        return [model for model, _ in rows]

    def create_missing(self) -> None:
        writer = self.writer
        types = {
            "name": writer.name_type,
            "text": writer.text,
            "double": writer.dialect.double,
            "timestamp": writer.timestamp,
        }
        for name, table in self.tables.items():
            if name not in self.present:
                columns = [f"{column} {type_}" for column, type_ in _COLUMNS[name].items()]
                definition = ", ".join(columns).format(**types) + _KEYS.get(name, "")
                writer.create_catalog_table(table, definition)
                writer.made(f"DROP TABLE {writer.sql(table)}")

    def remove(self, model: str) -> None:
        literal = self.writer.dialect.literal(model)
        for name in self.present:
            table = self.writer.sql(self.tables[name])
            self.writer.run(f"DELETE FROM {table} WHERE model = {literal}")

    def add(self, model: str, account: Account, source: str | None) -> None:
        about, result = overview(account), account.fitted
        now = datetime.now(UTC).strftime("%Y-%m-%d %H:%M:%S")
        facts = (about["algorithm"], about["k"], source, about["rows_used"], about["sse"], now)
        self._insert(MODELS, [(model, FORMAT_VERSION, *facts)])
        clusters: list[_CatalogRow] = []
        centres: list[_CatalogRow] = []
        for index, cluster in enumerate(about["clusters"]):
            key = (model, cluster["id"])
            clusters.append((*key, cluster["size"], cluster["share"], cluster["description"]))
            for column in result.geometry.layout.inputs:
                rows = _centre_rows(result, index, column, cluster["center"][column.name])
                centres += [(*key, column.name, *row) for row in rows]
        self._insert(CLUSTERS, clusters)
        self._insert(CENTERS, centres)

    def _insert(self, name: str, rows: list[_CatalogRow]) -> None:
        into = f"{self.writer.sql(self.tables[name])} ({', '.join(_COLUMNS[name])})"
        for start in range(0, len(rows), _ROWS_PER_INSERT):
            part = rows[start : start + _ROWS_PER_INSERT]
            values = ",\n".join(f"({', '.join(map(self._literal, row))})" for row in part)
            self.writer.run(f"INSERT INTO {into} VALUES\n{values}")

    def _literal(self, value: Any) -> str:
        is_unknown = isinstance(value, float) and not math.isfinite(value)
        return self.writer.dialect.literal(None if is_unknown else value)


def _centre_rows(result: Result, index: int, column: Input, centre: Any) -> Iterator[_CatalogRow]:
    """For each feature: kind, element, value, then mean and spread in the cluster and overall."""
    layout = result.geometry.layout
    in_cluster = _mean_and_spread(layout, column, result.clusters[index : index + 1])
    overall = _mean_and_spread(layout, column, result.geometry.overall)
    for place, feature in enumerate(layout.spans[column.name]):
        figures = (*in_cluster[place], *overall[place])
        if column.categorical:
            yield "category", None, layout.features[feature].part, *figures
        elif column.kind in DATED:
            yield "date", None, None if centre is None else str(centre), *figures
        else:
            element = place + 1 if column.kind is Kind.VECTOR else None
            yield "number", element, None, *figures


def _mean_and_spread(layout: Layout, column: Input, summary: Summaries) -> list[list[float]]:
    """Of each of the column's features, in its own units. A date's are in days since 1970."""
    span = layout.spans[column.name]
    mean = summary.mean[0, span]
    spread = np.sqrt(summary.variance[0, span])
    figures = np.column_stack([mean, spread])
    if not column.categorical:
        unit = unit_size(column, mean)
        figures[:, 0] = mean * unit if column.kind in DATED else own_units(column, mean)
        figures[:, 1] = spread * unit
        figures[~layout.seen[span]] = np.nan
    return list(figures.tolist())
