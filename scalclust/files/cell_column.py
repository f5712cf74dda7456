"""One column of text cells, in each of the forms that it can be asked for."""

from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from scalclust.arrow import present
from scalclust.errors import DataError
from scalclust.files import cells as text
from scalclust.files.conventions import Conventions
from scalclust.files.dates import DateParser
from scalclust.files.inference import BOOLEAN
from scalclust.files.numbers import WHOLE, NumberParser
from scalclust.table import Column, Kind

_NUMERIC = (Kind.INTEGER, Kind.FLOAT)
_TEMPORAL = (Kind.DATE, Kind.TIMESTAMP)
# Codes, phone numbers, and more digits than a double keeps.
_NOT_A_DOUBLE = r"-?0\d.*|\+\d+|-?\d{16,}.*|-?[0.,]*[1-9][.,]?(?:\d[.,]?){17,}"


class CellColumn:
    def __init__(
        self,
        column: Column,
        conventions: Conventions,
        *,
        unit: str,
        decimal_mark: str | None,
        date_order: str | None,
        holds_codes: bool,
    ) -> None:
        self._column = column
        self._holds_codes = holds_codes
        settle_mark = partial(conventions.decimal_mark, column.name, unit)
        self._numbers = NumberParser(unit, decimal_mark, settle_mark)
        self._dates = DateParser(date_order, partial(conventions.date_order, column.name))

    def measures(self, cells: pa.Array) -> tuple[pa.Array, int]:
        """Doubles, booleans or timestamps, and the number of cells that are not that."""
        if self._column.kind in _TEMPORAL:
            return self._dates.parse(cells)
        if self._column.kind is not Kind.BOOLEAN:
            return self._numbers.parse(cells)
        cells = text.without_missing(cells)
        flags = text.keep(cells, text.matching(cells, f"{BOOLEAN}|[01]")).cast(pa.bool_())
        return flags, text.count(cells) - text.count(flags)

    def categories(self, cells: pa.Array) -> pa.Array:
        """Text, with one spelling for what is plainly the same value."""
        if self._column.kind is Kind.TEXT:
            return text.composed(text.without_nulls(cells, except_na=self._holds_codes))
        cells = text.without_missing(cells)
        if self._column.kind is Kind.BOOLEAN:
            return pc.ascii_lower(cells)
        if self._column.kind in _NUMERIC and text.may_hold(cells, b".,"):
            try:
                numbers = self._numbers.respell(cells)
            except DataError:
                return cells
            return pc.coalesce(text.replace(numbers, r"\.0*$", ""), cells)
        return cells

    def integers(self, cells: pa.Array) -> pa.Array:
        cells = text.without_missing(cells)
        if (integers := self._exact_integers(cells)) is not None:
            return integers
        wrong = present(cells) & ~text.matching(cells, r"[-+]?\d{1,18}")
        raise DataError(
            f"Column {self._column.name!r} holds {text.first(cells, wrong)!r}, "
            "which is not a 64-bit integer. Correct it, or choose another column."
        )

    def comparable(self, cells: pa.Array) -> pa.Array:
        """Values for --where, in which long integers are exact and stray cells are NULL."""
        if self._column.kind is Kind.TEXT:
            return self.categories(cells)
        if self._column.kind is Kind.INTEGER:
            integers = self._exact_integers(text.without_missing(cells))
            if integers is not None:
                return integers
        values = self.measures(cells)[0]
        if values.type == pa.float64():
            return text.keep(values, ~text.to_mask(pc.is_nan(values)))
        return values

    def native_types(self, is_key: bool) -> list[pa.DataType]:
        """The types besides text that `native` may give, best first."""
        if self._column.kind in _NUMERIC and not self._numbers.unit:
            # As doubles, the keys 1.1 and 1.10 would be one.
            whole = [pa.int64()] if self._column.kind is Kind.INTEGER else []
            return whole if is_key else [*whole, pa.float64()]
        if self._column.kind in _TEMPORAL:
            return [pa.date32(), pa.timestamp("us")]
        return [pa.bool_()] if self._column.kind is Kind.BOOLEAN else []

    def fits(self, cells: pa.Array, arrow_type: pa.DataType) -> bool:
        """Whether `native` gives every cell as this type and loses nothing."""
        try:
            spelled, values = self._spell_and_cast(cells, arrow_type)
        except DataError:
            return False
        if values is None:
            return False
        if arrow_type == pa.int64():
            return bool(values.cast(pa.string()).equals(spelled))
        return arrow_type != pa.float64() or not text.matching(spelled, _NOT_A_DOUBLE).any()

    def native(self, cells: pa.Array, arrow_type: pa.DataType) -> pa.Array | None:
        """The values as text or as a type that fits; None if it does not."""
        if arrow_type == pa.string():
            return text.trim(cells)
        return self._spell_and_cast(cells, arrow_type)[1]

    def _spell_and_cast(
        self, cells: pa.Array, arrow_type: pa.DataType
    ) -> tuple[pa.Array, pa.Array | None]:
        is_double = arrow_type == pa.float64()
        values = self._numbers.parse_plain(cells) if is_double else text.try_cast(cells, arrow_type)
        if values is not None:
            return cells, values
        cells = text.without_missing(cells)
        spelled = self._numbers.respell(cells) if is_double else cells
        if text.count(spelled) < text.count(cells):
            return cells, None
        return spelled, text.try_cast(spelled, arrow_type)

    def _exact_integers(self, cells: pa.Array) -> pa.Array | None:
        if self._numbers.unit or text.matching(cells, WHOLE).sum() < text.count(cells):
            numbers = text.replace(self._numbers.respell(cells), r"\.0*$", "")
            if text.count(numbers) < text.count(cells):
                return None
            cells = numbers
        return text.try_cast(pc.utf8_ltrim(cells, "+"), pa.int64())
