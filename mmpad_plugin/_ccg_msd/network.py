"""The three views and their gate.

A view takes windows as (batch, channel, step). It returns their reconstruction in that shape,
and its cue: its own evidence of an anomaly, as (batch, step).
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from mmpad_plugin._ccg_msd.layers import Encoder, Graph, Spectral, cyclicity
from mmpad_plugin._ccg_msd.settings import PATCH, Settings

# The paper leaves the sizes of the patch and temporal views open.
_SMALL_WIDTH, _SMALL_HEADS, _SMALL_LAYERS = 64, 4, 2
_TINY = 1e-8


def _embedding(n_tokens: int, width: int) -> nn.Parameter:
    return nn.Parameter(0.02 * torch.randn(n_tokens, width))


class ChannelView(nn.Module):
    """A token for each channel, which attends along the edges of a learnt graph."""

    def __init__(self, n_channels: int, settings: Settings, width: int = 256) -> None:
        super().__init__()
        self.embed = nn.Linear(settings.win_size, width)
        self.channels = _embedding(n_channels, width)
        self.encoder = Encoder(width, n_heads=8, n_layers=4)
        self.head = nn.Linear(width, settings.win_size)
        # Both are drawn in any case, so that an ablation starts from the same weights.
        graph = Graph(n_channels)
        spectral = nn.Sequential(Spectral(n_channels), nn.Linear(settings.win_size, width))
        self.graph = graph if settings.use_graph else None
        self.spectral = spectral if settings.use_spectral else None

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """Give a cue of zero: the residual is all its evidence."""
        tokens = self.embed(windows) + self.channels
        if self.spectral is not None:
            tokens = tokens + self.spectral(windows)
        tokens, _ = self.encoder(tokens, None if self.graph is None else self.graph())
        return self.head(tokens), torch.zeros_like(windows[:, 0])


class PatchView(nn.Module):
    """A token for each patch of a channel, each channel alone."""

    def __init__(self, length: int) -> None:
        super().__init__()
        self.embed = nn.Linear(PATCH, _SMALL_WIDTH)
        self.positions = _embedding(-(-length // PATCH), _SMALL_WIDTH)
        self.encoder = Encoder(_SMALL_WIDTH, _SMALL_HEADS, _SMALL_LAYERS)
        self.head = nn.Linear(_SMALL_WIDTH, PATCH)

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """Give as the cue the attention that a patch gives to others in the last layer."""
        n_windows, n_channels, length = windows.shape
        patches = functional.pad(windows, (0, -length % PATCH)).flatten(0, 1)
        tokens = self.embed(patches.unflatten(-1, (-1, PATCH))) + self.positions
        tokens, attentions = self.encoder(tokens)
        rebuilt = self.head(tokens).reshape(n_windows, n_channels, -1)
        to_itself = attentions[-1].diagonal(dim1=-2, dim2=-1).unflatten(0, (n_windows, n_channels))
        cue = 1 - to_itself.mean((1, 2)).repeat_interleave(PATCH, -1)
        return rebuilt[..., :length], cue[:, :length]


class TemporalView(nn.Module):
    """A token for each step, whose attention is held against a Gaussian around that step."""

    def __init__(self, n_channels: int, length: int) -> None:
        super().__init__()
        self.embed = nn.Linear(n_channels, _SMALL_WIDTH)
        self.positions = _embedding(length, _SMALL_WIDTH)
        self.encoder = Encoder(_SMALL_WIDTH, _SMALL_HEADS, _SMALL_LAYERS)
        self.head = nn.Linear(_SMALL_WIDTH, n_channels)
        self.log_spreads = nn.Parameter(torch.ones(_SMALL_LAYERS, 1, _SMALL_HEADS, length, 1))

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """Give as the cue the symmetric KL divergence of the two, over layers and heads."""
        tokens, attentions = self.encoder(self.embed(windows.mT) + self.positions)
        steps = torch.arange(windows.shape[-1], device=windows.device)
        prior = (-0.5 * ((steps[:, None] - steps) / self.log_spreads.exp()).square()).softmax(-1)
        # Detached: the cue may train the spreads, and must not pull the attention to the prior.
        series = torch.stack(attentions).detach()
        divergence = (prior - series) * ((prior + _TINY).log() - (series + _TINY).log())
        return self.head(tokens).mT, divergence.sum(-1).mean((0, 2))


class Gate(nn.Module):
    """Weighs the views at each step, from what they reconstruct there."""

    def __init__(self, n_views: int, n_channels: int) -> None:
        super().__init__()
        self.logits = nn.Sequential(
            nn.Linear(n_views * n_channels, _SMALL_WIDTH),
            nn.GELU(),
            nn.Linear(_SMALL_WIDTH, n_views),
        )

    def forward(self, rebuilt: Tensor) -> Tensor:
        """Return weights (batch, view, step) for reconstructions (batch, view, channel, step)."""
        return self.logits(rebuilt.flatten(1, 2).mT).softmax(-1).mT


class Network(nn.Module):
    """The views that are switched on, and a gate if there are several."""

    def __init__(self, n_channels: int, settings: Settings) -> None:
        super().__init__()
        self.views = nn.ModuleDict()
        if settings.use_channel_view:
            self.views["channel"] = ChannelView(n_channels, settings)
        if settings.use_patch_view:
            self.views["patch"] = PatchView(settings.win_size)
        if settings.use_temp_view:
            self.views["temporal"] = TemporalView(n_channels, settings.win_size)
        self.gate = Gate(len(self.views), n_channels) if len(self.views) > 1 else None

    def forward(self, windows: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
        """Return the fused reconstruction, and the cue of each view."""
        results = {name: view(windows) for name, view in self.views.items()}
        rebuilt = torch.stack([result[0] for result in results.values()], 1)
        if self.gate is not None:
            rebuilt = rebuilt * self.gate(rebuilt)[:, :, None]
        return rebuilt.sum(1), {name: result[1] for name, result in results.items()}

    def cyclicity(self) -> Tensor | float:
        """Return how far the channel graph is from acyclic; 0 without one."""
        return sum(cyclicity(part()) for part in self.modules() if isinstance(part, Graph))
