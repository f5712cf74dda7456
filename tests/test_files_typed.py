"""Parquet files and workbooks, whose values have types of their own."""

import sys
import zipfile
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from scalclust.errors import OptionError, SourceError
from scalclust.files import open_file
from scalclust.source import Source
from scalclust.table import Field, Form, Kind

DAY = 86_400


def read(table, form, *names):
    batches = list(table.read([Field(table.column(name), form) for name in names]))
    if form is Form.NUMBER:
        return np.concatenate([batch.numbers for batch in batches])
    return [value for batch in batches for value in batch.arrays[0].to_pylist()]


@pytest.fixture
def parquet(tmp_path):
    columns = {
        "id": [2**62 + 1, 2, 3],
        "price.net": [Decimal("0.10"), None, Decimal("2.35")],
        "day": [date(1970, 1, 2), date(1970, 1, 3), None],
        "flag": [True, False, None],
        "colour": pa.array(["red", "NA", None]).dictionary_encode(),
        "vector": [None, [1.0, 2.0], [3.0, 4.0]],
        "blob": [b"\xff", None, b"\x01"],
        "__index_level_0__": [7, 8, 9],
    }
    pq.write_table(pa.table(columns), tmp_path / "rows.parquet", row_group_size=2)
    return tmp_path / "rows.parquet"


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


def test_parquet_in_every_form(parquet):
    table = open_file(Source(file=parquet, key="ID"))
    assert table.estimate_rows() == 3
    assert table.key == (table.column("id"),)
    assert_array_equal(
        read(table, Form.NUMBER, "price.net", "day", "flag"),
        [[0.1, DAY, 1], [np.nan, 2 * DAY, 0], [2.35, np.nan, np.nan]],
    )
    assert read(table, Form.INTEGER, "id") == read(table, Form.NATIVE, "id") == [2**62 + 1, 2, 3]
    assert read(table, Form.TEXT, "colour") == ["red", "NA", None]
    assert read(table, Form.TEXT, "flag") == ["true", "false", None]
    assert read(table, Form.TEXT, "blob") == ["ff", None, "01"]
    assert read(table, Form.NATIVE, "row_id") == [7, 8, 9]
    assert table.vector_width(table.column("vector")) == 2


def test_parquet_with_where(parquet):
    with open_file(Source(file=parquet, where="colour = 'NA' OR \"price.net\" > 1")) as table:
        assert read(table, Form.NATIVE, "id") == [2, 3]
        assert table.estimate_rows() is None


def test_the_format_is_told_from_the_content(parquet, workbook):
    for path in (parquet, workbook(only=[["id"], [1], [2], [3]])):
        table = open_file(Source(file=path.rename(path.with_suffix(".csv"))))
        assert read(table, Form.INTEGER, "id")[1:] == [2, 3]


def test_parquet_errors(parquet):
    with pytest.raises(OptionError, match="--decimal"):
        open_file(Source(file=parquet, decimal=","))
    parquet.write_bytes(parquet.read_bytes()[:-20])
    with pytest.raises(SourceError, match="Cannot read"):
        open_file(Source(file=parquet))


def test_a_sheet_with_a_title_a_margin_and_a_total(workbook):
    rows = [
        ["Sales"],
        [],
        [None, "code", "amount", "when", "paid"],
        [None, "007", 1.234, datetime(1970, 1, 2), True],
        [],
        [None, "008", "#DIV/0!", datetime(1970, 1, 2, 12), False],
        [None, "009", "2.5", None, True],
        [None, "Total", 3.734],
    ]
    table = open_file(Source(file=workbook(sales=rows)))
    assert [column.name for column in table.columns] == ["code", "amount", "when", "paid"]
    assert table.column("when").kind is Kind.TIMESTAMP
    assert read(table, Form.NATIVE, "code") == ["007", "008", "009"]
    assert_array_equal(
        read(table, Form.NUMBER, "amount", "when", "paid"),
        [[1.234, DAY, 1], [np.nan, 1.5 * DAY, 0], [2.5, np.nan, 1]],
    )


@pytest.mark.parametrize("decimal", [None, ","])
def test_real_numbers_beside_typed_decimal_commas(workbook, decimal):
    path = workbook(only=[["x"], [1.234], ["1.234,5"], [1e-7]])
    table = open_file(Source(file=path, decimal=decimal))
    assert_array_equal(read(table, Form.NUMBER, "x")[:, 0], [1.234, 1234.5, 1e-7])


def test_the_choice_of_sheet(workbook):
    path = workbook(about=[["Read me"]], north=[["x"], [1], [2]], south=[["x"], [3], [4], [5]])
    table = open_file(Source(file=path))
    assert read(table, Form.INTEGER, "x") == [1, 2]
    assert "'north'" in table.notes[0]
    assert read(open_file(Source(file=path, sheet="South")), Form.INTEGER, "x") == [3, 4, 5]
    with pytest.raises(SourceError, match="Did you mean 'south'"):
        open_file(Source(file=path, sheet="suoth"))


def test_an_archive_is_no_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "rows.zip", "w") as archive:
        archive.writestr("rows.csv", "x\n1\n")
    with pytest.raises(SourceError, match="Unpack"):
        open_file(Source(file=tmp_path / "rows.zip"))


def test_the_missing_extra_is_named(workbook, monkeypatch):
    path = workbook(only=[["x"], [1]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(SourceError, match="its excel extra"):
        open_file(Source(file=path))
