"""Invented series of the kinds that people monitor."""

import numpy as np
import pandas as pd


def timed(values, freq="5min", start="2025-01-06", **zone):
    table = pd.DataFrame(values if isinstance(values, dict) else {"value": values})
    return table.set_axis(pd.date_range(start, periods=len(table), freq=freq, **zone))


def noise(n_rows, deviation=1.0, seed=0):
    return np.random.default_rng(seed).normal(0, deviation, n_rows)


def daily(n_rows=4032, period=288, seed=0):
    return 100 - 40 * np.cos(2 * np.pi * np.arange(n_rows) / period) + noise(n_rows, 2, seed)


def office(n_days, period, days_off=()):
    day, phase = np.divmod(np.arange(n_days * period), period)
    height = np.where((day % 7 >= 5) | np.isin(day, days_off), 15, 100)
    return 20 + height * np.exp(-(((phase / period - 0.55) / 0.16) ** 2)) + noise(len(day), 2)


def nightly_job(n_days=20, period=96):
    return 10 + noise(n_days * period) + 40 * (np.arange(n_days * period) % period // 3 == 4)


def wander(n_rows, memory=0.99, seed=0):
    values = noise(n_rows, seed=seed)
    for row in range(1, n_rows):
        values[row] += memory * values[row - 1]
    return values


def changed(values, start, end, change):
    values = np.array(values, float)
    values[start:end] = change(values[start:end])
    return values
