"""Detectors by name: ours, those in TSB-AD's pools, and PyOD's as ``pyod:NAME``."""

import difflib
import inspect
import pkgutil
import random
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module, metadata, util
from typing import Any

import numpy as np

from mmpad_plugin import __version__
from mmpad_plugin._ccg_msd import require_torch
from mmpad_plugin.adapters.runners import RUNNERS, SEMISUPERVISED, tuned_settings

_SEED = 2024  # as in TSB-AD's runners
_INSTALL_TSB_AD = 'pip install "mmpad-plugin[tsb]"'


@dataclass(frozen=True)
class Detector:
    """All that decides a detector's scores, in plain values that can be stored and sent."""

    name: str
    library: str
    version: str
    trains: bool
    settings: dict[str, Any]

    def score(self, series: np.ndarray, train: np.ndarray | None) -> Any:
        """Return whatever the detector returns for `series`, the same on every run."""
        random.seed(_SEED)
        np.random.seed(_SEED)  # noqa: NPY002 - the baselines draw from the global generator
        if "torch" in sys.modules:
            sys.modules["torch"].manual_seed(_SEED)

        if self.library == "pyod":
            return _score_with_pyod(self.name, series, dict(self.settings))
        run = _tsb_ad_runner(self.name) if self.library == "TSB-AD" else RUNNERS[self.name]
        if self.trains:
            return run(train, series, **self.settings)
        return run(series, **self.settings)


def find_detector(name: str, multivariate: bool, overrides: Mapping[str, Any]) -> Detector:
    """Return the detector called `name`, with its tuned settings for the track."""
    if name == "CCG_MSD":
        require_torch()
    if name in RUNNERS:
        library, trains = "mmpad-plugin", name in SEMISUPERVISED
        version, tuned = __version__, tuned_settings(name, multivariate)
    elif name.startswith("pyod:") and name in _pyod_registry():
        library, trains = "pyod", False
        version, tuned = metadata.version(library), {}
    elif name in _tsb_ad_pools():
        library, trains = "TSB-AD", _tsb_ad_pools()[name]
        table = f"TSB_AD.HP_list:Optimal_{'Multi' if multivariate else 'Uni'}_algo_HP_dict"
        version, tuned = metadata.version(library), pkgutil.resolve_name(table).get(name, {})
    else:
        raise ValueError(_unknown(name))
    return Detector(name, library, version, trains, {**tuned, **overrides})


def _tsb_ad_pools() -> dict[str, bool]:
    """Return whether each of TSB-AD's detectors takes a training prefix."""
    if not util.find_spec("TSB_AD"):
        return {}
    wrapper = import_module("TSB_AD.model_wrapper")
    return {
        **dict.fromkeys(wrapper.Unsupervise_AD_Pool, False),
        **dict.fromkeys(wrapper.Semisupervise_AD_Pool, True),
    }


def _tsb_ad_runner(name: str) -> Callable[..., Any]:
    """Return the function that `run_Unsupervise_AD` would call, whose exceptions that one hides."""
    from sklearn.base import BaseEstimator
    from TSB_AD import model_wrapper
    from TSB_AD.models.base import BaseDetector

    # Recent scikit-learn asks for tags in `check_is_fitted`, and TSB-AD 1.5's models have none.
    if not hasattr(BaseDetector, "__sklearn_tags__"):
        BaseDetector.__sklearn_tags__ = BaseEstimator.__sklearn_tags__
    return getattr(model_wrapper, f"run_{name}")


def _pyod_registry() -> dict[str, dict[str, Any]]:
    from pyod.utils.knowledge import KnowledgeBase

    return {
        f"pyod:{name}": entry
        for name, entry in KnowledgeBase().algorithms.items()
        if entry["status"] != "planned" and {"tabular", "time_series"} & set(entry["data_types"])
    }


def _score_with_pyod(name: str, series: np.ndarray, settings: dict[str, Any]) -> np.ndarray:
    from pyod.models.ts_od import TimeSeriesOD

    entry = _pyod_registry()[name]
    model = pkgutil.resolve_name(entry["class_path"])
    if "time_series" in entry["data_types"]:
        return model(**settings).fit(series).decision_scores_

    windowing = {"window_size", "step", "score_aggregation"} & set(settings)
    bridge = TimeSeriesOD(**{key: settings.pop(key) for key in windowing})
    if "n_features" in inspect.signature(model).parameters:
        settings.setdefault("n_features", bridge.window_size * series.shape[1])
    return bridge.set_params(detector=model(**settings)).fit(series).decision_scores_


def _unknown(name: str) -> str:
    def stem(text: str) -> str:
        return text.lower().removeprefix("pyod:").replace("-", "_")

    known = list(dict.fromkeys([*RUNNERS, *_tsb_ad_pools(), *_pyod_registry()]))
    stems = difflib.get_close_matches(stem(name), {stem(other) for other in known}, n=4)
    near = [other for close in stems for other in known if stem(other) == close]
    hint = f"Did you mean {', '.join(near)}?" if near else f"Choose from {', '.join(known)}."
    if not util.find_spec("TSB_AD"):
        hint += f" TSB-AD's detectors need {_INSTALL_TSB_AD}."
    return f"No detector is called {name!r}. {hint}"
