"""Progress bars, on standard error."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET_SECONDS = 0.5


@contextmanager
def progress_bar(description: str, total: float, shown: bool) -> Iterator[Callable[[float], None]]:
    """Yield a function that advances a bar. Work that ends at once shows none."""
    if not shown:
        yield lambda amount: None
        return

    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
        console=console,
        transient=console.is_terminal,
        redirect_stdout=False,
    )
    task = bar.add_task(description, total=total)
    delayed_start = threading.Timer(_QUIET_SECONDS, bar.start)
    delayed_start.start()
    try:
        yield lambda amount: bar.advance(task, amount)
    finally:
        delayed_start.cancel()
        delayed_start.join()
        if bar.live.is_started:
            bar.stop()
