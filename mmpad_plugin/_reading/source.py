"""From a path to bytes, unpacked, and from bytes in any encoding to UTF-8."""

import codecs
import gzip
import io
import os
import re
import sys
import zlib
from collections.abc import Callable
from typing import IO

from mmpad_plugin._reading.limits import check_line, check_shape, check_size

_BLOCK = 1 << 24
_SAMPLE = 1 << 16
# UTF-32 comes first because its mark begins with UTF-16's.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 949, 950)]
_CODE_PAGES += ["gbk"]


def load(path: str | os.PathLike[str]) -> bytes:
    """Return the bytes of a file, or of standard input for "-", unpacked if they are gzip."""
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise ValueError("nothing is piped in.")
        data = _read_within_limit(sys.stdin.buffer)
    else:
        with open(path, "rb") as file:
            check_size(os.fstat(file.fileno()).st_size)
            data = _read_within_limit(file)
    return _unpack(data) if data.startswith(b"\x1f\x8b") else data


def _read_within_limit(stream: IO[bytes]) -> bytes:
    kept = io.BytesIO()
    while block := stream.read(_BLOCK):
        kept.write(block)
        check_size(kept.tell())
    return kept.getvalue()


def _unpack(packed: bytes) -> bytes:
    # The size in the trailer is that of the last member only, and wraps at 4 GB. It is also
    # noise in a file that was cut short, so it counts only if deflate could reach it.
    declared = int.from_bytes(packed[-4:], "little")
    if 100 * len(packed) < declared < 1032 * len(packed) < 1 << 33:
        check_size(declared, "unpacks to")
    try:
        with gzip.open(io.BytesIO(packed)) as stream:
            is_text = not stream.peek(8).startswith((b"\x93NUMPY", b"PAR1", b"PK"))
            n_lines = 0
            while block := stream.read(_BLOCK):  # measured without being kept
                check_size(stream.tell(), "unpacks to")
                if is_text:
                    ends = block.count(b"\n") or block.count(b"\r")
                    check_line(len(block) // (ends + 1))
                    check_shape(n_lines := n_lines + ends, 1)
        return gzip.decompress(packed)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"the gzip file is damaged or cut short ({error}).") from error


def as_utf8(data: bytes, encoding: str | None, warn: Callable[[str], None]) -> bytes:
    """Return text as UTF-8 with no mark, and with every line ended by a line feed."""
    marked = next((name for mark, name in BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    encoding = encoding or marked or unmarked_utf16(data)
    if encoding is not None:
        data = _recode(data, encoding)
    if re.search(rb"[\x01-\x08\x0e-\x19]", data[:1000]) or data.count(0, 0, 1000) > 500:
        raise ValueError("it is not text, xlsx, Parquet or .npy. If it is text, give --encoding.")
    # Loggers pad with NUL, and DOS ends a file with Ctrl-Z. Joined files keep their marks.
    data = data.replace(b"\0", b"").removesuffix(b"\x1a").replace(codecs.BOM_UTF8, b"")
    if encoding is None and not _is_utf8(data):
        data = _recode_by_guess(data, warn)
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _recode(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except LookupError:
        raise ValueError(f"--encoding {encoding} is not an encoding that Python knows.") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise ValueError(f"line {line} is not valid {encoding}. Give another --encoding.") from None


def unmarked_utf16(data: bytes) -> str | None:
    """Recognise UTF-16 by its digits and separators, in which every other byte is zero."""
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
