"""Running detectors in a child process, so that a crash or a hang costs one result.

The child stays alive from file to file, since starting one takes seconds. It is a plain subprocess:
`multiprocessing` would run the user's script again, and cannot start from a Dask worker.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from typing import IO, Any

import numpy as np
import psutil

from mmpad_plugin.adapters.baselines import Detector
from mmpad_plugin.adapters.runners import warm_up_series

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_WARM_UP_SECONDS = 120


class DetectorError(Exception):
    """A detector gave no scores. The message is the cause."""


class DetectorTimeoutError(DetectorError):
    """A detector passed its time limit."""


class Worker:
    """A child process that scores one series at a time, and is replaced when it dies."""

    def __init__(self) -> None:
        self._child: _Child | None = None
        self._cannot_warm_up: set[tuple[str, bool]] = set()
        self._closed = False
        self._lock = threading.Lock()

    def score(
        self,
        detector: Detector,
        series: np.ndarray,
        train: np.ndarray | None,
        timeout: float | None,
    ) -> tuple[np.ndarray, float]:
        """Return the scores and the seconds that they took, or raise `DetectorError`."""
        self._warm_up(detector, multivariate=series.shape[1] > 1)
        return self._running_child().ask((detector, series, train), timeout)

    def close(self) -> None:
        """End the child for good. Another thread may call this to interrupt `score`."""
        with self._lock:
            self._closed = True
            if self._child:
                self._child.kill()

    def _warm_up(self, detector: Detector, multivariate: bool) -> None:
        """Score a small series first, which keeps imports and compiling out of the times."""
        child, key = self._running_child(), (detector.name, multivariate)
        if key in child.warm | self._cannot_warm_up:
            return
        with suppress(DetectorError):
            child.ask((detector, *warm_up_series(*key)), _WARM_UP_SECONDS)
        (child.warm if child.alive else self._cannot_warm_up).add(key)

    def _running_child(self) -> "_Child":
        with self._lock:
            if self._closed:
                raise DetectorError("The run was cancelled.")
            if not (self._child and self._child.alive):
                self._child = _Child()
            return self._child


class _Child:
    def __init__(self) -> None:
        self.warm: set[tuple[str, bool]] = set()
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._output = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - lives as long as the child
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._output,
        )
        threading.Thread(target=self._listen, daemon=True).start()

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def ask(self, request: tuple, timeout: float | None) -> tuple[np.ndarray, float]:
        assert self._process.stdin
        with suppress(OSError, ValueError):  # a dead child is reported below
            self._output.seek(0)
            self._output.truncate()
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()
        self._reply(None)  # the child has started and has read the request
        reply = self._reply(timeout)
        if isinstance(reply, str):
            raise DetectorError(reply)
        return reply

    def kill(self) -> None:
        assert self._process.stdin
        if self.alive:
            with suppress(psutil.Error):
                for descendant in psutil.Process(self._process.pid).children(recursive=True):
                    descendant.kill()
            self._process.kill()
        self._process.wait()
        with suppress(OSError):
            self._process.stdin.close()
        self._output.close()

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as replies:
            _forward(replies, self._replies)
        self._replies.put(None)

    def _reply(self, timeout: float | None) -> Any:
        deadline = time.monotonic() + (timeout or np.inf)
        while (left := deadline - time.monotonic()) > 0:
            with suppress(queue.Empty):
                # Short waits, because Windows does not interrupt one for Ctrl-C.
                reply = self._replies.get(timeout=min(left, 0.2))
                if reply is None:
                    raise DetectorError(self._cause_of_death())
                return reply
        self.kill()
        raise DetectorTimeoutError(f"Timed out after {timeout:g} s.")

    def _cause_of_death(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(5)
        last_words = ""
        with suppress(ValueError):  # closed by a cancellation
            self._output.seek(0)
            last_words = self._output.read().decode(errors="replace").strip().rpartition("\n")[2]
        self.kill()
        code = self._process.returncode
        cause = f"signal {-code}, {signal.strsignal(-code)}" if code < 0 else f"exit code {code}"
        return f"The detector's process died ({cause}). {last_words[-300:]}".strip()


def _forward(stream: IO[bytes], messages: queue.SimpleQueue) -> None:
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            messages.put(pickle.load(stream))


def serve() -> None:
    """Be the child: answer requests until the parent goes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    # Detectors print, so the pipes move away from the standard streams.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    requests: queue.SimpleQueue[tuple] = queue.SimpleQueue()

    def listen() -> None:
        try:
            _forward(incoming, requests)
        except Exception as error:
            print(_describe(error), file=sys.stderr, flush=True)
        os._exit(1)  # even in the middle of a detector

    def send(message: Any) -> None:
        pickle.dump(message, outgoing)
        outgoing.flush()

    threading.Thread(target=listen, daemon=True).start()
    while True:
        request = requests.get()
        send("started")
        send(_answer(*request))


def _answer(
    detector: Detector, series: np.ndarray, train: np.ndarray | None
) -> tuple[np.ndarray, float] | str:
    try:
        start = time.perf_counter()
        scores = detector.score(series, train)
        seconds = time.perf_counter() - start
        if scores is None or isinstance(scores, str):
            return f"Returned no scores, but: {scores}"
        return np.asarray(scores, dtype=np.float64), seconds
    except Exception as error:
        return _describe(error)


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())}"
