"""What the per-file results say: significance, where a detector gains, and what disturbs it."""

import numpy as np
import pandas as pd
from scipy.stats import wilcoxon

from mmpad_plugin.evaluation._results import TIED_DECIMALS

_CHANNEL_GROUPS = {"1": (1, 1), "2-3": (2, 3), "4-19": (4, 19), "20-31": (20, 31)}


def paired_tests(vus_pr: pd.DataFrame, subject: str) -> pd.DataFrame:
    """Test `subject` against each other column: two-sided Wilcoxon, with Holm's correction."""
    gaps = vus_pr.drop(columns=subject).rsub(vus_pr[subject], axis=0).round(TIED_DECIMALS)
    p = pd.Series(
        {name: wilcoxon(gap[gap != 0]).pvalue if gap.any() else 1 for name, gap in gaps.items()},
        dtype=float,
    )
    holm = (p.sort_values() * np.arange(len(p), 0, -1)).cummax().clip(upper=1)
    counts = {"wins": (gaps > 0).sum(), "ties": (gaps == 0).sum(), "losses": (gaps < 0).sum()}
    return pd.DataFrame({"gap": gaps.mean(), **counts, "p": p, "holm": holm}, index=gaps.columns)


def verdict(vus_pr: pd.DataFrame, subject: str) -> str:
    """Say which column leads, and whether its lead over `subject`, or the next best, is real."""
    means = vus_pr.mean().sort_values(ascending=False, kind="stable")
    files = f"{len(vus_pr)} file{'s' * (len(vus_pr) > 1)}"
    if len(means) == 1:
        return f"{subject} has a mean VUS-PR of {means[subject]:.4f} on {files}."
    leader = means.index[0]
    other = means.index[1] if subject == leader else subject
    test = paired_tests(vus_pr, leader).loc[other]
    if round(test["gap"], TIED_DECIMALS) == 0:
        return f"{leader} and {other} tie, at a mean VUS-PR of {means[other]:.4f} on {files}."
    # A few large wins can lift the mean of a detector that the test finds worse.
    is_real = test["holm"] < 0.05 and test["wins"] > test["losses"]
    judgement = "is significant" if is_real else "may be chance"
    return (
        f"{leader} leads on {files}, with a mean VUS-PR of {means[leader]:.4f} against "
        f"{means[other]:.4f} for {other}; the gap {judgement}."
    )


def breakdown(gaps: pd.Series, files: pd.DataFrame) -> pd.DataFrame:
    """Return the mean gap, win rate and size of each group of files. Groups overlap."""
    files, gaps = files.loc[gaps.index], gaps.round(TIED_DECIMALS)
    groups = {
        "All files": files["n_rows"] > 0,
        "Single anomaly": files["n_anomalies"] == 1,
        "Multiple anomalies": files["n_anomalies"] > 1,
        "Point anomaly": files["n_point_anomalies"] > 0,
        "Sequence anomaly": files["n_point_anomalies"] < files["n_anomalies"],
    }
    anomalous = files["n_anomalous_rows"]
    for low, high, values, form in [
        ("Short anomalies", "Long anomalies", anomalous / files["n_anomalies"], "{:,.1f} rows"),
        ("Low anomaly share", "High anomaly share", anomalous / files["n_rows"], "{:.2%}"),
        ("Short series", "Long series", files["n_rows"], "{:,.0f} rows"),
    ]:
        median = values.median()
        groups[f"{low} (≤ {form.format(median)})"] = values <= median
        groups[f"{high} (> {form.format(median)})"] = values > median
    for label, (fewest, most) in _CHANNEL_GROUPS.items():
        groups[f"Channels: {label}"] = files["n_channels"].between(fewest, most)
    groups["Channels: 32 or more"] = files["n_channels"] >= 32
    rows = {
        label: (gaps[members].mean(), (gaps[members] > 0).mean(), members.sum())
        for label, members in groups.items()
        if members.any()
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["gap", "win_rate", "files"])


def by_disturbance(robustness: pd.DataFrame, metric: str) -> pd.DataFrame:
    """Return, as text, the mean over strengths with its deviation over seeds."""
    table: dict[str, dict[str, str]] = {}
    for (detector, kind), runs in robustness.groupby(["detector", "disturbance"], sort=False):
        seeds = runs.groupby("seed")[metric].mean()
        spread = f" ± {seeds.std():.4f}" if len(seeds) > 1 else ""
        table.setdefault(kind, {})[detector] = f"{seeds.mean():.4f}{spread}"
    return pd.DataFrame(table).rename(columns={"none": "clean"})
