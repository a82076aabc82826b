"""The sine that most tests share, and what it means to find its anomaly."""

import numpy as np

WINDOW = 50


def sine(n_rows=2000, seed=0):
    noise = np.random.default_rng(seed).normal(scale=0.05, size=n_rows)
    return np.sin(2 * np.pi * np.arange(n_rows) / WINDOW) + noise


def anomalous(seed=0):
    x = sine(seed=seed)
    x[1200:1250] *= -1
    return x


def three_channels():
    return np.column_stack([anomalous(), sine(seed=1), sine(seed=2)])


def assert_found(scores):
    assert np.isfinite(scores).all()
    assert 1200 - WINDOW <= scores.argmax() < 1250 + WINDOW
