"""Compiled kernels on disk: one whole file each, named by its fingerprint, outside the package.

numba's own cache writes an index before the data and reuses file names. After a failed save or a
race it can load a kernel built for another CPU, whose lanes lie differently.
"""

import hashlib
import os
import pickle
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba import config
from numba.core import caching, compiler, serialize, sigutils
from numba.misc.appdirs import user_cache_dir

from mmpad_plugin._kernels.fingerprint import fingerprint
from mmpad_plugin._support.atomic import written_whole

# Beyond this, the kernels that were used longest ago are deleted.
MOST_BYTES = 2**27
_FOLDER, _SUFFIX = "mmpad-plugin", ".kernel"
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(caching.NullCache):
    """Stands in for a dispatcher's cache. Whatever is wrong with the disk costs only a compile."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the kernel for `signature`, if a sound file holds it."""
        context.refresh()
        name = self._name(signature, context.codegen())
        for folder in _folders():
            with suppress(OSError):
                content = (folder / name).read_bytes()
                checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if checksum == _checksum(name, payload):
                    with suppress(OSError):
                        os.utime(folder / name)
                    return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store a kernel in the first folder that takes it."""
        if compiled.library.has_dynamic_globals:  # addresses that hold in this process only
            return
        name, payload = self._name(signature, compiled.codegen), serialize.dumps(compiled._reduce())
        for folder in _folders():
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                with written_whole(folder / name) as draft:
                    draft.write_bytes(_checksum(name, payload) + payload)
                _prune(folder)
                return

    def _name(self, signature: Any, codegen: Any) -> str:
        arguments = sigutils.normalize_signature(signature)[0]
        digest = fingerprint(self._dispatcher, arguments, codegen.magic_tuple())
        return f"{self._dispatcher.__name__}-{digest}{_SUFFIX}"


def _checksum(name: str, payload: bytes) -> bytes:
    return hashlib.sha256(name.encode() + payload).digest()


def _folders() -> Iterator[Path]:
    """Yield the places for kernels, the best first."""
    if chosen := getattr(config, "CACHE_DIR", ""):
        yield Path(chosen, _FOLDER)
        return
    usual = Path(user_cache_dir(_FOLDER, appauthor=False))
    if usual.is_absolute():  # not so for a user without a home
        yield usual
    if hasattr(os, "getuid"):
        with suppress(OSError):
            spare = Path(tempfile.gettempdir(), f"{_FOLDER}-{os.getuid()}")
            spare.mkdir(mode=0o700, exist_ok=True)
            # A kernel is code, so nobody else may have been able to put one there.
            status = spare.lstat()
            if status.st_uid == os.getuid() and not status.st_mode & 0o077:
                yield spare


def _prune(folder: Path) -> None:
    with suppress(OSError):  # another process is at it
        files = [(file.stat(), file) for file in folder.iterdir() if file.suffix == _SUFFIX]
        total = 0
        for status, file in sorted(files, key=lambda each: -each[0].st_mtime):
            total += status.st_size
            if total > MOST_BYTES:
                file.unlink()
