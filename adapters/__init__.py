"""The only code that knows of TSB-AD's modules and PyOD's registry.

All but `register` is private.
"""

from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

__all__ = ["register"]

# The start-up hook waits for the same modules.
_EXTENSIONS = {
    "TSB_AD.model_wrapper": ("tsb_ad", "extend_wrapper"),
    "TSB_AD.HP_list": ("tsb_ad", "extend_settings"),
    "TSB_AD.models.base": ("tsb_ad", "extend_base"),
    "pyod.utils.knowledge": ("pyod_engine", "extend_knowledge"),
    "pyod.utils.ad_engine": ("pyod_engine", "extend_engine"),
}


def register() -> None:
    """Make MMPAD known by name to TSB-AD, if it is installed, and to PyOD's `ADEngine`.

    The start-up hook does this as they are imported. Call it where the hook is switched off or
    does not run. Calling it again changes nothing.
    """
    for name in _EXTENSIONS:
        if find_spec(name.partition(".")[0]):
            _extend(import_module(name))


def _extend(module: ModuleType) -> None:
    # The mark names this copy of the module's contents: a reload makes a new spec.
    if vars(module).get("_mmpad_plugin_extended", False) is not module.__spec__:
        adapter, function = _EXTENSIONS[module.__name__]
        getattr(import_module(f"{__name__}.{adapter}"), function)(module)
        vars(module)["_mmpad_plugin_extended"] = module.__spec__
