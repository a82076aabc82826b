"""Operational series mixed at random from a few parts each, with invented values.

    pattern x drift x noise x fault

Faults are sized by the true spread, so each is plain.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

PATTERNS = {
    "flat": lambda t, hour: np.ones(len(t)),
    "day": lambda t, hour: 1 + 4 * np.exp(-(((hour - 13) / 4) ** 2)),
    "office": lambda t, hour: 1 + np.exp(-(((hour - 13) / 4) ** 2)) * np.where(t.day_of_week < 5, 5, 1),
    "shift": lambda t, hour: 1 + 4.0 * ((hour >= 8) & (hour < 17)),
    "nightly job": lambda t, hour: 1 + 3.0 * (abs(hour - 3.2) < 0.3),
    "machine": lambda t, hour: 2 + np.sin(2 * np.pi * np.arange(len(t)) / 71.3),
}
NOISES = {
    "even": lambda m, r: (m + 3 * r.normal(size=len(m)), np.full(len(m), 3.0)),
    "in proportion": lambda m, r: (m * r.lognormal(0, 0.04, len(m)), 0.04 * m),
    "counts": lambda m, r: (r.poisson(m) * 1.0, np.sqrt(m)),
}


class Mixture(NamedTuple):
    frame: pd.DataFrame  # of one channel, "x"
    expected: np.ndarray
    spread: np.ndarray

    def shifted(self, start, end, spreads):
        x = self.frame.x.to_numpy().copy()
        x[start:end] += np.round(spreads * self.spread[start:end])
        return self._replace(frame=self.frame.assign(x=x))

    def changed(self, start, end, change):
        x = self.frame.x.to_numpy().copy()
        x[start:end] = change(x[start:end])
        return self._replace(frame=self.frame.assign(x=x))


def make(seed):
    """Return six weeks of quarter hours with no fault. Successive seeds go through the parts."""
    r = np.random.default_rng(seed)
    t = pd.date_range("2024-01-03", periods=4032, freq="15min", name="time")
    course = list(PATTERNS.values())[seed % 6](t, (t.hour + t.minute / 60).to_numpy())
    mean = 150 * course * r.choice([1, 2]) ** (np.arange(len(t)) / len(t))
    x, spread = list(NOISES.values())[(seed + seed // 6) % 3](mean, r)
    return Mixture(pd.DataFrame({"x": x}, t), mean, spread)


def beside_calm_ones(frame, seed, count=6):
    return frame.assign(**{f"calm{at}": make(100 + 7 * seed + at).frame.x for at in range(count)})
