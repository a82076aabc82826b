"""The lines of a pipe, each as soon as it is whole, in any encoding."""

import codecs
import io
from collections.abc import Iterator

from mmpad_plugin._reading.limits import MAX_LINE
from mmpad_plugin._reading.source import as_utf8, wide_encoding

_BLOCK = 1 << 16


def whole_lines(source: io.BufferedIOBase, encoding: str | None) -> Iterator[list[str]]:
    """Yield the lines that each read completes."""
    block = source.read1(_BLOCK)
    while 0 < len(block) < 2 and (more := source.read1(_BLOCK)):
        block += more
    known = encoding or wide_encoding(block)
    errors = "replace" if known else "surrogateescape"
    letters = codecs.getincrementaldecoder(known or "utf-8")(errors)
    decoder, rest = io.IncrementalNewlineDecoder(letters, translate=True), ""
    while True:
        *lines, rest = (rest + decoder.decode(block, final=not block)).split("\n")
        rest = rest[: MAX_LINE + 1]  # enough to tell that it is too long
        yield [_decoded(line) for line in (lines if block or not rest else [*lines, rest])]
        if not block:
            return
        block = source.read1(_BLOCK)


def _decoded(line: str) -> str:
    """Drop padding and marks, and guess the code page of a line that is not UTF-8."""
    if len(line) > MAX_LINE:
        return line
    data = line.encode(errors="surrogateescape")
    try:
        return as_utf8(data, None, lambda doubt: None).decode()
    except ValueError:  # not text
        return data.decode(errors="replace")
