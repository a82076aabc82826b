"""Measuring detectors against labels, as TSB-AD does."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mmpad_plugin.evaluation._vus import metric_window, vus

if TYPE_CHECKING:
    from mmpad_plugin.evaluation._compare import Comparison, compare

__all__ = ["Comparison", "compare", "metric_window", "vus"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `vus` needs NumPy alone.
    if name in __all__:
        return getattr(import_module(f"{__name__}._compare"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
