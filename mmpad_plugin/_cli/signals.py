"""Signals that ask a long-running command to end."""

import signal
from collections.abc import Iterator
from contextlib import suppress


class Signals:
    """Puts off Ctrl-C and a request to end until the rows in hand are scored and saved."""

    heard: int | None = None
    _is_waiting = False

    def __enter__(self) -> "Signals":
        self._before = {}
        for name in ("SIGINT", "SIGTERM", "SIGHUP"):
            with suppress(AttributeError, ValueError):  # not on this system, or not the main thread
                if signal.getsignal(number := getattr(signal, name)) != signal.SIG_IGN:
                    self._before[number] = signal.signal(number, self._hear)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)

    def awaited(self, blocks: Iterator[list[str]]) -> list[str] | None:
        """Return the next lines, or None at the end of the feed or after a signal."""
        with suppress(KeyboardInterrupt):
            try:
                self._is_waiting = True
                return next(blocks, None) if self.heard is None else None
            finally:
                self._is_waiting = False
        return None

    def _hear(self, number: int, _: object) -> None:
        self.heard = number
        if self._is_waiting:
            self._is_waiting = False
            raise KeyboardInterrupt
