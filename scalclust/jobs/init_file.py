"""The starting centres of --init."""

from dataclasses import replace

import numpy as np

from scalclust import limits
from scalclust.engine.reference import Reference
from scalclust.errors import DataError, OptionError
from scalclust.features import encoding
from scalclust.features.admission import grown
from scalclust.features.layout import Layout
from scalclust.table import Table, match_name


def read_centres(file: Table, layout: Layout) -> Reference:
    """Columns of the file that the layout lacks, such as a cluster number, are passed over."""
    known = [column.name for column in file.columns]
    for each in layout.inputs:
        if not match_name(each.name, known):
            raise OptionError(
                f"The --init file has no column {each.name!r}. "
                "Add it, or leave it out of --columns."
            )
    layout = replace(layout, nulls="mean")
    parts = []
    count = 0
    for batch in file.read(layout.fields(file)):
        values = encoding.prepare(layout, batch)
        if values.missing is not None:
            row, feature = np.argwhere(values.missing)[0]
            raise DataError(
                f"Centre {count + row + 1} of the --init file has no number for "
                f"{layout.features[feature].column!r}. Give every centre a value."
            )
        count += len(batch)
        if count > limits.MAX_K:
            raise OptionError(
                f"The --init file has more than {limits.MAX_K:,} rows. Give one for each cluster."
            )
        layout = grown(layout, values, limits.MAX_CATEGORIES)
        parts.append(values)
    if not count:
        raise DataError("The --init file has no rows. Give one for each cluster.")
    # Only now, when the layout has every value of the categories.
    encoded = [rows for values in parts for _, rows in encoding.encode(layout, values)]
    centres = np.concatenate(encoded)
    return Reference(list(range(count)), layout.features, centres, inputs=layout.inputs)
