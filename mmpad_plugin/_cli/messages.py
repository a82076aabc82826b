"""Errors and warnings, as the user reads them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

_heard: ContextVar[list[str]] = ContextVar("heard")


def printable(line: str) -> str:
    """Keep a terminal from obeying codes in a name."""
    return "".join(letter if letter.isprintable() else "?" for letter in line)


def cause_of(error: BaseException) -> str:
    """Word an error for the user."""
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{error.filename}: {error.strerror}."
    return str(error) or ("Out of memory." if isinstance(error, MemoryError) else repr(error))


def warn(message: str) -> None:
    """Warn the user, and go on."""
    warnings.warn(message, stacklevel=2)


@contextmanager
def named(subject: str) -> Iterator[None]:
    """Say what a mistake is about."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{subject}: {error}") from error


@contextmanager
def warnings_kept() -> Iterator[list[str]]:
    """Keep this thread's warnings. `catch_warnings` would mix those of a worker's threads."""
    if getattr(warnings.showwarning, "func", None) is not _keep_or_show:
        warnings.showwarning = partial(_keep_or_show, warnings.showwarning)
        warnings.filterwarnings("always", category=UserWarning, module="mmpad_plugin")
    token = _heard.set([])
    try:
        yield _heard.get()
    finally:
        _heard.reset(token)


def _keep_or_show(show: Any, message: Any, *details: Any, **more: Any) -> None:
    if (heard := _heard.get(None)) is None:
        show(message, *details, **more)
    else:
        heard.append(str(message))
