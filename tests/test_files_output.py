"""Label files."""

import csv
import errno

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from scalclust.errors import OptionError, WriteError
from scalclust.files import check_output, write_batches

ROWS = pa.record_batch({"id": ["007", None], "big": [2**62 + 1, -1], "distance": [0.1, None]})


def cells(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_parquet_keeps_values_and_joins_small_batches(tmp_path):
    write_batches(tmp_path / "out.parquet", ROWS.schema, iter([ROWS, ROWS]))
    assert pq.read_table(tmp_path / "out.parquet").to_pylist() == ROWS.to_pylist() * 2
    assert pq.read_metadata(tmp_path / "out.parquet").num_row_groups == 1


def test_a_row_group_does_not_hold_what_was_read_beside_its_rows(tmp_path):
    size, held = 1 << 20, []

    def batches():
        before = pa.total_allocated_bytes()
        for _ in range(20):
            read = pa.repeat(pa.scalar(7, pa.int8()), size)
            yield pa.record_batch({"id": read[:2]})
            held.append(pa.total_allocated_bytes() - before)

    write_batches(tmp_path / "out.parquet", pa.schema({"id": pa.int8()}), batches())
    assert pq.read_table(tmp_path / "out.parquet")["id"].to_pylist() == [7] * 40
    assert max(held) < 3 * size


def test_csv_keeps_values(tmp_path):
    write_batches(tmp_path / "out.CSV", ROWS.schema, [ROWS])
    expected = [["id", "big", "distance"], ["007", str(2**62 + 1), "0.1"], ["", "-1", ""]]
    assert cells(tmp_path / "out.CSV") == expected


def test_no_rows_still_give_the_columns(tmp_path):
    write_batches(tmp_path / "out.csv", ROWS.schema, [])
    write_batches(tmp_path / "out.parquet", ROWS.schema, [])
    assert cells(tmp_path / "out.csv") == [ROWS.schema.names]
    assert pq.read_schema(tmp_path / "out.parquet") == ROWS.schema


@pytest.mark.parametrize("arrow_type", [pa.string(), pa.dictionary(pa.int32(), pa.string())])
def test_text_stays_text_in_a_spreadsheet(tmp_path, arrow_type):
    formulas = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\tx", " =1", "=1\n2"]
    harmless = ["-5", "+1.5e3", "a=b", 'say "hi", Zoë']
    rows = pa.record_batch({"=name": pa.array(formulas + harmless, arrow_type)})
    write_batches(tmp_path / "out.csv", rows.schema, [rows])
    written = [cell for [cell] in cells(tmp_path / "out.csv")]
    assert written == ["'" + cell for cell in ["=name", *formulas]] + harmless


def test_nested_values_go_into_csv_as_text(tmp_path):
    rows = pa.record_batch({"vector": [[1.5, -2.0]], "nothing": pa.nulls(1)})
    write_batches(tmp_path / "out.csv", rows.schema, [rows])
    assert cells(tmp_path / "out.csv")[1] == ["[1.5, -2.0]", ""]


@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
@pytest.mark.parametrize(
    ("failure", "raised"),
    [(OSError(errno.ENOSPC, "No space"), WriteError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, name, failure, raised):
    def batches():
        yield ROWS
        raise failure

    (tmp_path / name).write_text("old")
    with pytest.raises(raised):
        write_batches(tmp_path / name, ROWS.schema, batches())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_replacing_keeps_the_link_and_the_permissions(tmp_path):
    real, link = tmp_path / "real.csv", tmp_path / "link.csv"
    real.touch(mode=0o600)
    link.symlink_to(real)
    write_batches(link, ROWS.schema, [ROWS])
    assert link.is_symlink()
    assert len(cells(real)) == 3
    assert real.stat().st_mode & 0o777 == 0o600


def test_a_bad_path_is_refused_early(tmp_path):
    with pytest.raises(OptionError, match=r"\.csv or \.parquet"):
        check_output(tmp_path / "out.xlsx")
    with pytest.raises(WriteError, match="no folder"):
        check_output(tmp_path / "absent" / "out.csv")
    (tmp_path / "folder.csv").mkdir()
    with pytest.raises(WriteError, match="is a folder"):
        check_output(tmp_path / "folder.csv")
