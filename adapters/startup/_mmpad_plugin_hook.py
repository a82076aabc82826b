"""Waits for TSB-AD's or PyOD's registry to be imported, then adds MMPAD to it.

Every Python process calls `install`: through mmpad_plugin_hook.start from Python 3.15 (PEP 829),
and through mmpad_plugin_hook.pth before. So this imports nothing that Python has not already
loaded, and lets no error of its own escape.
"""

import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

WATCHED: "tuple[str, ...]" = ("TSB_AD.model_wrapper", "TSB_AD.HP_list", "TSB_AD.models.base")
WATCHED += ("pyod.utils.knowledge", "pyod.utils.ad_engine")


class _Loader:
    """Runs a module with its own loader, then extends it."""

    def __init__(self, loader: "Any") -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> "Any":
        return getattr(object.__getattribute__(self, "_loader"), name)

    def exec_module(self, module: "Any") -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        try:
            from mmpad_plugin.adapters import _extend

            _extend(module)
        except Exception as error:
            print(f"mmpad-plugin could not extend {module.__name__}: {error!r}", file=sys.stderr)


class _Finder:
    """Lets the finders after it find a watched module, and wraps the loader that they return."""

    def find_spec(self, name: str, path: "Any" = None, target: "Any" = None) -> "Any":
        if name not in WATCHED or self not in sys.meta_path:
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            spec = finder.find_spec(name, path, target) if hasattr(finder, "find_spec") else None
            if spec is not None:
                if hasattr(spec.loader, "exec_module"):
                    spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
                return spec
        return None


def install() -> None:
    """Start to wait, unless MMPAD_NO_HOOK is set. Python may call this more than once."""
    is_wanted = os.environ.get("MMPAD_NO_HOOK", "0") in ("", "0")
    if is_wanted and not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())
