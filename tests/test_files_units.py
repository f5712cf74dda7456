"""A row of units below the header, and rows of data that look like one."""

import csv
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import scalclust
from scalclust.files import open_file
from scalclust.source import Source
from scalclust.table import Field, Form

BODY = [f"n{i},{20 + i},{i % 5}.5" for i in range(12)]
UNITS = [
    ",-,-", "-,-,-", ",\u2013,", "---,---,---", ",years,kg", ",kg,kg", "-,kg,kg", ",[m],(USD)",
    ",%,$", ",,°C", ",m2,m/s^2", ",1/s,kg/m³", ",years,$000", ",1000 t,10^3/uL", ",[1],[-]",
    "text,integer,float", "(text),(0-10),(%)", "n/a,years,n/a", ",m,s", ",years",
]  # fmt: skip
GUESSED = ["Name,Age of the buyer,Spend a month", "who,kg,kg", "n3,years,kg", ",furlongs,furlongs"]
DATA = [
    "Al,-,-", "Al,,", ",NA,NA", "M,-,-", "Al,unknown,refused", ",unknown,unknown", "Al,31,kg",
    "Al,(12),(5)", "Al,#DIV/0!,#REF!", ",1,-", "Al,m,m", "Al,n.d.,<LOD", ",000,000",
    ",(blank),(blank)", "Al,lots,lots",
]  # fmt: skip


@pytest.fixture(params=["csv", "xlsx"])
def read(request, tmp_path):
    """The names, the number of rows and the notes."""

    def write_and_read(*lines, **options):
        path = tmp_path / f"rows.{request.param}"
        if request.param == "csv":
            path.write_text("\n".join(lines) + "\n", encoding="utf-8")
        else:
            workbook = openpyxl.Workbook()
            for row in csv.reader(lines):
                workbook.active.append([int(c) if c.isdigit() and c[0] != "0" else c for c in row])
            workbook.save(path)
        with open_file(Source(file=path, **options)) as table:
            batches = table.read([Field(table.columns[-1], Form.NUMBER)])
            rows = len(np.concatenate([batch.numbers for batch in batches]))
            return ",".join(column.name for column in table.columns), rows, list(table.notes)

    return write_and_read


@pytest.mark.parametrize("header_row", [None, 1])
@pytest.mark.parametrize("row", UNITS)
def test_units_are_skipped_with_a_note(read, row, header_row):
    names, rows, (note,) = read("name,age,spend", row, *BODY, header_row=header_row)
    assert (names, rows) == ("name,age,spend", 12)
    assert note.startswith("Row 2 ")


@pytest.mark.parametrize("row", GUESSED)
def test_a_guess_says_how_to_keep_the_row(read, row):
    names, rows, (note,) = read("name,age,spend", row, *BODY)
    assert (names, rows) == ("name,age,spend", 12)
    assert "--header-row 1" in note
    assert read("name,age,spend", row, *BODY, header_row=1) == (names, 13, [])


@pytest.mark.parametrize("row", DATA)
def test_data_with_gaps_is_kept(read, row):
    assert read("name,age,spend", row, *BODY) == ("name,age,spend", 13, [])


@pytest.mark.parametrize(
    ("first", "later"), [(",-,-", ",-,-"), ("Al,old,much", "Bo,old,5"), ("F,y,n", "F,30,5")]
)
def test_a_row_is_data_if_later_ones_are_like_it(read, first, later):
    assert read("name,age,spend", first, *BODY[:3], later, *BODY[3:])[1:] == (14, [])


@pytest.mark.parametrize(
    ("above", "names"),
    [
        (["Buyers", "", "name,age,spend", ",years,kg"], "name,age,spend"),
        (["name,age,spend", "", ",years,kg", ""], "name,age,spend"),
        (["name,age,spend", ",years,kg", "---,---,---"], "name,age,spend"),
        (["name,2020,2021", "-,kg,lb"], "name,2020,2021"),
        (["name,2020,2021", ",kg,kg"], "name,2020,2021"),
        ([",age,spend", "text,years,kg"], "row_id,age,spend"),
    ],
)
def test_units_are_not_taken_for_the_header(read, above, names):
    found, rows, notes = read(*above, *BODY)
    assert (found, rows) == (names, 12)
    assert notes


def test_columns_of_numbers_alone(read):
    assert read("weight", "kg", "1", "2", "3")[:2] == ("weight", 3)
    assert read("Births", "year", "1", "2", "3")[:2] == ("year", 3)
    assert read("a,b,c", "m,1,m/s", "4,5,6", "7,8,9", "1,2,3")[:2] == ("a,b,c", 3)
    assert read("a,b", "$000,kg", "4,5", "7,8", "1,2")[:2] == ("a,b", 3)
    assert read("a,b", "-,-", "4,5", "7,8", "1,2")[:2] == ("a,b", 3)
    assert read("day,b", "yyyy-mm-dd,-", "2024-01-01,5", "2024-01-02,8")[:2] == ("day,b", 2)


def test_labelling_and_checking_tell_of_a_skipped_row():
    Path("old.csv").write_text("\n".join(["name,age,spend", *BODY]))
    Path("new.csv").write_text("\n".join(["name,age,spend", ",years,kg", *BODY]))
    model = scalclust.fit(file="old.csv", k=2)
    for report in (model.label(file="new.csv", output="out.csv"), model.check(file="new.csv")):
        assert report["warnings"] == ["Row 2 of new.csv holds units, and is skipped."]
