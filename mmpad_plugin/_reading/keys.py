"""Columns that say which series a row belongs to: a sensor's name, or a machine's.

A key splits a table into series that run side by side in time. A state or a mode does not: the
rows of its values take turns on one clock.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mmpad_plugin._reading.cells import kind_of, plain
from mmpad_plugin._reading.table import Column, is_text, printable, sample

SENSOR = re.compile(
    r"(.* )?(sensor|tag|entity|metric|field|measurement|variable|signal|channel|parameter|param"
    r"|point|series|item|topic|quantity|statistic|kpi|property|attribute|key|messstelle)"
    r" ?(id|name|key|path|type|no|nr)?|(friendly |display )?name"
)
MACHINE = re.compile(
    r"(.* )?(machine|host|device|server|node|instance|asset|equipment|turbine|engine|vehicle|pod"
    r"|station|site|plant|building|inverter|container|store|maschine|anlage|gerät)"
    r" ?(id|name|number|no|nr)?|serial( ?(number|no|nr))?"
    r"|(unit|pump|motor|line|meter|robot|cell|room) ?(id|name|number|no|nr)"
)
_KEY = re.compile(f"{SENSOR.pattern}|{MACHINE.pattern}")
VALUE = re.compile(r"(.* )?(value|val|reading|wert|messwert)( .*)?|state|measurement|result|v|y")
_STATE = re.compile(
    r"(.* )?(state|status|mode|phase|shift|stage|step|quality|flag|level|severity|event|alarm"
    r"|error|code|class|category|note|comment|remark|recipe|product|batch|operator)s?( .*)?"
)
_IDENTITY = re.compile(r"(.* )?(id|group)|unit|pump|motor|line|meter|robot|cell|room")
_NUMBERED = re.compile(r".*(id|no|nr|number)|serial")
_MOST_CANDIDATES, _MOST_NAMES_COMPARED = 12, 10_000
_LEAST_ROWS = 3  # of a series, on average
_LEAST_BLOCK = 20
_APART = 3  # how much more values jump between series than within them


@dataclass(frozen=True, eq=False)
class Key:
    """A column as the number of each row's name."""

    column: Column
    codes: np.ndarray
    names: list[str]

    @classmethod
    def of(cls, column: Column) -> "Key":
        """Give the names numbers, in the order in which they first come."""
        text = pc.utf8_trim_whitespace(column.cells.cast(pa.large_string()).fill_null(""))
        encoded = text.combine_chunks().dictionary_encode()
        codes, names = encoded.indices.to_numpy(), encoded.dictionary.to_pylist()
        if all(name.endswith(".0") for name in names):
            names = [name.removesuffix(".0") for name in names]
        # A rare "HALL" is a slip for "hall"; but sensors "t" and "T" may both exist.
        counts, usual, meant = np.bincount(codes), dict[str, int](), np.arange(len(names))
        for code in np.argsort(-counts, kind="stable")[:_MOST_NAMES_COMPARED]:
            alike = usual.setdefault(plain(names[code]).casefold().rstrip("."), code)
            meant[code] = alike if counts[code] < counts[alike] / 20 else code
        return cls(column, meant[codes], names)

    @cached_property
    def has_words(self) -> bool:
        """Whether most rows are named by words, and not by numbers."""
        rows = self.codes[:: max(len(self.codes) // 20, 1)]
        return sum(kind_of(self.names[code]) == "word" for code in rows) > len(rows) / 2


def parts_of(keys: Sequence[Key]) -> dict[str, np.ndarray]:
    """Split the rows by all `keys`. Each part is named by those of them that vary."""
    keys = [key for key in keys if len(key.names) > 1] or keys[:1]
    codes = _joined(keys, np.arange(len(keys[0].codes)))
    order = np.argsort(codes, kind="stable")
    parts: dict[str, np.ndarray] = {}
    for part in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        words = (printable(key.names[key.codes[part[0]]]) for key in keys)
        name = " / ".join(filter(None, words)) or "(no name)"
        parts[name] = np.sort(np.append(parts[name], part)) if name in parts else part
    return parts


def _joined(keys: Sequence[Key], rows: np.ndarray) -> np.ndarray:
    joined = np.zeros(len(rows), np.int64)
    for key in keys:
        joined = pd.factorize(joined * len(key.names) + key.codes[rows])[0]
    return joined


def candidates(columns: Sequence[Column], clock: np.ndarray | None) -> list[Key]:
    """Return the columns of a few words or whole numbers, the likeliest keys first."""
    steps = np.ones(1) if clock is None else np.diff(clock[~np.isnan(clock)])
    is_one_clock = np.all(steps > 0) or np.all(steps < 0)
    keys = []
    for column in columns:
        kind = column.cells.type
        if not (is_text(column.cells) or pa.types.is_integer(kind) or pa.types.is_floating(kind)):
            continue
        cells = [str(cell) for cell in sample(column.cells, 20)]
        if any(re.fullmatch(r"\s*[-+]?\d*[.,]0*[1-9]\d*(e[-+]?\d+)?\s*", cell) for cell in cells):
            continue
        if is_one_clock and not column.is_like(_KEY) and "word" not in map(kind_of, cells):
            continue
        key = Key.of(column)
        if 1 < len(key.names) <= len(key.codes) / _LEAST_ROWS:
            keys.append(key)

    def rank(key: Key) -> tuple[int, ...]:
        # Of two that say the same, the finer is the key, and the other is its unit or its kind.
        like = key.column.is_like
        return not like(MACHINE), not like(SENSOR), like(_STATE), not key.has_words, -len(key.names)

    return sorted(keys, key=rank)[:_MOST_CANDIDATES]


def find_keys(
    given: list[Key], others: list[Key], clock: np.ndarray | None, values: list[np.ndarray]
) -> list[Key]:
    """Return those of `others` that split the rows further than `given` does.

    `clock` is each row's time as a number, and `values` are some columns of measurements.
    """
    if not others or (clock is not None and np.isnan(clock).all()):
        return []
    n_rows = len(others[0].codes)
    times = np.arange(n_rows, dtype=float) if clock is None else clock
    places = np.argsort(times, kind="stable")[: np.count_nonzero(~np.isnan(times))]

    def split_by(keys: list[Key]) -> _Split:
        return _Split(_joined(keys, places), places, times, values)

    whole = start = split_by(given)
    found: list[Key] = []
    for key in others:
        finer = split_by([*given, *found, key])
        is_finer = whole.n_parts < finer.n_parts <= n_rows / _LEAST_ROWS
        if is_finer and _splits(key, whole, finer, clock is not None):
            found, whole = [*found, key], finer
    # If times still repeat, the clock is coarse, and a column split its ticks by chance.
    is_coarse = whole.n_repeats > max(start.n_repeats / 10, n_rows / 20)
    return [key for key in found if _is_named(key) or not is_coarse]


def _is_named(key: Key) -> bool:
    """Trust a name only over words or serial numbers: a dew point and a signal are measured."""
    like = key.column.is_like
    return like(_KEY) and (key.has_words or like(_NUMBERED) or like(r"\S+"))


class _Split:
    """How much each part looks like a series. `places` are rows by time; `codes`, their parts."""

    def __init__(
        self, codes: np.ndarray, places: np.ndarray, times: np.ndarray, values: list[np.ndarray]
    ) -> None:
        self.codes, self.sizes = codes, np.bincount(codes)
        self.n_parts = len(self.sizes)
        self.order, self.in_file = np.argsort(codes, kind="stable"), np.lexsort((places, codes))
        rows, parts = places[self.order], codes[self.order]
        self.within = within = np.diff(parts) == 0
        steps = pd.Series(np.diff(times[rows])[within]).replace(0.0, np.nan)
        usual = steps.groupby(parts[1:][within]).transform("median")
        self.n_repeats = int(steps.isna().sum())
        self.n_uneven = int(((steps - usual).abs() > usual / 4).sum())
        self.is_even = self.n_uneven <= steps.count() / 4
        self.jumps = np.array([pd.Series(np.diff(x[rows])[within]).abs().mean() for x in values])

    def n_turns(self, finer: "_Split", order: np.ndarray) -> int:
        """Count how often, within a part, the next row in `order` is of another finer part."""
        return int(np.count_nonzero(np.diff(finer.codes[order])[self.within]))


def _splits(key: Key, whole: _Split, finer: _Split, is_timed: bool) -> bool:
    """Weigh the signs that `key`, which makes `finer` of `whole`, tells series apart."""
    largest = pd.Series(finer.sizes[finer.codes]).groupby(whole.codes).max().sum()
    n_minor = len(whole.codes) - largest  # the rows that would leave their part's main series
    n_turns = whole.n_turns(finer, whole.order)
    n_turns_in_file = whole.n_turns(finer, whole.in_file)
    is_stacked = n_turns_in_file < n_turns / 5
    are_apart = is_timed and bool(np.any((whole.jumps > _APART * finer.jumps) & (finer.jumps > 0)))
    is_named, is_state = _is_named(key), key.column.is_like(_STATE)
    is_plausible = is_named or key.has_words or is_stacked
    is_sure = is_named and (key.has_words or key.column.is_like(_NUMBERED))

    n_moments = len(whole.codes) - whole.n_repeats
    if whole.n_repeats - finer.n_repeats >= max(min(n_moments, n_minor) / 2, _LEAST_ROWS):
        # It tells rows of one moment apart. So does a count of tenths of a second.
        if finer.is_even:
            return is_plausible or are_apart or key.column.is_like(_IDENTITY)
        return is_sure or is_stacked or (are_apart and key.has_words and not is_state)
    if is_state and not is_named:
        return False
    if n_turns < n_minor / 4:
        # One after another. On one unbroken clock, that is a device that was replaced.
        is_broken = finer.n_uneven + finer.n_repeats < whole.n_uneven + whole.n_repeats
        in_blocks = n_turns_in_file == finer.n_parts - whole.n_parts
        is_long = finer.sizes.min() >= _LEAST_BLOCK
        return is_named and in_blocks and is_long and (is_broken or not is_timed)
    is_steadier = finer.is_even and finer.n_uneven <= whole.n_uneven / 2
    is_ragged = whole.n_uneven >= n_turns / 4 and (is_sure or key.has_words or is_stacked)
    signs = [is_named, is_stacked, are_apart, is_steadier, is_ragged]
    return is_plausible and sum(signs) >= 2
