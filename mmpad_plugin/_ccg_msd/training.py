"""Teaching the network to restore corrupted windows of normal rows."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from mmpad_plugin._ccg_msd.network import Network
from mmpad_plugin._ccg_msd.settings import Settings

_MASKED_SHARE, _CORRUPTED_WEIGHT = 0.15, 5.0
_OUTLIER_RATE, _OUTLIER_LENGTHS, _OUTLIER_DEVIATION = 0.1, (4, 11), 4.0
_BANDS, _BAND_WEIGHT = 8, 0.3
_CYCLE_WEIGHT, _CYCLE_WARM_UP_EPOCHS = 0.1, 2
_WARM_UP_SHARE = 0.1


def train(
    network: Network, rows: Tensor, settings: Settings, advance: Callable[[float], None]
) -> list[float]:
    """Train on windows of `rows` drawn at random, and return the loss at each step."""
    windows = rows.unfold(0, settings.win_size, 1)
    # An epoch is as many windows as it takes to cover the rows once.
    steps_per_epoch = math.ceil(len(rows) / settings.win_size / settings.batch_size)
    optimizer = torch.optim.AdamW(network.parameters(), settings.lr, weight_decay=1e-4, fused=True)
    schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda at: _rate(at, settings.steps))
    network.train()
    losses = []
    for step in range(settings.steps):
        clean = windows[torch.randint(len(windows), (settings.batch_size,))]
        shown, corrupted = corrupt(clean.nan_to_num())
        rebuilt, cues = network(shown)
        warmth = min(1, step / (_CYCLE_WARM_UP_EPOCHS * steps_per_epoch))
        loss = reconstruction_loss(rebuilt, clean, corrupted)
        loss = loss + warmth * _CYCLE_WEIGHT * network.cyclicity() ** 2
        # The paper's loss never reaches the temporal prior. This term moves nothing but that.
        prior_fit = cues["temporal"].mean() if "temporal" in cues else 0
        optimizer.zero_grad()
        (loss + prior_fit).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimizer.step()
        schedule.step()
        losses.append(loss.item())
        advance(1)
    network.eval()
    return losses


def corrupt(windows: Tensor) -> tuple[Tensor, Tensor]:
    """Zero some steps, and put a stretch of noise into some windows. Return those steps too."""
    n_windows, _, length = windows.shape
    masked = torch.rand(n_windows, 1, length) < _MASKED_SHARE
    shortest, longest = _OUTLIER_LENGTHS
    lengths = torch.randint(shortest, longest + 1, (n_windows, 1, 1))
    starts = (torch.rand(n_windows, 1, 1) * (length - lengths + 1)).long()
    offsets = torch.arange(length) - starts
    noisy = (offsets >= 0) & (offsets < lengths) & (torch.rand(n_windows, 1, 1) < _OUTLIER_RATE)
    masked, noisy = masked.to(windows.device), noisy.to(windows.device)
    noise = _OUTLIER_DEVIATION * torch.randn_like(windows)
    return torch.where(noisy, noise, windows.masked_fill(masked, 0)), masked | noisy


def reconstruction_loss(rebuilt: Tensor, clean: Tensor, corrupted: Tensor) -> Tensor:
    """Return the weighted squared error, plus the error in each channel's strongest bands."""
    known = clean.nan_to_num()
    error = (rebuilt - known).masked_fill(clean.isnan(), 0)
    weights = torch.where(corrupted, _CORRUPTED_WEIGHT, 1.0)
    squared = (weights * error.square()).mean() / weights.mean()
    strongest = torch.fft.rfft(known).abs().topk(_BANDS).indices
    in_bands = torch.fft.rfft(error, norm="ortho").abs().gather(-1, strongest).mean()
    return squared + _BAND_WEIGHT * in_bands


def _rate(step: int, steps: int) -> float:
    """Return the share of the learning rate: a linear warm-up, then a cosine decay."""
    warm_up = math.ceil(_WARM_UP_SHARE * steps)
    if step < warm_up:
        return (step + 1) / warm_up
    return (1 + math.cos(math.pi * (step + 1 - warm_up) / (steps + 1 - warm_up))) / 2
