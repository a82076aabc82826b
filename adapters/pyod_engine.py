"""Adds the detector to the catalogue of PyOD's `ADEngine`, and lets the engine advise on it."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from functools import wraps
from types import ModuleType
from typing import Any

# It has no benchmark rank and no routing rule, so the engine never picks it unasked.
_ENTRY = {
    "class_path": "mmpad_plugin.MMPAD",
    "full_name": "Matrix Profile for Anomaly Detection",
    "status": "shipped",
    "data_types": ["time_series"],
    "category": "time_series",
    "complexity": {"time": "O(n^2 * d)", "space": "O(n * d)"},
    "strengths": [
        "Exact nearest neighbours, with no training",
        "Finds an anomaly in a few of many channels, and one that repeats",
        "Scores new data against normal data",
    ],
    "weaknesses": [
        "Time grows with the square of the length",
        "The default scoring sees shape only; scoring='multiview' also sees level and amplitude",
    ],
    "best_for": "Anomalous stretches in a time series of one or many channels",
    "avoid_when": "The rows are not ordered in time",
    "benchmark_refs": [],
    "benchmark_rank": {},
    "paper": {"id": "yeh2024multidimensional", "short": "Yeh et al., 2024"},
    "default_params": {"window_size": "auto", "n_neighbors": 5, "contamination": 0.1},
    "preprocessing_mode": "external",
    "requires": [],
    "version_added": "mmpad-plugin 0.1.0",
}
_LEAST_SHARE = 0.01  # the engine suggests no less


def extend_knowledge(module: ModuleType) -> None:
    """Put "MMPAD" among the algorithms of every knowledge base, present and future."""
    theirs = module.KnowledgeBase.algorithms

    def algorithms(knowledge: Any) -> dict[str, Any]:
        catalogue = theirs.fget(knowledge)
        if "MMPAD" not in catalogue:
            catalogue["MMPAD"] = deepcopy(_ENTRY)
        return catalogue

    module.KnowledgeBase.algorithms = theirs.getter(algorithms)


def extend_engine(module: ModuleType) -> None:
    """Let the engine's advice start from the share of rows that `contamination="auto"` flagged."""
    suggest, iterate = module.ADEngine.suggest_next_step, module.ADEngine.iterate

    @wraps(suggest)
    def suggest_next_step(self: Any, result: Any, *others: Any, **named: Any) -> Any:
        with _as_share([result]):
            return suggest(self, result, *others, **named)

    @wraps(iterate)
    def iterate_once(self: Any, state: Any, *others: Any, **named: Any) -> Any:
        with _as_share(state.results[:1]):
            return iterate(self, state, *others, **named)

    module.ADEngine.suggest_next_step, module.ADEngine.iterate = suggest_next_step, iterate_once


@contextmanager
def _as_share(results: list[dict[str, Any]]) -> Iterator[None]:
    """Put a number in place of "auto" for a while, since the engine multiplies it."""
    params = results[0].get("plan", {}).get("params", {}) if results else {}
    if is_auto := params.get("contamination") == "auto":
        params["contamination"] = max(results[0].get("anomaly_ratio", 0), _LEAST_SHARE)
    try:
        yield
    finally:
        if is_auto:
            params["contamination"] = "auto"
