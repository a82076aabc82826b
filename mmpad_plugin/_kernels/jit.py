"""How every numba routine here is compiled."""

import sys
import threading
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

from mmpad_plugin._kernels.cache import KernelCache

_njit: Any = numba.njit  # its type stubs leave out the options used here


def kernel(function: Callable[..., Any], **options: bool) -> Any:
    """Compile `function` without the GIL, cached on disk wherever the disk allows."""
    compiled = _njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    compiled._cache = KernelCache(compiled)
    return compiled


def bare_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that allocates nothing, and so need not count references to its arrays."""
    return kernel(function, _nrt=False)


def step(function: Callable[..., Any], inlined: bool = False, pasted: bool = False) -> Any:
    """Compile a part of a bare kernel. It is cached with the kernel; Python cannot call it."""
    return _njit(
        error_model="numpy",
        forceinline=inlined,
        inline="always" if pasted else "never",
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        _nrt=False,
    )(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a step into its caller, so that its vectors stay in registers."""
    return step(function, inlined=True)


def pasted(function: Callable[..., Any]) -> Any:
    """Compile a short step only as part of its caller, or all that it calls would be so twice."""
    return step(function, pasted=True)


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
