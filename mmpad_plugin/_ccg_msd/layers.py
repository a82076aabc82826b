"""The parts that the views are made of."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

_DROPOUT = 0.1
_NO_EDGE = 1e-6
_SQUARINGS = 10


class Encoder(nn.Module):
    """Pre-norm transformer layers. Unlike PyTorch's own, they give out their attention."""

    def __init__(self, width: int, n_heads: int, n_layers: int) -> None:
        super().__init__()
        self.layers = nn.ModuleList(_Layer(width, n_heads) for _ in range(n_layers))
        self.norm = nn.LayerNorm(width)

    def forward(self, tokens: Tensor, edges: Tensor | None = None) -> tuple[Tensor, list[Tensor]]:
        """Return the tokens, and each layer's attention as (batch, head, query, key).

        A query's attention to a key is in proportion to ``edges[query, key]``.
        """
        bias = 0.0 if edges is None else edges.clamp(min=_NO_EDGE).log()
        attentions = []
        for layer in self.layers:
            tokens, attention = layer(tokens, bias)
            attentions.append(attention)
        return self.norm(tokens), attentions


class _Layer(nn.Module):
    def __init__(self, width: int, n_heads: int) -> None:
        super().__init__()
        self.n_heads = n_heads
        self.project = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 3 * width))
        self.merge = nn.Sequential(nn.Linear(width, width), nn.Dropout(_DROPOUT))
        self.feed_forward = nn.Sequential(
            nn.LayerNorm(width),
            nn.Linear(width, 4 * width),
            nn.GELU(),
            nn.Linear(4 * width, width),
            nn.Dropout(_DROPOUT),
        )

    def forward(self, tokens: Tensor, bias: Tensor | float) -> tuple[Tensor, Tensor]:
        heads = self.project(tokens).unflatten(-1, (3, self.n_heads, -1))
        query, key, value = heads.permute(2, 0, 3, 1, 4)
        attention = (query @ key.mT / math.sqrt(key.shape[-1]) + bias).softmax(-1)
        tokens = tokens + self.merge((attention @ value).transpose(1, 2).flatten(2))
        return tokens + self.feed_forward(tokens), attention


class Graph(nn.Module):
    """A learnt directed graph of low rank. Entry (i, j) is the edge from channel j to i."""

    def __init__(self, n_channels: int, rank: int = 16) -> None:
        super().__init__()
        self.targets = nn.Parameter(0.01 * torch.randn(n_channels, rank))
        self.sources = nn.Parameter(0.01 * torch.randn(n_channels, rank))
        # A dense start would let the acyclicity penalty drown the reconstruction.
        self.bias = nn.Parameter(torch.tensor(-3.0))

    def forward(self) -> Tensor:
        """Return the edges' weights, from 0 to 1."""
        edges = torch.sigmoid(self.targets @ self.sources.T + self.bias)
        return edges - edges.diag().diag()


def cyclicity(edges: Tensor) -> Tensor:
    """Return the NOTEARS measure (Zheng et al., 2018) per channel: 0 only without a cycle."""
    # The exponential less the identity, by scaling and squaring. No term is negative, so nothing
    # cancels, where `matrix_exp` leaves a rounding error that is as large as a weak cycle.
    step = edges.double().square() / 2**_SQUARINGS
    walks = step + step @ step / 2 + step @ step @ step / 6
    for _ in range(_SQUARINGS):
        walks = 2 * walks + walks @ walks
    return walks.diagonal().mean().to(edges.dtype)


class Spectral(nn.Module):
    """Folds a window at its strongest periods and convolves the grids, as TimesNet does."""

    def __init__(self, n_channels: int, n_periods: int = 3, hidden: int = 32) -> None:
        super().__init__()
        self.n_periods = n_periods
        self.convolve = nn.Sequential(
            nn.Conv2d(n_channels, hidden, 3, padding=1),
            nn.GELU(),
            nn.Conv2d(hidden, n_channels, 3, padding=1),
        )

    def forward(self, windows: Tensor) -> Tensor:
        """Return features in the shape of `windows`, weighted by the periods' amplitudes.

        Each window has its own periods, so that its score does not depend on its batch.
        """
        length = windows.shape[-1]
        amplitudes, bands = torch.fft.rfft(windows).abs().mean(1)[:, 1:].topk(self.n_periods)
        periods, shares = length // (bands + 1), amplitudes.softmax(-1)
        features = torch.zeros_like(windows)
        for period in periods.unique().tolist():
            having = (periods == period).any(-1)
            share = (shares * (periods == period)).sum(-1)[having, None, None]
            grids = functional.pad(windows[having], (0, -length % period))
            convolved = self.convolve(grids.unflatten(-1, (-1, period)))
            features[having] += share * convolved.flatten(2)[..., :length]
        return features
