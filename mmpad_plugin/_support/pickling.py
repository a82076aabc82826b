"""Pickles that name a class by its public path, which stays when private modules move."""

import copyreg
from typing import Any

import mmpad_plugin


def reduce_publicly(instance: Any) -> tuple[Any, ...]:
    """Serve as `__reduce__`. Setting `__module__` would do too, but it misleads `inspect`."""
    cls, state = type(instance), instance.__getstate__()
    if getattr(mmpad_plugin, cls.__name__, None) is cls:
        return mmpad_plugin._blank, (cls.__name__,), state
    return copyreg.__newobj__, (cls,), state  # type: ignore[attr-defined]
