"""Plain values in a file that runs no code when it is read: a zip of JSON and `.npy` arrays."""

import json
import math
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from mmpad_plugin._support.atomic import written_whole
from mmpad_plugin._support.checks import check_format, check_memory

_INDEX, _ARRAY = "mmpad.json", "$array"
# These files are written unpacked. One that a user has packed again shrinks by less than this.
_MOST_GROWTH, _ALWAYS_FITS = 10, 10_000_000
_JSON_GROWTH = 25  # the most bytes of Python's objects for one of their text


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
        _check_size(archive, os.fstat(file.fileno()).st_size)
        unread = {part.filename: part for part in archive.infolist()}  # so none is taken twice

        def array(entry: dict[str, Any]) -> Any:
            return _array(archive, unread.pop(entry[_ARRAY])) if list(entry) == [_ARRAY] else entry

        index = json.loads(archive.read(_INDEX), object_hook=array)
        found, stored, content = index["kind"], int(index["format"]), index["content"]
    if found != kind:
        raise ValueError(f"{name}: it is a {found} file, not a {kind} file.")
    check_format(f"{kind} file, {name},", stored, version)
    with _damage_named(name, kind):
        yield content


def _check_size(archive: zipfile.ZipFile, n_bytes: int) -> None:
    """Go by the sizes that the parts declare: zipfile never gives out more."""
    size = sum(part.file_size for part in archive.infolist())
    if size > max(_MOST_GROWTH * n_bytes, _ALWAYS_FITS):
        raise ValueError(f"its {n_bytes / 1e6:,.1f} MB would unpack to {size / 1e6:,.0f} MB")
    needed = size + _JSON_GROWTH * archive.getinfo(_INDEX).file_size
    check_memory(needed, "opening it", "Use a machine with more memory.")


def _array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    """Read an array, unless its header claims more than is there. NumPy would allocate it all."""
    npy = np.lib.format
    with archive.open(member) as part:
        is_first = npy.read_magic(part) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        shape, _, kind = read_header(part)
        if math.prod(shape) * max(kind.itemsize, 1) > member.file_size:
            raise ValueError(f"{member.filename} is too short for its shape, {shape}")
        part.seek(0)
        return npy.read_array(part, allow_pickle=False)


@contextmanager
def _damage_named(name: str, kind: str) -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        raise MemoryError(f"{name}: {str(error) or 'memory ran out in opening it.'}") from error
    except Exception as error:  # the parsers of zip, JSON and array headers each have their own
        raise ValueError(
            f"{name}: it is no {kind} file of mmpad, or is damaged ({error})."
        ) from error
