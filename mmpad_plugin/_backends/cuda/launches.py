"""A join on the GPU: its memory, and launches of the kernels that each last a short while."""

from collections.abc import Iterator
from time import perf_counter
from typing import Any

import numpy as np

from mmpad_plugin._backends.cuda import device, terms
from mmpad_plugin._backends.cuda.device import LANES, WAYS
from mmpad_plugin._backends.join import Join

# A display driver ends a launch after 2 s. Ctrl-C and the progress bar also wait for one.
_SECONDS_A_LAUNCH = 0.25
_FEWEST_JOBS = 128  # fewer run side by side, so they end no sooner
_MOST_GROWTH = 4
_MOST_BLOCKS, _MOST_SCRATCH_BYTES = 2**14, 2**28
_SHARE_OF_FREE_MEMORY = 0.5


class Launcher:
    """What all searches of one join share on CuPy's current device."""

    def __init__(self, join: Join) -> None:
        self.cupy = device.load_cupy()
        query, reference = join.query, join.reference
        self._kernels = device.load_kernels(self.cupy, query.n_channels)
        self._jobs_a_launch: dict[tuple[str, bool], int] = {}
        self._n_blocks, self._largest, self._most_bytes = 0, 0, np.inf
        self.strip = terms.strip_length(query.size)
        # Room for twice the cells that the neighbours' zones can touch, and some that nearly tie.
        n_cells = join.n_neighbors * (query.size // LANES + 2) + 16
        self.capacity = WAYS * -(-2 * n_cells // WAYS)

        in_memory = query.n_channels if device.diagonals(query.n_channels) == 1 else 0
        self._fields: dict[str, Any] = {
            "query_length": terms.padded_length(query),
            "reference_length": terms.padded_length(reference),
            "n_queries": query.n_windows,
            "n_columns": reference.n_windows,
            "n_channels": query.n_channels,
            "size": query.size,
            "n_neighbors": join.n_neighbors,
            "excludes_own_zone": join.excludes_own_zone,
            "strip": self.strip,
            "scratch_length": 2 * in_memory * LANES + self.capacity // 2,
        }
        self._upload(join, "exact_", np.float64)
        self.can_screen = self._upload(join, "", np.float32)

    def _upload(self, join: Join, prefix: str, real: type) -> bool:
        for side, windows in (("query", join.query), ("reference", join.reference)):
            if side == "reference" and windows is join.query:
                self._fields[prefix + side] = self._fields[prefix + "query"]
            elif (laid := terms.lay_out(windows, real)) is None:
                return False
            else:
                self._fields[prefix + side] = self.cupy.asarray(laid)
        return True

    def allocate(self, count: int, length: int) -> tuple[int, Any]:
        """Return how many lines of `length` keys fit, up to `count`, and their zeroed memory."""
        cupy = self.cupy
        free = cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
        room = int(min(_SHARE_OF_FREE_MEMORY * free, self._most_bytes))
        count = max(min(count, room // (8 * length)), 1)
        self._largest = max(self._largest, 8 * count * length)
        return count, cupy.zeros(count * length, np.uint64)

    def make_do_with_less(self) -> bool:
        """Halve what may be allocated at once, and return whether that is still anything."""
        self._fields.pop("scratch", None)
        self._most_bytes = min(self._most_bytes, self._largest) // 2
        return self._most_bytes > 0

    def run(self, name: str, n_jobs: int, fields: dict[str, Any]) -> Iterator[None]:
        """Run a kernel's jobs, in launches sized from the last one's rate. Yield before each."""
        if "scratch" not in self._fields:
            length = self._fields["scratch_length"]
            most = min(_MOST_BLOCKS, self._fields["n_columns"], _MOST_SCRATCH_BYTES // (8 * length))
            self._n_blocks, self._fields["scratch"] = self.allocate(most, length)
        launch = np.zeros(1, device.LAUNCH)
        for field, value in {**self._fields, **fields}.items():
            launch[field] = value if np.isscalar(value) else value.data.ptr
        kind, done = (name, fields["keeps_all"]), 0
        while done < n_jobs:
            yield
            allowed = self._jobs_a_launch.get(kind, _FEWEST_JOBS)
            count = min(allowed, n_jobs - done)
            launch["first_job"], launch["last_job"] = done, done + count
            start = perf_counter()
            # CuPy passes an array of one element by value.
            self._kernels[name]((min(count, self._n_blocks),), (LANES,), (launch,))
            self.cupy.cuda.runtime.deviceSynchronize()
            fitting = int(count * _SECONDS_A_LAUNCH / max(perf_counter() - start, 1e-6))
            # Few jobs say little about many, so growth is gradual.
            most = max(allowed, _MOST_GROWTH * count)
            self._jobs_a_launch[kind] = max(min(fitting, most), _FEWEST_JOBS)
            done += count
