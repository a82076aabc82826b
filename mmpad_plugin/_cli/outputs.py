"""Output: users' text kept as text, and paths checked before the work and not after it."""

import os
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path


def printable(line: str) -> str:
    """Keep a terminal from obeying codes in a name."""
    return "".join(letter if letter.isprintable() else "?" for letter in line)


def as_spreadsheet_text(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[str | None]) -> None:
    """Refuse an option's path that is an input, is another option's, or cannot be written."""
    sources = []
    for name in filter(None, inputs):
        with suppress(OSError, AttributeError):  # reading it will say what is wrong
            sources.append(os.fstat(sys.stdin.fileno()) if name == "-" else os.stat(name))
    taken: dict[Path, str] = {}
    for option, path in outputs.items():
        if path is None:
            continue
        target = Path(os.path.realpath(path))
        if path.exists() and any(os.path.samestat(path.stat(), each) for each in sources):
            fault = "that is the input. Choose another name"
        elif target in taken:
            fault = f"{taken[target]} goes there too"
        elif str(path) == "-" or (path.exists() and not path.is_file()):
            fault = "give the name of a file"
        elif not target.parent.is_dir():
            fault = f"there is no folder {path.parent}"
        elif not all(os.access(each, os.W_OK) for each in (target.parent, target) if each.exists()):
            fault = "you may not write there"
        else:
            taken[target] = option
            continue
        raise ValueError(f"{option} {path}: {fault}.")
