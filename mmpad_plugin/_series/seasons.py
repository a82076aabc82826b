"""Seasons: what a channel does at each phase of an hour, a day, a week or any other cycle.

The calendar and the autocorrelation propose lengths. The channel is folded at each, shortest
first, and a length is kept if its cycles agree on what the seasons before it left unexplained.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mmpad_plugin._series.grid import DAY, Clock, Positions

_CALENDAR = {"hour": DAY / 24, "day": DAY, "week": 7 * DAY, "year": 365.2425 * DAY}
_LEAST_CYCLES, _SHORTEST, _MOST_SEASONS = 3, 4, 3
# The share of the variance that a season must explain. A length that was searched for needs more.
_LEAST_SHARE = {True: 0.1, False: 0.4}
# How many times more the cycles must agree than chance has it, when cut into this many blocks.
_LEAST_AGREEMENT = {48: 4.0, 12: 9.0}
_DENOISED_SCALES, _CLEAR_OF_NOISE = 5, 3.5
# A cycle within this share of its length is on time. With this share of them not, it is no season.
_PUNCTUAL, _MANY_LATE, _CYCLES_ALIGNED = 0.01, 1 / 3, 64
_MOST_EMPTY = 8  # cells of a fold for each row


class Season(NamedTuple):
    """One cycle of a channel, as evenly spaced values from position 0 on."""

    length: float  # in steps
    shape: np.ndarray
    name: str = ""  # in the calendar
    on_wall_clock: bool = False

    def phases(self, positions: Positions) -> np.ndarray:
        """Return where positions fall in `shape`."""
        steps = positions.wall if self.on_wall_clock else positions.elapsed
        return np.mod(steps, self.length) * (len(self.shape) / self.length)

    def at(self, positions: Positions) -> np.ndarray:
        """Return the season's values at some positions."""
        phases = self.phases(positions)
        before = phases.astype(np.int64)
        low, high = self.shape.take([before, before + 1], mode="wrap")
        return low + (phases - before) * (high - low)


def find_seasons(channel: np.ndarray, positions: Positions, clock: Clock | None) -> list[Season]:
    """Return the seasons that a channel holds three times, shortest first. They add up."""
    dated = clock if clock is not None and clock.kind != "number" else None
    calendar = {name: seconds / dated.step for name, seconds in _CALENDAR.items()} if dated else {}
    seasons: list[Season] = []
    left, tried = channel, set[float]()
    while len(seasons) < _MOST_SEASONS:
        lengths = {length: name for name, length in calendar.items()}
        for length in _lengths_by_autocorrelation(left, positions.elapsed):
            if all(abs(length / other - 1) > 0.02 for other in (*lengths, *tried)):
                lengths[length] = ""
        for length in sorted(lengths.keys() - tried):
            tried.add(length)
            if season := _season(left, positions, length, lengths[length]):
                break
        else:
            break
        for each in filter(None, [season, dated and _working_week(left, positions, season, dated)]):
            seasons.append(each)
            left = left - each.at(positions)
    return sorted(seasons, key=lambda season: season.length)


def fold(channel: np.ndarray, steps: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a channel as `(n_cycles, n_phases)`, NaN where it has no row, and the cells' steps."""
    if (np.diff(steps) < 0).any():
        order = np.argsort(steps, kind="stable")
        channel, steps = channel[order], steps[order]
    cycles, n_phases = np.floor(steps / length), round(length)
    cycles = cycles[np.append(True, cycles[1:] > cycles[:-1])]
    if len(cycles) * n_phases > _MOST_EMPTY * len(steps):
        return np.empty((0, n_phases)), np.empty((0, n_phases))
    cells = cycles[:, None] * length + np.arange(n_phases) * (length / n_phases)
    rows = np.interp(cells, steps, np.arange(len(steps)))
    is_near = np.abs(steps[np.round(rows).astype(np.int64)] - cells) < 1 - 1e-6
    return np.where(is_near, np.interp(cells, steps, channel), np.nan), cells


def quantile_over_cycles(folded: np.ndarray, share: float = 0.5) -> np.ndarray:
    """Return `np.nanquantile(folded, share, axis=0)`, which is slow, with no warning for gaps."""
    ordered, last = np.sort(folded, axis=0), np.count_nonzero(~np.isnan(folded), axis=0) - 1
    at, phases = share * np.maximum(last, 0), np.arange(folded.shape[1])
    low, high = ordered[at.astype(np.int64), phases], ordered[np.ceil(at).astype(np.int64), phases]
    return low + (at % 1) * (high - low)


def _season(channel: np.ndarray, positions: Positions, length: float, name: str) -> Season | None:
    """Return the season of a length if there is one, by whichever clock fits it better."""
    if length < _SHORTEST or np.ptp(positions.elapsed) + 1 < _LEAST_CYCLES * length * 0.999:
        return None
    clocks = [bool(name)]
    if name and np.ptp(positions.wall - positions.elapsed) > 1e-6:
        clocks.append(False)
    found = []
    for on_wall_clock in clocks:
        folded = fold(channel, positions.wall if on_wall_clock else positions.elapsed, length)[0]
        if _cycles_agree(folded, bool(name)) and (name or not _runs_free(folded)):
            found.append(Season(length, _usual_cycle(folded), name, on_wall_clock))
    if len(found) > 1:
        found.sort(key=lambda season: np.nanmean(np.abs(channel - season.at(positions))))
    return found[0] if found else None


def _working_week(
    channel: np.ndarray, positions: Positions, day: Season, clock: Clock
) -> Season | None:
    """Return what weekends add to the day. That shows in two weekends, and a week needs three."""
    if day.name != "day" or clock.kind != "date":
        return None
    steps = positions.wall if day.on_wall_clock else positions.elapsed
    folded, cells = fold(channel, steps, day.length)

    def is_weekend(cells: np.ndarray) -> np.ndarray:
        return (cells * clock.step + clock.since_monday + 1e-3) // DAY % 7 >= 5

    weekend, working = (np.where(is_weekend(cells) == kind, folded, np.nan) for kind in (1, 0))
    if _n_cycles(weekend) < _LEAST_CYCLES:
        return None
    rest, work = _usual_cycle(weekend), _usual_cycle(working)
    misses = [np.nanmean(np.abs(weekend - usual)) for usual in (rest, work)]
    if not 2 * misses[0] < misses[1]:
        return None
    week = np.arange(7 * len(day.shape)).reshape(7, -1) * (day.length / len(day.shape))
    shape = np.where(is_weekend(week), rest, work) - day.shape
    return Season(7 * day.length, shape.ravel(), "week", day.on_wall_clock)


def _n_cycles(folded: np.ndarray) -> float:
    """Return how many cycles have a value, in a typical phase that has any."""
    counts = np.count_nonzero(~np.isnan(folded), axis=0)
    return float(np.median(counts[counts > 0])) if counts.any() else 0.0


def _cycles_agree(folded: np.ndarray, is_named: bool) -> bool:
    """Tell whether cycles have much of their variance in common, and not by chance.

    Chance is judged on the steps between blocks, since any two stretches of a slow wander are
    alike by luck too often.
    """
    if _n_cycles(folded) < _LEAST_CYCLES:
        return False
    folded = folded[:, ~np.isnan(folded).all(axis=0)]
    # A search finds the length at which any two of a few cycles agree, so there all must.
    forgives = is_named or _n_cycles(folded) >= 2 * _LEAST_CYCLES
    blocks = {count: _block_means(folded, count) for count in _LEAST_AGREEMENT}
    for count, least in _LEAST_AGREEMENT.items():
        # The step from one cycle to the next may be the only one, as in a sawtooth.
        steps = np.diff(blocks[count].ravel(), prepend=np.nan).reshape(len(folded), -1)
        ratio = _agreement(steps, forgives)[1]
        if ratio > least * max(count / folded.shape[1], 1) ** 0.3:
            levels = np.nan_to_num(quantile_over_cycles(blocks[48].T))[:, None]
            shares = (_agreement(each - levels, forgives)[0] for each in (blocks[48], folded))
            return max(shares) > _LEAST_SHARE[is_named]
    return False


def _runs_free(folded: np.ndarray) -> bool:
    """Tell a rhythm that keeps no schedule: most cycles fit far better once they are shifted."""
    cycles = folded[:: len(folded) // _CYCLES_ALIGNED + 1]
    usual = quantile_over_cycles(cycles)
    cycles = np.nan_to_num(np.where(np.isnan(cycles), usual, cycles))
    cycles, usual = (each - each.mean(-1, keepdims=True) for each in (cycles, np.nan_to_num(usual)))
    products = np.fft.irfft(np.fft.rfft(cycles) * np.fft.rfft(usual).conj(), len(usual))
    misses = np.square(cycles).sum(axis=1, keepdims=True) + usual @ usual - 2 * products
    shifts = np.minimum(np.arange(len(usual)), np.arange(len(usual), 0, -1))
    on_time = misses[:, shifts <= 1 + _PUNCTUAL * len(usual)].min(axis=1)
    return bool(np.mean(misses.min(axis=1) < on_time / 2) > _MANY_LATE)


def _block_means(folded: np.ndarray, count: int) -> np.ndarray:
    count = min(count, folded.shape[1])
    edges, known = np.arange(count) * folded.shape[1] // count, ~np.isnan(folded)
    sums = np.add.reduceat(np.where(known, folded, 0.0), edges, axis=1)
    with np.errstate(invalid="ignore"):
        return sums / np.add.reduceat(known, edges, axis=1, dtype=np.int64)


def _agreement(folded: np.ndarray, forgives: bool) -> tuple[float, float]:
    """Return the share of the variance that cycles have in common, and its ratio to chance (F)."""
    folded = folded[:, np.count_nonzero(~np.isnan(folded), axis=0) > 1]
    if folded.shape[1] < 2:
        return 0.0, 0.0
    centres = quantile_over_cycles(folded)
    misses = folded - centres
    if forgives:  # so that an anomaly does not hide its season
        sizes = np.abs(misses[~np.isnan(misses)])
        limit = 2 * np.quantile(sizes[:: len(sizes) // 20_000 + 1], 0.9)
        misses = np.clip(misses, -limit, limit)
    means, n_cycles = np.nanmean(misses, axis=0), np.count_nonzero(~np.isnan(misses)) / len(centres)
    within = np.nanmean(np.square(misses - means)) * n_cycles / (n_cycles - 1) + 1e-12
    between = np.var(centres + means, ddof=1)
    common = max(between - within / n_cycles, 0.0)
    return common / (common + within), n_cycles * between / within


def _usual_cycle(folded: np.ndarray) -> np.ndarray:
    """Return the median cycle, less those of its fine details that noise can account for."""
    shape, phases = quantile_over_cycles(folded), np.arange(folded.shape[1])
    known = ~np.isnan(shape)
    shape = np.interp(phases, phases[known], shape[known], period=len(shape))
    wiggles = np.abs(np.diff(np.diff(folded, axis=0), axis=1)) / 2
    wiggles = wiggles[~np.isnan(wiggles)]
    # A median's standard error is 1.25 times a mean's; a deviation is 1.48 median deviations.
    noise = 1.25 * 1.48 * np.median(wiggles) / np.sqrt(_n_cycles(folded)) if len(wiggles) else 0.0
    smooth, kept = np.array([shape, phases == 0]), np.zeros(len(shape))
    for scale in range(min(_DENOISED_SCALES, int(np.log2(len(shape))) - 3)):
        coarser = np.mean(
            [np.roll(smooth, way * 2**scale, axis=1) for way in (-1, 0, 0, 1)], axis=0
        )
        detail, response = smooth - coarser
        kept += detail * (np.abs(detail) > _CLEAR_OF_NOISE * noise * np.linalg.norm(response))
        smooth = coarser
    return smooth[0] + kept


def _lengths_by_autocorrelation(channel: np.ndarray, steps: np.ndarray) -> Iterator[float]:
    """Yield the first clear peak and the highest, of the values and then of their steps."""
    slots = np.round(steps - steps.min())
    is_known = ~np.isnan(channel) & (slots < _MOST_EMPTY * len(slots))
    if np.count_nonzero(is_known) < _LEAST_CYCLES * _SHORTEST:
        return
    slots, known = slots[is_known].astype(np.int64), channel[is_known]
    even = np.zeros(slots.max() + 1)
    even[slots] = np.clip(known - known.mean(), -5 * known.std(), 5 * known.std())
    size = min(factor << int(1.5 * len(even) / factor).bit_length() for factor in (1, 3, 5))
    sums = np.fft.irfft(np.abs(np.fft.rfft(even, size)) ** 2, size)[: len(even) // 2]
    if sums[0] <= 0 or len(sums) < 2 * _SHORTEST:
        return
    # Scaled by the two stretches that overlap, or a few cycles would bend the peaks aside.
    heads, tails = (np.cumsum(np.square(way))[::-1][: len(sums)] for way in (even, even[::-1]))
    means = sums / (np.sqrt(heads * tails) + sums[0] / 100)
    longest = len(even) // _LEAST_CYCLES + 1
    of_steps = -np.diff(np.pad(means, 1, "reflect"), 2)
    for curve, floor in ((means, np.minimum.accumulate(means)), (of_steps, 0 * means)):
        heights = (curve - floor)[:longest]
        heights[:_SHORTEST] = 0.0
        if heights.max() < 0.1 * curve[0]:
            continue
        first = int(np.argmax(heights >= 0.6 * heights.max()))
        first += int(heights[first : first * 3 // 2].argmax())
        yield _refined(curve, first)
        if heights[first] < 0.85 * heights.max():
            yield _refined(curve, int(np.argmax(heights >= 0.9 * heights.max())))


def _refined(curve: np.ndarray, lag: int) -> float:
    """Follow a peak to its far multiples, which give its length to a small fraction of a row."""
    length, multiple, reached = float(lag), 1, 1
    while (multiple + 0.25) * length + 2 < len(curve):
        low = int((multiple - 0.25) * length)
        peak = low + int(curve[low : int((multiple + 0.25) * length) + 2].argmax())
        before, top, after = curve[peak - 1 : peak + 2]
        bend = 2 * top - before - after
        shift = (after - before) / (2 * bend) if top > max(before, after) else 0.0
        length, reached, multiple = (peak + shift) / multiple, multiple, 2 * multiple
    is_whole = abs(length - round(length)) * reached < max(0.3, length / 200)
    return float(round(length)) if is_whole else length
