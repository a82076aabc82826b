"""The passes that a query window goes through on the GPU, until one settles its neighbours.

1. The screen, in single precision, keeps the best few cells of each window. Memory is thus linear,
   and in a self-join a pair can serve its row and its column.
2. Where a dropped cell might hold a neighbour, the same scan keeps all cells of a few windows.
3. Where too many cells tie within its rounding, that scan runs in double precision.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mmpad_plugin._backends.cuda import device
from mmpad_plugin._backends.cuda.device import LANES, UNSETTLED
from mmpad_plugin._backends.cuda.launches import Launcher
from mmpad_plugin._backends.join import Join, Neighbors, split

# Pairs times channels between two copies of results, and the rows that they may come to.
_BATCH_WORK, _BATCH_ROWS = 2**36, (2**11, 2**16)
_MOST_BYTES_OF_ALL_CELLS = 2**30
_NO_LIMIT = 2**31 - 1


class Unfinished:
    """A search in progress. Whatever stops it, `found` holds all that has left `ranks`."""

    def __init__(self, join: Join, rows: range) -> None:
        self.join, self.rows = join, rows
        self.ranks = join.ranks[rows.start : rows.stop].copy()
        self.found = Neighbors.missing(len(rows), join.ranks.shape[1], join.n_neighbors)
        self._n_asked = self._n_left = int(np.count_nonzero(self.ranks))
        self.rows_reported = 0

    def steps(self, gpu: Launcher) -> Iterator[int]:
        """Do the work. Between launches, yield the rows that were finished since the last time."""
        for rank in np.unique(self.ranks[self.ranks > 0]):
            for _ in Passes(gpu, self, int(rank)).run():
                yield self._newly_done()
        yield self._newly_done()

    def _newly_done(self) -> int:
        n_rows, before = len(self.rows), self.rows_reported
        self.rows_reported = n_rows - -(-n_rows * self._n_left // max(self._n_asked, 1))
        return self.rows_reported - before

    def waiting(self, rank: int, rows: range) -> np.ndarray:
        """Return those of `rows` that still ask for `rank`."""
        ranks = self.ranks[rows.start - self.rows.start : rows.stop - self.rows.start]
        return rows.start + np.flatnonzero((ranks == rank).any(axis=1))

    def settle(self, rank: int, rows: np.ndarray, found: Neighbors) -> None:
        """Take the neighbours that some rows have at `rank`, as `(row, neighbour)`."""
        places = rows - self.rows.start
        which, slots = np.nonzero(self.ranks[places] == rank)
        for own, new in zip(self.found, found, strict=True):
            own[places[which], slots] = new[which]
        self.ranks[places[which], slots] = 0
        self._n_left -= len(slots)


class Passes:
    """The search at one channel rank. Its generators yield before each launch."""

    def __init__(self, gpu: Launcher, work: Unfinished, rank: int) -> None:
        self._gpu, self._work, self._rank = gpu, work, rank
        self._join = work.join
        self._n_columns = work.join.reference.n_windows

    def run(self) -> Iterator[None]:
        """Settle every row that asks for the rank, a batch at a time from the top."""
        while len(waiting := self._work.waiting(self._rank, self._work.rows)):
            try:
                yield from self._settle_group(range(waiting[0], waiting[-1] + 1))
            except MemoryError:  # a limit on the pool, or another process
                if not self._gpu.make_do_with_less():
                    raise

    def _settle_group(self, rows: range) -> Iterator[None]:
        """Settle as many leading rows as have room for their best cells."""
        gpu = self._gpu
        if not gpu.can_screen:
            yield from self._keep_all(rows, "double")
            return
        n_lines, kept = gpu.allocate(len(rows), gpu.capacity)
        group = rows[:n_lines]
        wanted = self._work.waiting(self._rank, group)
        dropped = np.full(n_lines, np.iinfo(np.uint64).max, np.uint64)  # so that none is kept
        dropped[wanted - group.start] = 0
        lines = {
            "kept": kept,
            "dropped": gpu.cupy.asarray(dropped),
            "first_line": group.start,
            "n_lines": n_lines,
            "capacity": gpu.capacity,
            "keeps_all": False,
        }
        # To serve columns, every row must be scanned, wanted or not.
        mirrors = self._join.query is self._join.reference and 2 * len(wanted) > n_lines
        work_a_row = self._n_columns * self._join.query.n_channels
        n_rows = np.clip(_BATCH_WORK // work_a_row, *_BATCH_ROWS)
        for batch in split(group, int(-(-n_rows // gpu.strip) * gpu.strip)):
            if mirrors:
                # The columns from the group's start to the diagonal came with the rows above.
                yield from self._scan("single", lines, batch, self._n_columns - batch.start, True)
                if group.start:
                    yield from self._scan("single", lines, batch, gpu.strip + group.start)
            else:
                for run in self._runs(batch):
                    yield from self._scan("single", lines, run, gpu.strip + self._n_columns)
            yield from self._choose("single", lines, batch)
            yield from self._keep_all(batch, "single")
            yield from self._keep_all(batch, "double")

    def _keep_all(self, rows: range, precision: str) -> Iterator[None]:
        if not (runs := self._runs(rows)):
            return
        width = self._gpu.strip + self._n_columns
        n_diagonals = device.diagonals(self._join.query.n_channels, precision)
        capacity = -(-width // (LANES * n_diagonals)) * n_diagonals
        most = min(max(map(len, runs)), _BATCH_ROWS[1], _MOST_BYTES_OF_ALL_CELLS // (8 * capacity))
        n_lines, kept = self._gpu.allocate(most, capacity)
        for run in runs:
            for part in split(run, n_lines):
                lines = {
                    "kept": kept,
                    "first_line": part.start,
                    "capacity": capacity,
                    "keeps_all": True,
                }
                yield from self._scan(precision, lines, part, width)
                yield from self._choose(precision, lines, part)

    def _runs(self, rows: range) -> list[range]:
        """Return ranges that hold the waiting rows, parted where a new seed costs less."""
        waiting = self._work.waiting(self._rank, rows)
        runs = np.split(waiting, np.flatnonzero(np.diff(waiting) > self._gpu.strip) + 1)
        return [range(run[0], run[-1] + 1) for run in runs if len(run)]

    def _scan(
        self, precision: str, lines: dict[str, Any], rows: range, width: int, mirrors: bool = False
    ) -> Iterator[None]:
        n_tiles = -(-width // (LANES * device.diagonals(self._join.query.n_channels, precision)))
        fields = {"first_row": rows.start, "n_rows": len(rows), "n_tiles": n_tiles}
        fields.update(lines, rank=self._rank, mirrors=mirrors)
        n_strips = -(-len(rows) // self._gpu.strip)
        return self._gpu.run(f"scan_{precision}", n_strips * n_tiles, fields)

    def _choose(self, precision: str, lines: dict[str, Any], rows: range) -> Iterator[None]:
        cupy, k = self._gpu.cupy, self._join.n_neighbors
        if not len(waiting := self._work.waiting(self._rank, rows)):
            return
        # Past this many looks, the scan in double precision is likely to cost less.
        most_looks = self._gpu.capacity + self._n_columns // LANES**2
        fields = {
            **lines,
            "rank": self._rank,
            "first_row": rows.start,
            "most_looks": most_looks if precision == "single" else _NO_LIMIT,
            "rows": cupy.asarray(waiting.astype(np.int32)),
            "correlations": cupy.empty((len(waiting), k), np.float64),
            "indices": cupy.empty((len(waiting), k), np.int64),
        }
        yield from self._gpu.run(f"choose_{precision}", len(waiting), fields)
        correlations, indices = (cupy.asnumpy(fields[name]) for name in Neighbors._fields)
        correlations[indices < 0] = np.nan
        settled = indices[:, 0] != UNSETTLED
        found = Neighbors(correlations[settled], indices[settled])
        self._work.settle(self._rank, waiting[settled], found)
