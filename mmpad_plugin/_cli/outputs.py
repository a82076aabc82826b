"""The files that a command writes. Their paths are checked before the work, and not after it."""

import os
import sys
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from mmpad_plugin._cli.messages import warn
from mmpad_plugin._support.atomic import written_whole

_PICTURES = (".png", ".svg", ".pdf")


def as_spreadsheet_text(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def check_outputs(inputs: Iterable[str | Path | None], **outputs: Path | None) -> None:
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
        if option == "plot" and path.suffix.lower() not in _PICTURES:
            fault = f"the name must end in {', '.join(_PICTURES)}"
        elif path.exists() and any(os.path.samestat(path.stat(), each) for each in sources):
            fault = "that is the input. Choose another name"
        elif target in taken:
            fault = f"--{taken[target]} goes there too"
        elif str(path) == "-" or (path.exists() and not path.is_file()):
            fault = "give the name of a file"
        elif not target.parent.is_dir():
            fault = f"there is no folder {path.parent}"
        elif not all(os.access(each, os.W_OK) for each in (target.parent, target) if each.exists()):
            fault = "you may not write there"
        else:
            taken[target] = option
            continue
        raise ValueError(f"--{option} {path}: {fault}.")


def save_picture(path: Path, draw: Callable[[Any], Any], subject: Any) -> None:
    """Draw something into a file. Matplotlib's warnings of each missing letter become one."""
    with warnings.catch_warnings(record=True) as caught, written_whole(path) as draft:
        draw(subject).savefig(draft, dpi=130, format=path.suffix[1:].lower())
    no_font = f"{path}: no installed font has all the letters of the names. --report shows them."
    said = (str(each.message) for each in caught)
    for message in dict.fromkeys(no_font if "missing from" in each else each for each in said):
        warn(message)
