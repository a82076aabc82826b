"""Signals that ask a long-running command to end."""

import signal
import threading
from collections.abc import Iterator
from contextlib import suppress


class Signals:
    """Puts off Ctrl-C and a request to end until the rows in hand are scored and saved."""

    heard: int | None = None
    _is_waiting = False

    def __enter__(self) -> "Signals":
        names = ("SIGINT", "SIGTERM", "SIGHUP") * (
            threading.current_thread() is threading.main_thread()
        )
        numbers = (getattr(signal, name) for name in names if hasattr(signal, name))
        heeded = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]
        self._before = {number: signal.signal(number, self._hear) for number in heeded}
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

    def obey(self) -> None:
        """Exit as the signal asked, if one came."""
        if self.heard is not None:
            raise SystemExit(128 + self.heard)

    def _hear(self, number: int, _: object) -> None:
        self.heard = number
        if self._is_waiting:
            self._is_waiting = False
            raise KeyboardInterrupt
