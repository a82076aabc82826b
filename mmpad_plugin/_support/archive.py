"""Plain values in a file that runs no code when it is read: a zip of JSON and `.npy` arrays."""

import json
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from mmpad_plugin._support.atomic import written_whole
from mmpad_plugin._support.checks import check_format

_INDEX, _ARRAY = "mmpad.json", "$array"


def write_archive(path: str | os.PathLike[str], kind: str, version: int, content: Any) -> None:
    """Write dicts, lists, numbers, strings, None and arrays, whole or not at all."""
    with written_whole(path) as draft, zipfile.ZipFile(draft, "w") as archive:

        def plain(value: Any) -> Any:
            if isinstance(value, np.generic):
                return value.item()
            if not isinstance(value, np.ndarray):
                raise TypeError(f"{type(value).__name__} is no plain value.")
            name = f"{len(archive.filelist)}.npy"
            with archive.open(name, "w", force_zip64=True) as part:
                np.lib.format.write_array(part, value, allow_pickle=False)
            return {_ARRAY: name}

        index = json.dumps({"kind": kind, "format": version, "content": content}, default=plain)
        archive.writestr(_INDEX, index)


@contextmanager
def read_archive(path: str | os.PathLike[str], kind: str, version: int) -> Iterator[Any]:
    """Yield the content. If the block fails on it, the error says that the file is damaged."""
    name = os.fspath(path)
    with open(path, "rb") as file, _damage_named(name, kind), zipfile.ZipFile(file) as archive:

        def array(entry: dict[str, Any]) -> Any:
            if list(entry) != [_ARRAY]:
                return entry
            with archive.open(entry[_ARRAY]) as part:
                return np.lib.format.read_array(part, allow_pickle=False)

        index = json.loads(archive.read(_INDEX), object_hook=array)
        found, stored, content = index["kind"], int(index["format"]), index["content"]
    if found != kind:
        raise ValueError(f"{name}: it is a {found} file, not a {kind} file.")
    check_format(f"{kind} file, {name},", stored, version)
    with _damage_named(name, kind):
        yield content


@contextmanager
def _damage_named(name: str, kind: str) -> Iterator[None]:
    try:
        yield
    except (
        zipfile.BadZipFile,
        EOFError,
        LookupError,
        OSError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise ValueError(
            f"{name}: it is no {kind} file of mmpad, or is damaged ({error})."
        ) from error
