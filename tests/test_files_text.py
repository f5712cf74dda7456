"""CSV and TSV files as people and programs write them."""

import gzip
import re
import subprocess
import sys
from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import scalclust
from scalclust.errors import DataError, OptionError, SourceError
from scalclust.files import decoding, open_file
from scalclust.source import Source
from scalclust.table import Field, Form, Kind

CLEAN = "name,größe,count\nZoë,1234.5,12000\nAl,-7.25,3\nBo,,45\n"
NAN = np.nan


@pytest.fixture
def table(tmp_path):
    def write_and_open(content, **options):
        path = tmp_path / "rows.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_file(Source(file=path, **options))

    return write_and_open


@pytest.fixture
def small_chunks(monkeypatch):
    """Puts most of a long file far beyond what is seen when it is opened."""
    monkeypatch.setattr(decoding, "CHUNK_BYTES", 1 << 14)


def numbers(table, name):
    batches = table.read([Field(table.column(name), Form.NUMBER)])
    return np.concatenate([batch.numbers[:, 0] for batch in batches])


def array(table, name, form):
    return pa.concat_arrays([b.arrays[0] for b in table.read([Field(table.column(name), form)])])


def texts(table, name):
    return array(table, name, Form.TEXT).to_pylist()


def unreadable(table, name):
    batches = table.read([Field(table.column(name), Form.NUMBER)])
    return sum(batch.unreadable.get(name, 0) for batch in batches)


def one_column(cells, delimiter=","):
    quoted = [f'"{cell}"' if delimiter in cell else cell for cell in cells]
    return f"who{delimiter}x\n" + "".join(f"p{delimiter}{cell}\n" for cell in quoted)


def names(table):
    return [column.name for column in table.columns]


def epoch(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


SAME_AS_CLEAN = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 big-endian": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "one cp1252 byte": CLEAN.encode().replace("ë".encode(), b"\xeb"),
    "separate accents": CLEAN.replace("ë", "e\u0308").replace("ö", "o\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final line end": CLEAN.rstrip(),
    "ctrl-z": CLEAN + "\x1a",
    "pipes": CLEAN.replace(",", "|"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands points": "name;größe;count\nZoë;1.234,5;12.000\nAl;-7,25;3\nBo;;45\n",
    "thousands commas": CLEAN.replace("1234.5,12000", '"1,234.5","12,000"'),
    "thousands spaces": "name;größe;count\nZoë;1\u00a0234,5;12 000\nAl;-7,25;3\nBo;;45\n",
    "na": CLEAN.replace(",,", ",N/A,"),
    "spaces and quotes": 'name, größe, count\n"Zoë", "1234.5", 12000\nAl , -7.25, 3\nBo, , 45\n',
    "blank rows": "\n" + CLEAN.replace("Al", "\n,,\n  \nAl") + ",,\n\n",
    "title": "Sales in the north\n\n" + CLEAN,
    "padded title": "Sales,,\n,,\n" + CLEAN,
    "details": "Exported,2024-01-31\nRows,3\n\n" + CLEAN,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "group names": ",Measures,\n" + CLEAN,
    "units row": CLEAN.replace("count\n", "count\n,cm,-\n"),
    "total row": CLEAN + "Total,1227.25,12048\n",
    "remark": CLEAN + "\nSource: the shop\n",
    "unnamed trailing columns": CLEAN.replace("\n", ",,\n").replace("3,,", "3,,a remark"),
    "trailing delimiter on data": CLEAN.replace("\n", ",\n").replace("count,", "count"),
}


@pytest.mark.parametrize("content", SAME_AS_CLEAN.values(), ids=SAME_AS_CLEAN)
def test_forms_of_one_file(table, content):
    rows = table(content)
    assert names(rows) == ["name", "größe", "count"]
    assert texts(rows, "name") == ["Zoë", "Al", "Bo"]
    assert_array_equal(numbers(rows, "größe"), [1234.5, -7.25, NAN])
    assert_array_equal(numbers(rows, "count"), [12000, 3, 45])
    assert unreadable(rows, "größe") == 0


@pytest.mark.parametrize(
    ("form", "said"),
    [
        ("cp1252", "--encoding"),
        ("title", "--header-row"),
        ("total row", "'Total'"),
        ("units row", "Row 2"),
        ("unnamed trailing columns", "2 columns"),
    ],
)
def test_guesses_are_noted_once(table, form, said):
    rows = table(SAME_AS_CLEAN[form])
    numbers(rows, "count")
    assert [said in note for note in rows.notes] == [True]


def test_a_clean_file_has_kinds_and_no_notes(table):
    rows = table("i,f,b,d,t,s\n1,1.5,TRUE,2024-01-31,2024-01-31 10:00,a\n2,2,false,,,b\n")
    kinds = [Kind.INTEGER, Kind.FLOAT, Kind.BOOLEAN, Kind.DATE, Kind.TIMESTAMP, Kind.TEXT]
    assert [column.kind for column in rows.columns] == kinds
    assert_array_equal(numbers(rows, "b"), [1, 0])
    assert texts(rows, "b") == ["true", "false"]
    assert rows.estimate_rows() == 2
    assert not rows.notes


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x\n5", {"x": [5]}),
        ("x,y\n1.5,2\n", {"x": [1.5], "y": [2]}),
        ("x\n1,5\n2,25\n3\n", {"x": [1.5, 2.25, 3]}),
        ("Heights\n\nx\n1\n2\n", {"x": [1, 2]}),
        ("x y\n 1.5  2\n3 4\n", {"x": [1.5, 3], "y": [2, 4]}),
        ("1.5,2\n3,4\n", {"column1": [1.5, 3], "column2": [2, 4]}),
        ("0,1\n3.5,4\n", {"0": [3.5], "1": [4]}),
        ("2019,2020\n3,4\n", {"2019": [3], "2020": [4]}),
        ("id,1,2\n7,3,4\n", {"id": [7], "1": [3], "2": [4]}),
        ("1st,2019 sales\n3,4\n", {"1st": [3], "2019 sales": [4]}),
        (",x\n0,5\n1,6\n", {"row_id": [0, 1], "x": [5, 6]}),
        ('"x","y"\n"1",5,6\n"2",7,8\n', {"row_id": [1, 2], "x": [5, 7], "y": [6, 8]}),
        ("x,x\n1,2\n", {"x": [1], "x_2": [2]}),
        ("x,y,z\n1,2,3\n4,5\n", {"x": [1, 4], "y": [2, 5], "z": [3, NAN]}),
        ("x,y\nNA,NA\n1,2\n", {"x": [NAN, 1], "y": [NAN, 2]}),
        ("Exported,2024-01-31\nx,y\n1,2\n3,4\n", {"x": [1, 3], "y": [2, 4]}),
    ],
)
def test_small_layouts(table, content, expected):
    rows = table(content)
    assert names(rows) == list(expected)
    for name, values in expected.items():
        assert_array_equal(numbers(rows, name), values)


def test_a_header_alone_gives_no_rows(table):
    rows = table("x,y\n")
    assert names(rows) == ["x", "y"]
    assert list(rows.read([Field(rows.column("x"), Form.NUMBER)])) == []


def test_options_overrule_detection(table):
    assert names(table("5,7\n1,2\n", header_row=1)) == ["5", "7"]
    assert names(table("a,b\nc,d\n1,2\n", header_row=2)) == ["c", "d"]
    assert texts(table("a,b\nc,d\n", header_row=0), "column1") == ["a", "c"]
    assert names(table("a:b\n1:2\n", delimiter=":")) == ["a", "b"]
    assert names(table("a,b\tc\n1,5\t2\n", delimiter="tab")) == ["a,b", "c"]
    assert names(table("вес,x\n1,2\n".encode("cp1251"), encoding="cp1251")) == ["вес", "x"]


def test_a_category_named_total_is_data(table):
    assert_array_equal(numbers(table("k,x\nTotal,1\nPart,2\nTotal,3\n"), "x"), [1, 2, 3])


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1e3", "+2", ".5", "5.", "-inf"], [1000, 2, 0.5, 5, -np.inf]),
        (["(1,200.50)", "3-", "\u22124", "\uff15"], [-1200.5, -3, -4, 5]),
        (["$1,200", "-$3.50", "($4)", "5"], [1200, -3.5, -4, 5]),
        (["1,5 €", "2 €"], [1.5, 2]),
        (["12%", "7.5%", "0"], [12, 7.5, 0]),
        (["12 kg", "7.5kg"], [12, 7.5]),
        (["1'234.5", "12,34,567"], [1234.5, 1234567]),
        (["1.234", "5.678"], [1.234, 5.678]),
        (["1", "null", "?", "-", "#N/A", "None", r"\N"], [1] + [NAN] * 6),
    ],
)
def test_spellings_of_numbers(table, cells, expected):
    rows = table(one_column(cells))
    assert rows.column("x").kind in (Kind.INTEGER, Kind.FLOAT)
    assert_array_equal(numbers(rows, "x"), expected)
    assert unreadable(rows, "x") == 0


@pytest.mark.parametrize("stray", ["about 3", "#DIV/0!", "0x1F", "12abc", "10²", "1,5"])
@pytest.mark.parametrize("position", [0, 1, 2])
def test_a_stray_cell_is_counted(table, stray, position):
    cells, expected = ["1.5", "2.5"], [1.5, 2.5]
    cells.insert(position, stray)
    expected.insert(position, NAN)
    rows = table(one_column(cells))
    assert rows.column("x").kind is Kind.FLOAT
    assert_array_equal(numbers(rows, "x"), expected)
    assert unreadable(rows, "x") == 1


@pytest.mark.parametrize(
    "cells", [["1", "low", "2", "high"], ["$5", "€6", "$7"], ["5k", "8", "2M"]]
)
def test_a_partly_numeric_column_says_why_it_is_text(table, cells):
    rows = table(one_column(cells))
    assert rows.column("x").kind is Kind.TEXT
    assert "not plain numbers" in rows.column("x").note
    assert rows.column("who").note == ""


@pytest.mark.parametrize(("cell", "point", "comma"), [("1.250", 1.25, 1250), ("1,250", 1250, 1.25)])
def test_an_ambiguous_number_needs_the_option(table, cell, point, comma):
    content = one_column([cell, "7"], ";")
    assert texts(table(content), "x") == [cell, "7"]
    with pytest.raises(DataError, match=f"'{cell}'.*--decimal"):
        numbers(table(content), "x")
    assert_array_equal(numbers(table(content, decimal="."), "x"), [point, 7])
    assert_array_equal(numbers(table(content, decimal=","), "x"), [comma, 7])


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("2024-01-31", epoch(2024, 1, 31)),
        ("2024/1/31", epoch(2024, 1, 31)),
        ("31.01.2024", epoch(2024, 1, 31)),
        ("1/31/24", epoch(2024, 1, 31)),
        ("31-JAN-69", epoch(1969, 1, 31)),
        ("February 29, 2024", epoch(2024, 2, 29)),
        ("1/31/2024 12:05 AM", epoch(2024, 1, 31, 0, 5)),
        ("1/31/2024 1:05:09 PM", epoch(2024, 1, 31, 13, 5, 9)),
        ("2024-01-31T10:00:00.5Z", epoch(2024, 1, 31, 10) + 0.5),
        ("2024-01-31 10:00:00-05:30", epoch(2024, 1, 31, 15, 30)),
    ],
)
def test_spellings_of_dates(table, cell, expected):
    rows = table(one_column([cell, cell, "", "2023-02-29"]))
    assert_array_equal(numbers(rows, "x"), [expected, expected, NAN, NAN])
    assert unreadable(rows, "x") == 1


def test_an_ambiguous_date_matters_only_as_a_number(table):
    content = "day,x\n01/02/2024,1\n03/04/2024,2\n"
    rows = table(content, where="x > 1")
    assert texts(rows, "day") == array(rows, "day", Form.NATIVE).to_pylist() == ["03/04/2024"]
    with pytest.raises(DataError, match="--date-order"):
        numbers(rows, "day")
    assert numbers(table(content, date_order="dmy"), "day")[0] == epoch(2024, 2, 1)
    assert numbers(table(content, date_order="mdy"), "day")[0] == epoch(2024, 1, 2)


@pytest.mark.parametrize(
    ("delimiter", "early", "late", "expected"),
    [
        (",", "1", "1.6", [1, 1.6]),
        (";", "1", "1,6", [1, 1.6]),
        (",", "1", "NA", [1, NAN]),
        (",", "", "2.5", [NAN, 2.5]),
        (";", "1.250", "1.250,5", [1250, 1250.5]),
        (";", "1,250", "0,5", [1.25, 0.5]),
        (",", "01/02/2024", "01/13/2024", [epoch(2024, 1, 2), epoch(2024, 1, 13)]),
    ],
)
@pytest.mark.usefixtures("small_chunks")
def test_what_shows_only_in_the_last_row(table, delimiter, early, late, expected):
    rows = table(one_column([early] * 50_000 + [late], delimiter))
    assert_array_equal(numbers(rows, "x"), np.repeat(expected, [50_000, 1]))
    assert unreadable(rows, "x") == 0


@pytest.mark.usefixtures("small_chunks")
def test_late_text_in_an_empty_column_and_a_late_windows_byte(table):
    rows = table(one_column([""] * 50_000 + ["café"]).encode("cp1252"))
    assert rows.column("x").kind is Kind.TEXT
    assert texts(rows, "x")[-2:] == [None, "café"]
    assert "Windows-1252" in rows.notes[0]


@pytest.mark.parametrize("size", range(24, 40))
def test_chunks_may_end_anywhere(table, monkeypatch, size):
    monkeypatch.setattr(decoding, "CHUNK_BYTES", size)
    body = '1,"a\r\n""é"",b"\r\n2,5" disk\r\n' * 12
    rows = table(f"x,s\r\n{body}Total,\r\n")
    assert texts(rows, "s") == ['a\r\n"é",b', '5" disk'] * 12
    assert_array_equal(numbers(rows, "x"), [1, 2] * 12)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["9007199254740993123", "", "NA"], [9007199254740993123, None, None]),
        (["12", "007"], ["12", "007"]),
        (["1", "99999999999999999999"], ["1", "99999999999999999999"]),
        (["+4930123", "+4930124"], ["+4930123", "+4930124"]),
        (["1", "2", "A3"], ["1", "2", "A3"]),
        (["1"] * 9000 + ["1.5"], [1.0] * 9000 + [1.5]),
        (["1"] * 9000 + ["01"], ["1"] * 9000 + ["01"]),
        (["0.00012345678901234567", "2"], [0.00012345678901234567, 2.0]),
        (["1.00000000000000000001", "2"], ["1.00000000000000000001", "2"]),
        (["1,234.5", "2"], [1234.5, 2.0]),
        (["5 kg", "6 kg"], ["5 kg", "6 kg"]),
        (["2024-01-31"], [date(2024, 1, 31)]),
        (["true", "FALSE"], [True, False]),
        (["NA", "word"], ["NA", "word"]),
    ],
)
@pytest.mark.usefixtures("small_chunks")
def test_native_values_lose_nothing(table, cells, expected):
    values = array(table(one_column(cells)), "x", Form.NATIVE).to_pylist()
    assert values == expected
    assert type(values[0]) is type(expected[0])


def test_keys_stay_distinct(table):
    rows = table(one_column(["1.1", "1.10"]), key="X")
    assert rows.key == (rows.column("x"),)
    assert array(rows, "x", Form.NATIVE).to_pylist() == ["1.1", "1.10"]


def test_integers(table):
    rows = table(one_column(["9007199254740993", "2.0", "+3", ""]))
    assert array(rows, "x", Form.INTEGER).to_pylist() == [9007199254740993, 2, 3, None]
    with pytest.raises(DataError, match=r"'2\.5'"):
        array(table(one_column(["1", "2.5"])), "x", Form.INTEGER)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ([" red", "NA", "None", ""], ["red", None, "None", None]),
        (["EU", "NA", "APAC"], ["EU", "NA", "APAC"]),
        (["1.0", "1", "007", "2.5"], ["1", "1", "007", "2.5"]),
    ],
)
def test_categories(table, cells, expected):
    assert texts(table(one_column(cells)), "x") == expected


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("AMOUNT > 2 -- a comment", [2, 3]),
        ("amount IS NULL", [4]),
        ("\"home town\" = 'Oslo' OR day < '2024-01-02'", [1, 3]),
        ("id = 9007199254740993", [2]),
        ("1 = 1", [1, 2, 3, 4]),
        ("n > 9", []),
    ],
)
def test_where(table, where, expected):
    content = (
        "n;id;amount;home town;day\n1;9007199254740992;1,5;Rome;01.01.2024\n"
        "2;9007199254740993;10;Bern;13.01.2024\n3;5;2,5;Oslo;02.02.2024\n4;6;oops;Rome;\n"
    )
    with table(content, where=where) as rows:
        batches = rows.read([Field(rows.column("n"), Form.NUMBER)])
        assert [n for batch in batches for n in batch.numbers[:, 0]] == expected
        assert sum(map(len, rows.read([]))) == len(expected)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("x,y\n1,2\n3,4,5\n6,7\n", {}, "Line 3 .* 3 cells"),
        ('x,y\n1,a\n2,"b\n3,c\n4,"d"\n', {}, "Line 3 .* quote"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], {}, "Cannot read"),
        (CLEAN.encode("cp1252"), {"encoding": "utf-8"}, "--encoding"),
        (bytes(range(256)) * 8, {}, "not a Parquet, CSV"),
        (b"SQLite format 3\0", {}, "--dsn sqlite"),
        ('[{"x": 1}]', {}, "JSON"),
        (CLEAN, {"header_row": 9}, "--header-row"),
        (CLEAN, {"key": "nmae"}, "Did you mean 'name'"),
        (CLEAN, {"where": "cuont > 1"}, "Did you mean 'count'"),
        (CLEAN, {"where": "count >"}, "--where failed"),
    ],
)
def test_errors_name_the_cause(table, content, options, message):
    with pytest.raises(SourceError, match=message):
        table(content, **options)


def test_paths_that_are_no_file(tmp_path):
    with pytest.raises(SourceError, match="no file"):
        open_file(Source(file=tmp_path / "absent.csv"))
    with pytest.raises(SourceError, match="folder"):
        open_file(Source(file=tmp_path))


@pytest.mark.parametrize(
    "option",
    [
        {"delimiter": ";;"},
        {"encoding": "klingon"},
        {"encoding": "hex"},
        {"decimal": ";"},
        {"date_order": "ydm"},
        {"header_row": -1},
        {"sheet": "Sales"},
    ],
)
def test_wrong_options(table, option):
    with pytest.raises(OptionError, match="--" + next(iter(option)).replace("_", "-")):
        table(CLEAN, **option)


def test_file_options_need_a_file():
    with pytest.raises(OptionError, match="--file"):
        Source(dsn="sqlite://", view="v", header_row=0)


def test_pandas_is_not_imported(tmp_path):
    (tmp_path / "in.csv").write_text("s;x;d\n=é;1.234,5 €;31.01.2024\n", encoding="utf-8")
    script = """
import sys
import pyarrow as pa
from scalclust.files import open_file, write_batches
from scalclust.source import Source
from scalclust.table import Field, Form
table = open_file(Source(file="in.csv"))
forms = (Form.NUMBER, Form.TEXT, Form.NATIVE)
[batch] = table.read([Field(column, form) for column in table.columns for form in forms])
rows = pa.RecordBatch.from_arrays(batch.arrays, list("abcdef"))
write_batches("out.csv", rows.schema, [rows])
write_batches("out.parquet", rows.schema, [rows])
assert "pandas" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_no_pattern_has_the_possessive_group_that_early_pythons_get_wrong():
    """Debian 12 has 3.11.2, where one would turn a file's header into a row."""
    plain_group = re.compile(r"\((?!\?>)(?:[^()\n]|\([^()\n]*\))*\)[*+?]\+")
    assert plain_group.search("(?:a(b))*+") and not plain_group.search("(?>a(b))*+")
    sources = Path(scalclust.__file__).parent.rglob("*.py")
    assert [each.name for each in sources if plain_group.search(each.read_text("utf-8"))] == []
