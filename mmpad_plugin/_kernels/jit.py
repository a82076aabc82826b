"""How every numba routine here is compiled."""

import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from zlib import crc32

import numba
from numba.core import caching, event

_njit: Any = numba.njit  # its type stubs leave out the options used here
_SHARED_SOURCES = (
    "_kernels/vectors.py",
    "_kernels/pairs.py",
    "_kernels/windows.py",
    "_backends/join.py",
)


@cache
def _fingerprint(folder: Path) -> str:
    """Name the source that a kernel in `folder` can be built from.

    numba notices a change only in the kernel's own file. This goes into the cache's file name.
    """
    package = Path(__file__).parents[1]
    files = [package / name for name in _SHARED_SOURCES]
    files += sorted(folder.glob("*.py")) if folder != package else []
    return f"{crc32(b''.join(file.read_bytes() for file in files if file.is_file())):08x}"


class _ForgivingCache(caching.FunctionCache):
    """What `cache=True` sets up, except that a full or read-only disk does not fail the call."""

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)


def kernel(function: Callable[..., Any], **options: bool) -> Any:
    """Compile `function` without the GIL, cached on disk wherever the disk allows."""
    settings = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    function.__qualname__ += f"_{_fingerprint(Path(function.__code__.co_filename).parent)}"
    compiled = _njit(**settings)(function)
    with suppress(RuntimeError):  # numba found no folder to write to
        compiled._cache = _ForgivingCache(function)
    return compiled


def bare_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that allocates nothing, and so need not count references to its arrays."""
    return kernel(function, _nrt=False)


def step(function: Callable[..., Any], inlined: bool = False) -> Any:
    """Compile a part of a bare kernel. It is cached with the kernel; Python cannot call it."""
    return _njit(
        error_model="numpy",
        forceinline=inlined,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        _nrt=False,
    )(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a step into its caller, so that its vectors stay in registers."""
    return step(function, inlined=True)


class _CompileNotice(event.Listener):
    """Explains the first pause for compiling. A kernel read from the cache raises no event."""

    def __init__(self) -> None:
        self._said = threading.Lock()

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("mmpad_plugin") and self._said.acquire(blocking=False) and sys.stderr:
            print(
                "mmpad: compiling kernels for this machine; this takes a moment.", file=sys.stderr
            )

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())
