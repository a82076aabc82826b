"""Synthetic series with known anomalies, after the papers behind the method.

`make_noiseflip` and `make_nproll` follow section 5 of Pinet et al., "Anomalies in Multivariate
Time Series Benchmarks Are Mostly Univariate" (arXiv:2606.02670). The others build the cases that
Yeh et al. draw in "Matrix Profile for Anomaly Detection on Multidimensional Time Series"
(arXiv:2409.09298).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

__all__ = [
    "Dataset",
    "make_correlation_anomaly",
    "make_k_of_n",
    "make_noiseflip",
    "make_nproll",
    "make_repeated_anomaly",
]

_PERIOD = 50
_FAINT_NOISE = 0.05
_ROWS_AN_ANOMALY = 1_500

# Pinet et al. give the lengths of their segments but not the places, so those are ours.
_CROSS_CHANNEL_SEGMENTS = [(1_500, 1_900), (3_500, 3_800), (5_500, 6_000), (8_000, 8_300)]
_CROSS_CHANNELS, _SHARED_NOISE = 9, 0.3
_CROSS_TRAIN_ROWS, _CROSS_TEST_ROWS = 20_000, 10_000

_Anomaly = tuple[int, int, list[int]]


@dataclass(frozen=True, eq=False)
class Dataset:
    """A generated series and the truth about it.

    Attributes
    ----------
    X : ndarray of shape (n_rows, n_channels)
        The series, with its anomalies.
    labels : ndarray of shape (n_rows,)
        1 on anomalous rows, else 0.
    train : ndarray of shape (n_train_rows, n_channels)
        The rows that come just before `X`. They hold no anomaly.
    anomalies : list of (start, end, channels)
        Each anomaly's rows, `end` exclusive, and the channels that were altered.
    """

    X: np.ndarray
    labels: np.ndarray
    train: np.ndarray
    anomalies: list[tuple[int, int, list[int]]]


def make_k_of_n(spans: Sequence[int] = (1,), n_channels: int = 8, random_state: int = 0) -> Dataset:
    """Make sine waves with anomalies that each show in only some of the channels.

    Parameters
    ----------
    spans : sequence of int, default=(1,)
        One entry for each anomaly: how many channels it alters.
    n_channels : int, default=8
    random_state : int, default=0

    Returns
    -------
    Dataset
        The period is 50 rows. For one period, the altered channels swing faster.
    """
    if len(spans) == 0 or not all(1 <= span <= n_channels for span in spans):
        raise ValueError(f"spans must hold numbers from 1 to {n_channels}; got {spans!r}.")
    rng = np.random.default_rng(random_state)
    n_rows, places = _spread(len(spans))
    angles = _angles(2 * n_rows, n_channels)
    anomalies = []
    # Each anomaly has a speed of its own, so that none is another's neighbour.
    for speed, (start, span) in enumerate(zip(places, spans, strict=True), start=2):
        channels = _some_channels(rng, n_channels, span)
        rows = slice(n_rows + start, n_rows + start + _PERIOD)
        angles[rows, channels] += (speed - 1) * _angles(_PERIOD, 1)
        anomalies.append((start, start + _PERIOD, channels))
    return _split(np.sin(angles) + rng.normal(0, _FAINT_NOISE, angles.shape), n_rows, anomalies)


def make_correlation_anomaly(random_state: int = 0) -> Dataset:
    """Make two channels that move together, except for a while when they move oppositely.

    Each channel alone looks normal throughout, so pre-sorting finds the anomaly and
    post-sorting does not.

    Parameters
    ----------
    random_state : int, default=0

    Returns
    -------
    Dataset
        Each channel is a row of bumps 50 rows wide, up or down at random. Two are mirrored.
    """
    rng = np.random.default_rng(random_state)
    n_rows, start, length = 6_000, 3_600, 2 * _PERIOD
    bump = np.sin(np.pi * np.arange(_PERIOD) / _PERIOD) ** 2
    signal = np.outer(rng.choice([-1.0, 1.0], 2 * n_rows // _PERIOD), bump).ravel()
    series = np.column_stack([signal, signal])
    series[n_rows + start : n_rows + start + length, 1] *= -1
    series += rng.normal(0, _FAINT_NOISE, series.shape)
    return _split(series, n_rows, [(start, start + length, [1])])


def make_repeated_anomaly(n_repeats: int = 2, random_state: int = 0) -> Dataset:
    """Make a sine wave in which one anomaly recurs, and so is its own nearest neighbour.

    Parameters
    ----------
    n_repeats : int, default=2
        How often it occurs. Finding it takes at least that many neighbours.
    random_state : int, default=0

    Returns
    -------
    Dataset
        One channel with a period of 50 rows. Each anomaly is one period at twice the speed.
    """
    if n_repeats < 1:
        raise ValueError(f"n_repeats must be at least 1; got {n_repeats}.")
    n_rows, places = _spread(n_repeats)
    angles = _angles(2 * n_rows, 1)
    for start in places:
        angles[n_rows + start : n_rows + start + _PERIOD] += _angles(_PERIOD, 1)
    noise = np.random.default_rng(random_state).normal(0, _FAINT_NOISE, angles.shape)
    return _split(np.sin(angles) + noise, n_rows, [(at, at + _PERIOD, [0]) for at in places])


def make_noiseflip(random_state: int = 0) -> Dataset:
    """Make NOISEFLIP: nine sine waves share their noise, which some channels negate for a while.

    Parameters
    ----------
    random_state : int, default=0

    Returns
    -------
    Dataset
        20,000 training rows, then 10,000 rows with four anomalies that no single channel shows.
    """
    rng = np.random.default_rng(random_state)
    series, noise, anomalies = _waves_with_shared_noise(rng)
    for start, end, channels in anomalies:
        rows = slice(_CROSS_TRAIN_ROWS + start, _CROSS_TRAIN_ROWS + end)
        series[rows, channels] -= 2 * noise[rows]
    return _split(series, _CROSS_TRAIN_ROWS, anomalies)


def make_nproll(random_state: int = 0) -> Dataset:
    """Make NPROLL: nine sine waves share their noise, and some are rotated in time for a while.

    Parameters
    ----------
    random_state : int, default=0

    Returns
    -------
    Dataset
        20,000 training rows, then 10,000 rows with four anomalies that keep each channel's values.
    """
    rng = np.random.default_rng(random_state)
    series, _, anomalies = _waves_with_shared_noise(rng)
    for start, end, channels in anomalies:
        segment = series[_CROSS_TRAIN_ROWS + start : _CROSS_TRAIN_ROWS + end]
        for channel in channels:
            segment[:, channel] = np.roll(segment[:, channel], rng.integers(1, end - start))
    return _split(series, _CROSS_TRAIN_ROWS, anomalies)


def _waves_with_shared_noise(
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, list[_Anomaly]]:
    n_rows = _CROSS_TRAIN_ROWS + _CROSS_TEST_ROWS
    noise = rng.normal(0, _SHARED_NOISE, (n_rows, 1))
    anomalies = [
        (start, end, _some_channels(rng, _CROSS_CHANNELS, int(rng.integers(1, _CROSS_CHANNELS))))
        for start, end in _CROSS_CHANNEL_SEGMENTS
    ]
    return np.sin(_angles(n_rows, _CROSS_CHANNELS)) + noise, noise, anomalies


def _angles(n_rows: int, n_channels: int) -> np.ndarray:
    """Return the phases of waves that are spread evenly over one period."""
    turns = np.arange(n_rows)[:, None] / _PERIOD + np.arange(n_channels) / n_channels
    return 2 * np.pi * turns


def _spread(n_anomalies: int) -> tuple[int, list[int]]:
    """Return a series length and the anomalies' first rows, all at the same phase."""
    places = [_ROWS_AN_ANOMALY * (number + 1) for number in range(n_anomalies)]
    return places[-1] + 1_000, places


def _some_channels(rng: np.random.Generator, n_channels: int, count: int) -> list[int]:
    return sorted(rng.choice(n_channels, count, replace=False).tolist())


def _split(series: np.ndarray, n_train_rows: int, anomalies: list[_Anomaly]) -> Dataset:
    labels = np.zeros(len(series) - n_train_rows, np.int64)
    for start, end, _ in anomalies:
        labels[start:end] = 1
    return Dataset(series[n_train_rows:], labels, series[:n_train_rows], anomalies)
