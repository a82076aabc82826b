"""From a backend's name to its search."""

from mmpad_plugin._backends import cpu
from mmpad_plugin._backends.join import Join, Search


def choose_backend(name: str, join: Join) -> Search:
    """Return the search that is to run `join`."""
    if name in ("auto", "numba"):
        return cpu.search
    raise ValueError(f"The {name} backend is not part of this version.")
