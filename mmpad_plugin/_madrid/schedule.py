"""MADRID's order of work: three lengths, their columns, and then the rest with a warm start.

Worker threads only report what they find. The caller's thread keeps the table, so Ctrl-C reaches
it at once and never catches the table half written.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from queue import Empty, SimpleQueue
from typing import NamedTuple

import numpy as np

from mmpad_plugin._backends.join import TIE
from mmpad_plugin._madrid.column import nearest_at_each_length
from mmpad_plugin._madrid.damp import top_discord
from mmpad_plugin._madrid.growth import Channel, GrowingWindows

# Lengths that one task takes in turn. The number of threads plays no part, so it changes no bit.
_CHAIN = 12
_POLL_SECONDS = 0.02
_SECONDS_TO_STOP = 0.5


class Table(NamedTuple):
    """For each length: the discord so far, its correlation, and whether it is final."""

    correlations: np.ndarray
    locations: np.ndarray
    exact: np.ndarray

    @classmethod
    def empty(cls, n_lengths: int) -> "Table":
        """Return a table in which nothing has been found."""
        return cls(np.full(n_lengths, np.nan), np.full(n_lengths, -1), np.zeros(n_lengths, bool))

    def merged(self, found: "Table") -> "Table":
        """Return the better entry at each length. Of equals, the earlier discord is better."""
        gain = np.nan_to_num(self.correlations, nan=2.0) - found.correlations
        is_better = (gain > TIE) | ((gain >= -TIE) & (found.locations < self.locations))
        taken = found.exact | (is_better & ~self.exact)
        return Table(*(np.where(taken, new, old) for new, old in zip(found, self, strict=True)))


class Search:
    """A search that may be stopped at any time. It must be closed."""

    def __init__(self, values: np.ndarray, lengths: np.ndarray, first: int, threads: int) -> None:
        self.table = Table.empty(len(lengths))
        self._channel, self._lengths, self._first = Channel(values), lengths, first
        self._pool = ThreadPoolExecutor(threads)
        self._tasks: list[Future[None]] = []
        self._findings: SimpleQueue[Table | Future[None]] = SimpleQueue()
        self._stop = np.zeros(1, np.bool_)

    def close(self) -> None:
        """Let the threads go, without waiting for them."""
        self._stop[0] = True
        self._pool.shutdown(wait=False, cancel_futures=True)

    def steps(self) -> Iterator[bool]:
        """Run the search. Yield many times a second, to say whether `table` has news."""
        last = len(self._lengths) - 1
        yield from self._run(self._start, list(dict.fromkeys([last // 2, 0, last])))
        left, guesses = np.flatnonzero(~self.table.exact), self.table.locations
        chains = [left[at : at + _CHAIN] for at in range(0, len(left), _CHAIN)]
        yield from self._run(lambda slots: self._warm_start(slots, guesses), chains)

    def stop(self) -> None:
        """End the search, and take in what the unfinished lengths have so far."""
        self._stop[0] = True
        wait([task for task in self._tasks if not task.cancel()], _SECONDS_TO_STOP)
        while not self._findings.empty():
            if isinstance(found := self._findings.get(), Table):
                self.table = self.table.merged(found)

    def _run(self, work: Callable[..., None], arguments: list) -> Iterator[bool]:
        self._tasks = [self._pool.submit(work, each) for each in arguments]
        for task in self._tasks:
            task.add_done_callback(self._findings.put)
        n_running = len(self._tasks)
        while n_running:
            try:
                found = self._findings.get(timeout=_POLL_SECONDS)
            except Empty:
                yield False
                continue
            if isinstance(found, Table):
                self.table = self.table.merged(found)
                yield True
            else:
                found.result()
                n_running -= 1

    def _start(self, slot: int) -> None:
        """Search one length cold, and score its discord's start at all the others."""
        location = self._search_length(GrowingWindows(self._channel), slot, [])
        if location >= 0:
            later, earlier = self._channel.scaled[location:], self._channel.scaled[:location]
            found = Table.empty(len(self._lengths))
            found.correlations[:] = nearest_at_each_length(
                later, earlier, self._lengths, self._stop
            )
            found.locations[:] = location
            self._findings.put(found)

    def _warm_start(self, slots: np.ndarray, guesses: np.ndarray) -> None:
        growing, previous = GrowingWindows(self._channel), -1
        for slot in slots:
            previous = self._search_length(growing, slot, [previous, guesses[slot]])

    def _search_length(self, growing: GrowingWindows, slot: int, guesses: list[int]) -> int:
        if self._stop[0]:
            return -1
        windows = growing.grown_to(int(self._lengths[slot]))
        found = Table.empty(len(self._lengths))
        entry = top_discord(windows, self._first, guesses, self._stop)
        found.correlations[slot], found.locations[slot], found.exact[slot] = entry
        self._findings.put(found)
        return entry[1]
