"""Work on several channels at once."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any


def for_each(
    work: Callable[[Any], Any], items: Sequence[Any], threads: int, gather: Any = list
) -> Any:
    """Gather `work` of each item, in order. Threads are started only if they have work to share."""
    if min(threads, len(items)) <= 1:
        return gather(map(work, items))
    with ThreadPoolExecutor(threads) as pool:
        return gather(pool.map(work, items))
