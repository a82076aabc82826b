"""CCG-MSD, a deep baseline: the only code that imports PyTorch.

`network` holds the three views and their gate, built from `layers`. `training` teaches it to
restore normal windows, and `model` turns what it cannot restore into scores.
"""

from collections.abc import Mapping
from dataclasses import fields
from importlib.util import find_spec
from typing import Any

import numpy as np

from mmpad_plugin._ccg_msd.settings import Settings


def require_torch() -> None:
    """Fail, with the remedy, where PyTorch is not installed."""
    if not find_spec("torch"):
        raise ImportError('CCG_MSD needs PyTorch: pip install "mmpad-plugin[deep]".')


def train_and_score(normal: np.ndarray, new: np.ndarray, given: Mapping[str, Any]) -> np.ndarray:
    """Train on `normal` and score each row of `new`, once all that can be checked has been."""
    known = [field.name for field in fields(Settings)]
    for name in given.keys() - set(known):
        raise ValueError(f"CCG_MSD has no setting {name!r}. It has {', '.join(known)}.")
    settings = Settings(**given)
    for rows, what in ((normal, "training rows"), (new, "rows to score")):
        if len(rows) < settings.win_size:
            raise ValueError(
                f"CCG_MSD needs at least {settings.win_size} {what}, one window, and has "
                f"{len(rows)}. Give it more rows, or a smaller win_size."
            )
    if np.isnan(normal).all():
        raise ValueError("CCG_MSD has nothing to learn from: every training value is missing.")
    require_torch()
    from mmpad_plugin._ccg_msd.model import Model

    return Model(normal, settings).score(new)
