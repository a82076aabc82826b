"""Units that change within a column, as dashboards write them: `950 ms` and then `2.80 s`."""

import re
from collections import Counter
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmpad_plugin._reading.cells import GAPS, UNIT
from mmpad_plugin._reading.table import sample

_QUANTITY = rf"^(?P<number>[-+]?[\d.,' ]*\d) ?(?P<unit>{UNIT})$"
_SMALL = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "c": 1e-2}
_LARGE = (
    {"h": 1e2, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15}
    | {f"{letter}i": 1024.0**power for power, letter in enumerate("KMGTP", start=1)}
    | {"K ": 1e3, "M ": 1e6, "B ": 1e9}
)
_COUNTS = {"k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "Bil": 1e9, "Tri": 1e12}
_SECONDS = {
    r"sec(ond)?s?": 1,
    r"m|min(ute)?s?": 60,
    r"h|hrs?|hours?": 3_600,
    r"d|days?": 86_400,
    r"weeks?": 604_800,
}


@cache
def ratio(unit: str, other: str) -> float | None:
    """Return how many of `other` make one `unit`, if they measure the same. "" is a count."""
    ours, theirs = _meanings(unit), _meanings(other)
    return next((ours[base] / theirs[base] for base in ours if base in theirs), None)


def _meanings(unit: str) -> dict[str, float]:
    """Return each base that `unit` may be a multiple of. The other unit shows which it is."""
    meanings = {unit: 1.0}
    prefixes = [each for each in _SMALL | _LARGE if unit.startswith(each) and unit != each]
    if prefix := max(prefixes, key=len, default=""):
        meanings[unit.removeprefix(prefix)] = (_SMALL | _LARGE)[prefix]
    for spelling, seconds in _SECONDS.items():
        if re.fullmatch(spelling, unit):
            meanings["s"] = seconds
    return meanings | ({"": _COUNTS[unit]} if unit in _COUNTS else {})


def without_units(
    cells: pa.ChunkedArray, unit: str | None
) -> tuple[pa.ChunkedArray, str, np.ndarray | float]:
    """Take off the units that are multiples of `unit`, by default the column's commonest.

    Return the cells, that unit, and the factors that bring the numbers to it. A cell that
    measures anything else stays as it is.
    """
    seen = pa.array([cell for cell in sample(cells) if cell.lower() not in GAPS], pa.string())
    for sign in "$€£":
        if pc.sum(pc.match_substring(seen, sign), min_count=0).as_py() > len(seen) / 2:
            cells, seen = (
                pc.utf8_trim_whitespace(pc.replace_substring(each, sign, ""))
                for each in (cells, seen)
            )
    if unit is None:
        unit = _commonest(seen)
    parts = pc.extract_regex(cells, _QUANTITY)
    if parts.null_count == len(cells):
        return cells, unit, 1.0
    units = pc.struct_field(parts, "unit")
    known = pc.unique(units).drop_null()
    ratios = pa.array([ratio(each, unit) for each in known.to_pylist()], pa.float64())
    factors = pc.take(ratios, pc.index_in(units, known))
    cells = pc.if_else(pc.is_valid(factors), pc.struct_field(parts, "number"), cells)
    return cells, unit, factors.fill_null(ratio("", unit) or 1.0).to_numpy()


def _commonest(seen: pa.Array) -> str:
    found = pc.extract_regex(seen, _QUANTITY).drop_null().to_pylist()
    units = Counter(each["unit"] for each in found if each["unit"].lower() not in ("e2", "e3"))
    for unit, _ in units.most_common(1):
        if sum(n for other, n in units.items() if ratio(other, unit)) > len(seen) / 2:
            return unit
    return ""
