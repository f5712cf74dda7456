"""The catalog tables. They hold aggregates only, and their columns are a public contract."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import numpy as np

from scalclust.databases.relation import RelationName
from scalclust.databases.writer import Writer
from scalclust.errors import WriteError
from scalclust.features.layout import DATED, Input
from scalclust.models.profiles import own_units, unit_size
from scalclust.models.result import Result
from scalclust.store.overview import overview
from scalclust.store.run import Run
from scalclust.table import Kind

# Stored with each model. A release that changes the tables raises it, and migrates older ones.
FORMAT_VERSION = 1
MODELS, CLUSTERS, CENTERS = "scalclust_models", "scalclust_clusters", "scalclust_centers"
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
Row = tuple[Any, ...]


class Catalog:
    """The three tables of one schema."""

    def __init__(self, writer: Writer, schema: str | None) -> None:
        self.writer = writer
        self.tables = {name: RelationName(schema, name, True) for name in _COLUMNS}
        self.present = [name for name, table in self.tables.items() if writer.lookup(table)]
        self.models = self._models()

    def _models(self) -> list[str]:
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
        if foreign := [name for name in held if not held[name] >= set(_COLUMNS[name])]:
            raise WriteError(
                f"The table {foreign[0]} is not scalclust's. "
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
                columns = ", ".join(f"{c} {t.format(**types)}" for c, t in _COLUMNS[name].items())
                writer.create_catalog_table(table, columns + _KEYS.get(name, ""))
                writer.made(f"DROP TABLE {writer.sql(table)}")

    def remove(self, model: str) -> None:
        for name in self.present:
            table, literal = self.writer.sql(self.tables[name]), self.writer.dialect.literal(model)
            self.writer.run(f"DELETE FROM {table} WHERE model = {literal}")

    def add(self, model: str, run: Run, source: str | None) -> None:
        about, now = overview(run), datetime.now(UTC).strftime("%Y-%m-%d %H:%M:%S")
        facts = (about["algorithm"], about["k"], source, about["rows_used"], about["sse"], now)
        self._insert(MODELS, [(model, FORMAT_VERSION, *facts)])
        clusters = about["clusters"]
        self._insert(
            CLUSTERS, [(model, c["id"], c["size"], c["share"], c["description"]) for c in clusters]
        )
        self._insert(
            CENTERS,
            [
                (model, cluster["id"], each.name, *row)
                for index, cluster in enumerate(clusters)
                for each in run.fitted.geometry.layout.inputs
                for row in _centre_rows(run.fitted, index, each, cluster["center"][each.name])
            ],
        )

    def _insert(self, name: str, rows: list[Row]) -> None:
        into = f"{self.writer.sql(self.tables[name])} ({', '.join(_COLUMNS[name])})"
        for start in range(0, len(rows), _ROWS_PER_INSERT):
            part = rows[start : start + _ROWS_PER_INSERT]
            values = ",\n".join(f"({', '.join(map(self._literal, row))})" for row in part)
            self.writer.run(f"INSERT INTO {into} VALUES\n{values}")

    def _literal(self, value: Any) -> str:
        is_unknown = isinstance(value, float) and not math.isfinite(value)
        return self.writer.dialect.literal(None if is_unknown else value)


def _centre_rows(result: Result, index: int, column: Input, centre: Any) -> Iterator[Row]:
    """Kind, element, value, and the mean and spread in the cluster and overall."""
    layout = result.geometry.layout
    span, figures = layout.spans[column.name], []
    for summary in (result.clusters[index : index + 1], result.geometry.overall):
        mean, spread = summary.mean[0, span], np.sqrt(summary.variance[0, span])
        if not column.categorical:
            unit = unit_size(column, mean)
            mean = mean * unit if column.kind in DATED else own_units(column, mean)
            mean, spread = np.where(layout.seen[span], [mean, spread * unit], np.nan)
        figures += [mean.tolist(), spread.tolist()]
    for place, row in enumerate(zip(*figures, strict=True)):
        if column.categorical:
            yield "category", None, layout.features[span[place]].part, *row
        elif column.kind in DATED:
            yield "date", None, None if centre is None else str(centre), *row
        else:
            yield "number", place + 1 if column.kind is Kind.VECTOR else None, None, *row
