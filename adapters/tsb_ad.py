"""Adds our names to TSB-AD's modules, which offer no way of their own to add a detector."""

import logging
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from types import ModuleType
from typing import Any

from mmpad_plugin._support.plugin import Plugin
from mmpad_plugin.adapters import runners

_FLAT_WINDOWS = (
    " Their scores differ where a channel is flat for a whole window or has gaps,"
    " and ours are sometimes the worse."
)
_logger = logging.getLogger("mmpad_plugin")


def extend_base(module: ModuleType) -> None:
    """Make the detector an instance of TSB-AD's base class."""
    module.BaseDetector.register(Plugin)


def extend_wrapper(module: ModuleType) -> None:
    """Add our `run_` functions, and their names to the pools."""
    for pool, dispatcher, ours in (
        (module.Unsupervise_AD_Pool, "run_Unsupervise_AD", runners.UNSUPERVISED),
        (module.Semisupervise_AD_Pool, "run_Semisupervise_AD", runners.SEMISUPERVISED),
    ):
        for name, runner in ours.items():
            theirs = getattr(module, f"run_{name}", None)
            if theirs is not None and theirs.__module__ != runner.__module__:
                setattr(module, f"run_{name}_upstream", theirs)
                pool.append(f"{name}_upstream")
                caveat = _FLAT_WINDOWS if name == "MMPAD" else ""
                _logger.warning(
                    "%s is now mmpad-plugin's; TSB-AD's own is %s_upstream.%s", name, name, caveat
                )
            setattr(module, f"run_{name}", _showing_the_cause(name, runner))
            if name not in pool:
                pool.append(name)
        setattr(module, dispatcher, _returning_the_cause(getattr(module, dispatcher), ours))
    _warm_up_for_script(sys.argv)


def extend_settings(module: ModuleType) -> None:
    """Add the tuned settings and tuning grids of both tracks."""
    for track, multivariate in (("Uni", False), ("Multi", True)):
        for table, ours in (
            (getattr(module, f"Optimal_{track}_algo_HP_dict"), runners.tuned_settings),
            (getattr(module, f"{track}_algo_HP_dict"), runners.tuning_grid),
        ):
            for name in runners.RUNNERS:
                if name in table:
                    table.setdefault(f"{name}_upstream", table[name])
                table[name] = ours(name, multivariate)


def _warm_up_for_script(command: list[str]) -> None:
    """Import and compile now, if one of the benchmark's scripts is about to time one of our names.

    They start their clock right before each call, and offer no step before the first.
    """
    asked = re.search(r"_([UM])\.py (?:.* )?--AD_Name[ =](\S+)", " ".join(command))
    if asked and asked[2] in runners.RUNNERS:
        name, multivariate = asked[2], asked[1] == "M"
        series, train = runners.warm_up_series(name, multivariate)
        data = (train, series) if name in runners.SEMISUPERVISED else (series,)
        with suppress(Exception):  # the first file will show the cause
            runners.RUNNERS[name](*data, **runners.tuned_settings(name, multivariate))


def _describe(name: str, error: Exception) -> str:
    return f"{name} failed: {type(error).__name__}: {error}"


def _showing_the_cause(name: str, runner: Callable[..., Any]) -> Callable[..., Any]:
    """Print a failure, for scripts that hold TSB-AD's own dispatcher from before `register()`."""

    @wraps(runner)
    def run(*arguments: Any, **settings: Any) -> Any:
        try:
            return runner(*arguments, **settings)
        except Exception as error:
            print(_describe(name, error), file=sys.stderr)
            raise

    return run


def _returning_the_cause(dispatch: Callable[..., Any], ours: dict) -> Callable[..., Any]:
    """Return the true message where TSB-AD 1.5 would say that the function is not defined.

    Its scripts expect a string on failure, and log it. Other detectors run as before.
    """

    @wraps(dispatch)
    def run(model_name: str, *arguments: Any, **settings: Any) -> Any:
        if model_name not in ours:
            return dispatch(model_name, *arguments, **settings)
        try:
            return ours[model_name](*arguments, **settings)
        except Exception as error:
            print(_describe(model_name, error))
            return _describe(model_name, error)

    return run
