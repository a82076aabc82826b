"""A name for a compiled kernel that changes with everything that went into it.

numba freezes into a kernel the functions and constants that it reaches, whichever file they are
in. So those are followed, as they stand in memory: an edit to anything else recompiles nothing.
"""

import hashlib
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

# No name leads to these: they hold the compiler's options, and the operators of vectors.
_ALWAYS = [Path(__file__).with_name(name) for name in ("jit.py", "cache.py", "vectors.py")]
_SOURCES = [file.read_bytes() for file in _ALWAYS if file.is_file()]
_NAMED_TUPLE: Any = numba.types.BaseNamedTuple  # its type stubs leave out the class


def fingerprint(function: Any, signature: Any, target: Any) -> str:
    """Name what `function` compiles to, for numba's `target`: its system, CPU and features."""
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    settings = [getattr(numba.config, name) for name in ("BOUNDSCHECK", "OPT", "DEBUGINFO_DEFAULT")]
    packages = {__name__.partition(".")[0], function.py_func.__module__.partition(".")[0]}
    parts = _describe((_SOURCES, versions, settings, target, signature, function), packages, {})
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:32]


def _describe(thing: Any, packages: set[str], seen: dict[Any, int]) -> Iterator[str]:
    """Spell out a value, and the code of `packages` that it leads to."""
    inner: Any = ()
    if isinstance(thing, FunctionType | type):
        yield f"{thing.__module__}.{thing.__qualname__}"
        if thing in seen:
            yield str(seen[thing])
        elif thing.__module__.partition(".")[0] in packages:
            seen[thing] = len(seen)
            inner = getattr(thing, "_fields", ()) if isinstance(thing, type) else _reached(thing)
    elif isinstance(thing, numba.core.dispatcher.Dispatcher):
        inner = (thing.py_func, thing.targetoptions)
    elif isinstance(thing, numba.core.extending._Intrinsic):
        inner = (thing._defn,)
    elif isinstance(thing, _NAMED_TUPLE):
        inner = (thing.instance_class, *thing)
    elif isinstance(thing, CodeType):
        inner = (thing.co_code, thing.co_names, thing.co_varnames, thing.co_consts)
    elif isinstance(thing, ModuleType):
        yield thing.__name__
    elif isinstance(thing, np.ndarray):
        inner = (thing.dtype, thing.shape, thing.tobytes())
    elif isinstance(thing, tuple | list):
        inner = thing
    elif isinstance(thing, dict | set | frozenset):
        inner = sorted(thing.items() if isinstance(thing, dict) else thing, key=repr)
    elif hasattr(thing, "__wrapped__"):
        inner = (thing.__wrapped__,)
    else:
        yield repr(thing)
    yield str(len(inner))
    for each in inner:
        yield from _describe(each, packages, seen)


def _reached(function: FunctionType) -> list[Any]:
    """Return a function's code, and the values that it can read."""
    names = sorted(set(_names(function.__code__)))
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    ours = [
        vars(value)
        for value in values
        if isinstance(value, ModuleType) and value.__name__.startswith("mmpad_plugin")
    ]
    values += [module[name] for module in ours for name in names if name in module]
    return [function.__code__, function.__defaults__, *values]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
