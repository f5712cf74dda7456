"""--where on a file: an in-memory DuckDB tests one block of rows at a time."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from scalclust.arrow import array_from_numpy
from scalclust.errors import SourceError
from scalclust.settings import suggestion
from scalclust.table import Column

_ROW = "scalclust_row"
_BLOCK = "scalclust_block"


class RowFilter:
    def __init__(self, where: str, columns: Sequence[Column]) -> None:
        import duckdb

        self._where = where
        self._known = [column.name for column in columns]
        # Only what the condition may name is converted, so other columns cannot make it fail.
        self.columns = [column for column in columns if _mentions(where, column.name)]
        self._connection = duckdb.connect(
            config={
                "autoinstall_known_extensions": False,
                "python_enable_replacements": False,
                "threads": 1,
            }
        )
        self._connection.execute("SET TimeZone = 'UTC'")

    def matches(self, arrays: Sequence[pa.Array], rows: int) -> pa.Array:
        """The positions of the rows that meet the condition; `arrays` follow `self.columns`."""
        import duckdb

        names = [_ROW, *(column.name for column in self.columns)]
        block = pa.Table.from_arrays([array_from_numpy(np.arange(rows)), *arrays], names)
        # The line break ends a trailing comment.
        query = f"SELECT {_ROW} FROM {_BLOCK} WHERE ({self._where}\n) ORDER BY 1"
        try:
            self._connection.register(_BLOCK, block)
            return self._connection.sql(query).to_arrow_table().column(0).combine_chunks()
        except duckdb.Error as error:
            raise SourceError(self._explain(str(error))) from error

    def close(self) -> None:
        self._connection.close()

    def _explain(self, message: str) -> str:
        if unknown := re.search(r'Referenced column "(.+?)" (was )?not found', message):
            hint = suggestion(unknown[1], self._known)
            return f"--where names {unknown[1]!r}, which is not a column. {hint}"
        cause = message.partition("\n")[0].rstrip(".!")
        return f"--where failed: {cause}. On a file, write it in DuckDB's SQL."


def _mentions(where: str, name: str) -> bool:
    spelled = re.escape(name.replace('"', '""'))
    return bool(re.search(rf"(?<!\w)({spelled}(?!\w)|columns\s*\()", where, re.IGNORECASE))
