"""Matrix-profile anomaly detection for time series of one or many channels."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mmpad_plugin._detector import MMPAD
    from mmpad_plugin._madrid import madrid
    from mmpad_plugin._profile.matrix import matrix_profile
    from mmpad_plugin._stream import Stream
    from mmpad_plugin.adapters import register
    from mmpad_plugin.evaluation._diagnose import diagnose
    from mmpad_plugin.evaluation._tuning import tune

__version__ = "0.3.0"
__all__ = ["MMPAD", "Stream", "diagnose", "madrid", "matrix_profile", "register", "tune"]

# Loaded on first use: PyOD, stumpy and numba take seconds, and `mmpad --help` needs none of them.
_HOMES = {
    "MMPAD": "_detector",
    "Stream": "_stream",
    "diagnose": "evaluation._diagnose",
    "madrid": "_madrid",
    "matrix_profile": "_profile.matrix",
    "register": "adapters",
    "tune": "evaluation._tuning",
}


def __getattr__(name: str) -> Any:
    if name in ("datasets", "evaluation"):
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def _blank(name: str) -> Any:
    """Return an empty instance of a public class. Pickles call it, so it keeps this name."""
    return object.__new__(__getattr__(name))
