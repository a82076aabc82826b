"""Files that cannot be read, or are too large, are refused with the cause."""

import gzip
import io
import zipfile

import numpy as np
import pytest
from exports import (
    BARE,
    CLEAN,
    HEADER,
    LINES,
    RNG,
    SAME,
    npy,
    with_line,
)

from mmpad_plugin._reading import limits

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
        (b"\xd0\xcf\x11\xe0" + bytes(99), {}, "Save it as xlsx"),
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


@pytest.mark.parametrize(
    "content",
    [
        b"1\n" * 60_000,
        gzip.compress(b"1\n" * 60_000),
        gzip.compress(b"1\n" * 30_000) * 2,
        padded_workbook(100_000),
    ],
    ids=["plain", "gzip", "gzip in two members", "xlsx"],
)
def test_too_many_bytes_are_refused(read, monkeypatch, content):
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    with pytest.raises(ValueError, match="GB, the limit"):
        read(content)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_an_endless_line_is_refused(read, pack):
    with pytest.raises(ValueError, match="line of over 4,000,000 characters"):
        read(pack(b"1," * 2_100_000))


@pytest.mark.parametrize("kind", ["clean", "gzip", "spaces", "parquet", "xlsx", "npy with fields"])
@pytest.mark.parametrize(("limit", "size"), [("COLUMNS", 3), ("ROWS", 50), ("CELLS", 200)])
def test_too_large_a_table_is_refused(read, monkeypatch, kind, limit, size):
    monkeypatch.setattr(limits, f"MAX_{limit}", size)
    with pytest.raises(ValueError, match=f"(?=.*{limit.lower()})(?=.*{size})"):
        read(SAME[kind])
