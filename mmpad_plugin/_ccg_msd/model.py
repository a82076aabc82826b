"""A trained network with its scaling, and the scores that it gives."""

import numpy as np
import torch
from scipy.ndimage import uniform_filter1d

from mmpad_plugin._ccg_msd.network import Network
from mmpad_plugin._ccg_msd.settings import Settings
from mmpad_plugin._ccg_msd.training import train
from mmpad_plugin._support.progress import progress_bar
from mmpad_plugin._support.rounding import FLAT

_CUE_WEIGHT = 0.5
_SCORING_BATCH = 32
# In deviations. Squares of larger values could overflow single precision inside the network.
_FARTHEST = 1e6


class Model:
    """CCG-MSD, trained on normal rows of shape (n_rows, n_channels) with NaN for gaps."""

    def __init__(self, normal: np.ndarray, settings: Settings) -> None:
        self.settings = settings
        self.device = _device(settings.device)
        self.moments = _moments(normal)
        # The caller's random generators are left as they were.
        gpus = range(torch.cuda.device_count())
        with (
            torch.random.fork_rng(gpus),
            progress_bar("Training CCG_MSD", settings.steps, settings.verbose) as advance,
        ):
            torch.manual_seed(settings.seed)
            self.network = Network(normal.shape[1], settings).to(self.device)
            self.losses = train(self.network, self._standardised(normal), settings, advance)

    def score(self, values: np.ndarray) -> np.ndarray:
        """Return a score for each row."""
        starts, by_window = self.score_windows(values)
        scores = project(starts, by_window, self.settings.projection)
        return uniform_filter1d(scores, self.settings.smoothing, mode="nearest")

    @torch.inference_mode()
    def score_windows(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the first row of each window, and the scores of its steps."""
        windows = self._standardised(values).unfold(0, self.settings.win_size, 1)
        last = len(windows) - 1
        starts = np.append(np.arange(0, last, self.settings.stride), last)
        scores = []
        with progress_bar("Scoring", len(starts), self.settings.verbose) as advance:
            for batch in torch.from_numpy(starts).split(_SCORING_BATCH):
                rebuilt, cues = self.network(windows[batch].nan_to_num())
                residual = (rebuilt - windows[batch]).square().nanmean(1).nan_to_num()
                scores.append((residual + _CUE_WEIGHT * sum(cues.values())).cpu())
                advance(len(batch))
        return starts, torch.cat(scores).double().numpy()

    def _standardised(self, values: np.ndarray) -> torch.Tensor:
        center, scale = _moments(values) if self.settings.scaling == "own" else self.moments
        scaled = np.clip((values - center) / scale, -_FARTHEST, _FARTHEST)
        return torch.tensor(scaled, dtype=torch.float32, device=self.device)


def _device(name: str | None) -> torch.device:
    name = name or ("cuda" if torch.cuda.is_available() else "cpu")
    try:
        return torch.empty(0, device=name).device
    except (RuntimeError, AssertionError, TypeError) as error:
        raise ValueError(f"PyTorch cannot use the device {name!r}: {error}") from None


def _moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each channel's mean and deviation, which is 1 for a constant channel."""
    known = np.ma.masked_invalid(values)
    center, deviation = known.mean(0).filled(0), known.std(0).filled(0)
    return center, np.where(deviation > FLAT * abs(center), deviation, 1)


def project(starts: np.ndarray, scores: np.ndarray, projection: str) -> np.ndarray:
    """Give each row the mean or the highest of its windows' scores, or that where it is latest."""
    rows = (starts[:, None] + np.arange(scores.shape[1])).ravel()
    if projection == "mean":
        return np.bincount(rows, scores.ravel()) / np.bincount(rows)
    if projection == "last":
        return scores.ravel()[np.unique(rows, return_index=True)[1]]
    highest = np.full(rows[-1] + 1, -np.inf)
    np.maximum.at(highest, rows, scores.ravel())
    return highest
