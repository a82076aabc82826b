"""Checks on arguments, with errors that name the cause."""

from collections.abc import Collection
from numbers import Integral
from pathlib import Path
from typing import Any

import psutil

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def is_whole(value: Any) -> bool:
    """Tell whether `value` is an integer of any type but bool."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_whole(name: str, value: Any, least: int) -> int:
    """Return `value` as an int, if it is one and at least `least`."""
    if not is_whole(value) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value`, if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return str(value)


def check_memory(needed: int, what: str, remedy: str) -> None:
    """Refuse work that needs more bytes than are free, before it starts."""
    free = psutil.virtual_memory().available
    for path in _CONTAINER_LIMITS:
        try:
            free = min(free, int(Path(path).read_text()))
        except (OSError, ValueError):  # no container, or no limit
            continue
    if needed > free:
        raise MemoryError(
            f"{what} needs {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. "
            f"{remedy}"
        )


def check_format(what: str, stored: int, current: int) -> None:
    """Refuse something that a later version stored."""
    if stored > current:
        raise ValueError(
            f"This {what} has format {stored}, and this version of mmpad-plugin reads up to "
            f"{current}. Upgrade mmpad-plugin to open it."
        )
