"""How every numba routine here is compiled."""

import sys
import threading
from collections.abc import Callable
from typing import Any

import numba
from numba.core import compiler, event

from mmpad_plugin._kernels.cache import KernelCache

_njit: Any = numba.njit  # its type stubs leave out the options used here

if getattr(numba.config, "DISABLE_JIT", False):
    raise ImportError(
        "mmpad-plugin cannot run with NUMBA_DISABLE_JIT set: its kernels are vector code, which "
        "has no form in plain Python. Unset it."
    )


def kernel(function: Callable[..., Any], **options: bool) -> Any:
    """Compile `function` without the GIL, cached on disk wherever the disk allows."""
    compiled = _njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    compiled._cache = KernelCache(compiled)
    return compiled


def bare_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that allocates nothing, and so need not count references to its arrays."""
    return kernel(function, _nrt=False)


class _InlinedCompiler(compiler.Compiler):
    """Leaves optimising and machine code to the kernel, which saves a fifth of compiling.

    numba would do both for each step, with all the steps below it. If it ever stops calling the
    method that is replaced here, only that time is lost.
    """

    def define_pipelines(self) -> Any:
        library = self.state.targetctx.codegen().create_library(self.state.func_id.func_qualname)

        def keep_for_callers() -> None:
            library._finalized = True
            library._get_module_for_linking()  # takes the copy that they will link
            for function in library._final_module.functions:
                if not function.is_declaration:
                    function.linkage = "available_externally"

        library._optimize_final_module, self.state.library = keep_for_callers, library
        return super().define_pipelines()


def step(function: Callable[..., Any], inlined: bool = False) -> Any:
    """Compile a part of a bare kernel. It is cached with the kernel; Python cannot call it."""
    return _njit(
        error_model="numpy",
        forceinline=inlined,
        pipeline_class=_InlinedCompiler if inlined else compiler.Compiler,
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
