"""Work on several channels at once."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor


def for_each(work: Callable[[int], None], items: Sequence[int], threads: int) -> None:
    """Call `work` on each item. Threads are started only if they have something to share."""
    if min(threads, len(items)) > 1:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(work, items))
    else:
        for item in items:
            work(item)
