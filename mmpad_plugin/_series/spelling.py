"""Times as people read them."""

import pandas as pd


def spelled(times: pd.Series) -> list[str]:
    """Return times no more exactly than they need, and all alike."""
    known = times.dropna()
    if times.dtype.kind == "M":
        text = times.astype(str)
        if ((known.dt.second == 0) & (known.dt.microsecond == 0)).all():
            text = text.str.replace(r"( \d\d:\d\d):00", r"\1", regex=True)
    elif times.dtype.kind == "m":
        text = times.map(str).str.removeprefix("0 days ")
    else:
        text = times.map("{:.12g}".format)
    return text.where(times.notna(), "").tolist()
