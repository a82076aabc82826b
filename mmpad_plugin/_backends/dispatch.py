"""From a backend's name to its search. CuPy and Dask are imported only when they are to work."""

from mmpad_plugin._backends import auto, cpu, cuda
from mmpad_plugin._backends.join import Search


def choose_backend(name: str) -> Search:
    """Return the search of a backend."""
    if name == "dask":
        from mmpad_plugin._backends import cluster

        return cluster.search
    return {"auto": auto.search, "numba": cpu.search, "cupy": cuda.search}[name]
