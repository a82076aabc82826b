"""Files that cannot be read, or are too large, are refused with the cause."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from exports import (
    BARE,
    CLEAN,
    HEADER,
    LINES,
    RNG,
    SAME,
    npy,
    saved,
    with_line,
    zipped,
)

from mmpad_plugin._reading import limits, series

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "it is empty"),
        (HEADER, {}, "no rows of numbers"),
        ("Dear all,\nsee you soon\n", {}, "no rows of numbers"),
        (with_line(9, LINES[9] + ",7"), {}, "line 11 has 5 cells.*--delimiter"),
        (with_line(9, '"' + LINES[9]), {}, "line 11 opens a quote"),
        ("a b\n1.5 2.5\n1.5\n1.5 2.5\n1.5 2.5\n", {}, "line 3 has 1 cell"),
        ("a,b\n1,5,2,5\n1,7,2,1\n", {}, "line 1 has 2 names for 4 columns"),
        (SAME["gzip"][:-30], {}, "damaged or cut short"),
        (SAME["xlsx"][:-30], {}, "damaged or cut short"),
        (SAME["parquet"][:-30], {}, "damaged or cut short"),
        (BARE["npy"][:-30], {}, "damaged"),
        (npy(np.zeros((2, 2, 2))), {}, r"\(n_rows, n_channels\)"),
        (npy(np.array([None, 1])), {}, "Python objects"),
        (npy(np.ones(9, complex)), {}, "not real numbers"),
        (RNG.bytes(3000), {}, "not text"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), {}, "damaged or cut short, has a password"),
        (SAME["xls"][:900], {}, "damaged or cut short"),
        (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), {}, "holds 2 files.*a.csv"),
        (SAME["json records"][:-30], {}, "JSON is damaged or cut short"),
        ('{"a": 1}\n{"a": }\n{"a": 1}', {}, "line 2 is not valid JSON"),
        ('{"a": 1}', {}, "no list of records"),
        ("[" * 9_999, {}, "nested too deeply"),
        ('{"status": "error", "error": "bad query"}', {}, "bad query"),
        ('{"data": {"result": [{"metric": {}, "value": [1, "2"]}]}}', {}, "range query"),
        (CLEAN, {"missing": "x"}, "--missing takes numbers"),
        (CLEAN, {"columns": ["flwo"]}, "no column 'flwo'.*Température, flow"),
        (CLEAN, {"columns": ["time"]}, "cannot be a channel"),
        (CLEAN, {"columns": ["flow"], "time": "flow"}, "named twice"),
        (CLEAN, {"label": "flow"}, "0 or 1"),
        (CLEAN, {"encoding": "ascii"}, "line 1 is not valid ascii"),
        (CLEAN, {"encoding": "klingon"}, "not an encoding"),
        (CLEAN, {"header": 900}, "nothing on that line"),
        (SAME["xlsx"], {"sheet": "other"}, "the sheets are 'data'"),
    ],
    # Packed bytes hold a timestamp, and parallel workers must agree on each test's name.
    ids=lambda value: "bytes" if isinstance(value, bytes) else str(value)[:20],
)
def test_a_refusal_names_the_file_and_the_cause(read, content, options, cause):
    with pytest.raises(ValueError, match=f"export: .*{cause}"):
        read(content, **options)


def padded_workbook(n_bytes):
    buffer = io.BytesIO(SAME["xlsx"])
    with zipfile.ZipFile(buffer, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(n_bytes))
    return buffer.getvalue()


def parquet(cells, **options):
    return saved(lambda file: pq.write_table(pa.table({"a": cells}), file, **options))


PREFIXED = {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"}


@pytest.mark.parametrize(
    "content",
    [
        b"1\n" * 60_000,
        gzip.compress(b"1\n" * 60_000),
        gzip.compress(b"1\n" * 30_000) * 2,
        padded_workbook(100_000),
        zipped({"a.csv": b"1\n" * 60_000}),
        parquet([1.5] * 20_000),
        parquet(["x" * 1_000] * 200),
        parquet(["x" * 1_000] * 200, **PREFIXED),
    ],
    ids=["plain", "gzip", "gzip in two members", "xlsx", "zip", *["parquet"] * 3],
)
def test_too_many_bytes_are_refused(read, monkeypatch, content):
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    with pytest.raises(ValueError, match="GB, the limit"):
        read(content)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_an_endless_line_is_refused(read, pack):
    with pytest.raises(ValueError, match="line of over 4,000,000 characters"):
        read(pack(b"1," * 2_100_000))


def test_packed_json_may_be_one_long_line_after_a_space(read):
    assert len(read(gzip.compress(b" [" + b"1.25,2.5," * 500_000 + b"3]")).channels) == 1_000_001


FORMATS = ["clean", "gzip", "zip", "spaces", "parquet", "xlsx", "xls", "ods", "npy with fields"]


@pytest.mark.parametrize("kind", [*FORMATS, "json records", "json lines", "json columns"])
@pytest.mark.parametrize(("limit", "size"), [("COLUMNS", 3), ("ROWS", 50), ("CELLS", 200)])
def test_too_large_a_table_is_refused(read, monkeypatch, kind, limit, size):
    monkeypatch.setattr(limits, f"MAX_{limit}", size)
    with pytest.raises(ValueError, match=f"(?=.*{limit.lower()})(?=.*{size})"):
        read(SAME[kind])


def test_one_far_cell_of_a_workbook_is_refused_before_the_sheet_is_laid_out(read):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ZZ1000000"] = 1
    with pytest.raises(ValueError, match="250,000,000 cells"):
        read(saved(book.save))


@pytest.mark.parametrize("kind", [*FORMATS, "json records"])
def test_a_file_that_cannot_fit_in_memory_gets_its_size_and_a_remedy(read, monkeypatch, kind):
    little = psutil.virtual_memory()._replace(available=1_000)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: little)
    monkeypatch.setattr(limits, "_ALWAYS_FITS", 0)
    with pytest.raises(MemoryError, match=r"export: reading .* needs .* GB .* Split the file"):
        read(SAME[kind])


def test_memory_that_runs_out_all_the_same_is_explained(read, monkeypatch):
    monkeypatch.setattr(series, "read_table", lambda *_: np.empty(2**58))
    with pytest.raises(MemoryError, match=r"export: .* its 2 MB\. Split the file"):
        read(bytes(2_000_000))
