"""From a path to bytes, unpacked, and from bytes in any encoding to UTF-8."""

import codecs
import gzip
import io
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO

from mmpad_plugin._reading.limits import check_line, check_room, check_shape, check_size

GZIP, ZIP, OLD_OFFICE = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_NOT_LINES = (b"\x93NUMPY", b"PAR1", ZIP, OLD_OFFICE, b"{", b"[")
_NO_TABLE = re.compile(r"(?i)(.*/)?(\.|__MACOSX/|readme|licen[cs]e).*|.*(/|\.md|\.pdf)")
_BLOCK = 1 << 24
_SAMPLE = 1 << 16
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 949, 950)]
_CODE_PAGES += ["gbk"]


def load(path: str | os.PathLike[str]) -> bytes:
    """Return the bytes of a file, or of standard input for "-", unpacked from gzip or zip."""
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise ValueError("nothing is piped in.")
        data = _read_within_limit(sys.stdin.buffer)
    else:
        with open(path, "rb") as file:
            check_size(size := os.fstat(file.fileno()).st_size)
            _check_room(size)
            data = _read_within_limit(file)
    data = _unzip(data) if data.startswith(ZIP) else data
    return _unpack(data) if data.startswith(GZIP) else data


def _check_room(size: int) -> None:
    check_room(2 * size, f"{size / 1e6:,.0f} MB")  # as bytes, and as cells


@contextmanager
def opened_zip(data: bytes) -> Iterator[zipfile.ZipFile]:
    """Open a zip archive that unpacks to no more than the limit."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # zipfile never gives out more than a part declares, so these sizes can be trusted.
            check_size(size := sum(part.file_size for part in archive.infolist()), "unpacks to")
            _check_room(size)
            yield archive
    except (zipfile.BadZipFile, EOFError, zlib.error) as error:
        raise ValueError(
            f"the zip archive or workbook is damaged or cut short ({error})."
        ) from error
    except RuntimeError as error:  # a password, or a rare compression
        raise ValueError(f"the zip archive cannot be opened ({error}). Unpack it.") from error


def _unzip(data: bytes) -> bytes:
    """Return the one table in an archive. A workbook is an archive too, and stays as it is."""
    with opened_zip(data) as archive:
        names = archive.namelist()
        if "content.xml" in names or any(name.startswith("xl/") for name in names):
            return data
        tables = [name for name in names if not _NO_TABLE.fullmatch(name)]
        if len(tables) != 1:
            raise ValueError(
                f"the zip archive holds {len(tables)} files {tables[:5]}, not one table. Unpack "
                "it: mmpad detect takes a folder."
            )
        return archive.read(tables[0])


def _read_within_limit(stream: IO[bytes]) -> bytes:
    kept = io.BytesIO()
    while block := stream.read(_BLOCK):
        kept.write(block)
        check_size(kept.tell())
    return kept.getvalue()


def _unpack(packed: bytes) -> bytes:
    try:
        with gzip.open(io.BytesIO(packed)) as stream:
            is_text = not stream.peek(8).lstrip(codecs.BOM_UTF8).lstrip().startswith(_NOT_LINES)
            n_lines = 0
            while block := stream.read(_BLOCK):  # measured without being kept
                check_size(stream.tell(), "unpacks to")
                if is_text:
                    ends = block.count(b"\n") or block.count(b"\r")
                    check_line(len(block) // (ends + 1))
                    check_shape(n_lines := n_lines + ends, 1)
            _check_room(stream.tell())
        return gzip.decompress(packed)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"the gzip file is damaged or cut short ({error}).") from error


def as_utf8(data: bytes, encoding: str | None, warn: Callable[[str], None]) -> bytes:
    """Return text as UTF-8 with no mark, and with every line ended by a line feed."""
    if (encoding := encoding or wide_encoding(data)) is not None:
        data = _recode(data, encoding)
    if re.search(rb"[\x01-\x08\x0e-\x19]", data[:1000]) or data.count(0, 0, 1000) > 500:
        raise ValueError(
            "it is not text or any other known format. If it is text, give --encoding."
        )
    # Loggers pad with NUL, and DOS ends a file with Ctrl-Z. Joined files keep their marks.
    data = data.replace(b"\0", b"").removesuffix(b"\x1a").replace(codecs.BOM_UTF8, b"")
    if encoding is None and not _is_utf8(data):
        data = _recode_by_guess(data, warn)
    for ending in (b"\r\r\n", b"\r\n", b"\r") if b"\r" in data else ():
        data = data.replace(ending, b"\n")
    return data


def _recode(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except LookupError:
        raise ValueError(f"--encoding {encoding} is not an encoding that Python knows.") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise ValueError(f"line {line} is not valid {encoding}. Give another --encoding.") from None


def wide_encoding(data: bytes) -> str | None:
    """Recognise UTF-16 or UTF-32 by its mark, or by digits in which every other byte is zero."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):  # one begins as UTF-16's does
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = data[0:_SAMPLE:2], data[1:_SAMPLE:2]
    for zeros, letters, name in [(odd, even, "utf-16-le"), (even, odd, "utf-16-be")]:
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 10:
            return name
    return None


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def _recode_by_guess(data: bytes, warn: Callable[[str], None]) -> bytes:
    from charset_normalizer import from_bytes

    # Rows of numbers would drown the few words that tell code pages apart.
    words: dict[bytes, None] = {}
    for count, found in enumerate(re.finditer(rb"[\x80-\xff][^\t\r\n,;]*", data)):
        before = re.search(rb"[A-Za-z ]*$", data[max(found.start() - 20, 0) : found.start()])
        words[(before[0] if before else b"") + found[0][:200]] = None
        if count == 2_000:
            break
    guesses = list(from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES))
    western = [each for each in guesses if "cp1252" in each.could_be_from_charset]
    # Western text has its accents one at a time; other scripts have them in runs.
    in_runs = any(re.search(rb"[\x80-\xff]{3}", word) for word in words)
    if sum(map(_is_utf8, words)) >= len(words) / 2 and len(words) > 1:
        encoding = "utf-8"
    elif not guesses or (not in_runs and (western or len(words) < 5)):
        encoding = "cp1252"
    else:
        encoding = guesses[0].encoding
    warn(f"it is not valid UTF-8 and was read as {encoding}. If names look wrong, give --encoding.")
    return data.decode(encoding, "replace").encode()
