import re

import numpy as np
import pandas as pd
import pytest

from mmpad_plugin.evaluation._analysis import breakdown, by_disturbance, paired_tests, verdict
from mmpad_plugin.evaluation._disturbances import Disturbance


def test_paired_tests_are_exact_and_corrected():
    steps = np.arange(1, 7) / 100
    table = pd.DataFrame(
        {"us": 0.5, "worse": 0.5 - steps, "mostly": 0.5 - steps * [-1, 1, 1, 1, 1, 1]}
    ).assign(twin=0.5 + 1e-13)
    tests = paired_tests(table, "us")
    # Of the 64 ways to sign six ranks, 2 are as one-sided as "worse" and 4 as "mostly".
    assert list(tests["p"]) == pytest.approx([2 / 64, 4 / 64, 1])
    assert list(tests["holm"]) == pytest.approx([3 * 2 / 64, 2 * 4 / 64, 1])
    counts = tests[["wins", "ties", "losses"]].to_numpy().tolist()
    assert counts == [[6, 0, 0], [5, 0, 1], [0, 6, 0]]
    assert tests.loc["worse", "gap"] == pytest.approx(0.035)


def test_the_verdict_names_the_leader_and_claims_no_more_than_the_test():
    steps = np.arange(1, 13) / 1000
    table = pd.DataFrame({"worse": 0.5 - steps, "us": 0.5, "twin": 0.5})
    table["lucky"] = np.append(0.5 - steps[:-1], 1)
    ahead = "us leads on 12 files, with a mean VUS-PR of 0.5000 against 0.4935 for worse; the gap"
    for subject in ("us", "worse"):
        assert verdict(table[["worse", "us"]], subject) == f"{ahead} is significant."
    assert verdict(table[["worse", "us"]][:3], "us").endswith("may be chance.")
    assert paired_tests(table[["us", "lucky"]], "us")["holm"].item() < 0.05
    assert re.fullmatch("lucky leads .* may be chance.", verdict(table[["us", "lucky"]], "us"))
    assert verdict(table[["us", "twin"]], "us").startswith("us and twin tie")
    assert verdict(table[["us"]][:1], "us") == "us has a mean VUS-PR of 0.5000 on 1 file."


def test_the_verdict_rests_on_the_leader_s_own_tests():
    steps = np.arange(1, 8) / 100
    table = pd.DataFrame({"best": 0.9, "us": 0.9 - steps, "twin": 0.9 - steps})
    table = table.assign(other=0.9 - steps, last=0.9 - 2 * steps)
    assert paired_tests(table, "best").loc["us", "holm"] > 0.05
    assert paired_tests(table, "us").loc["best", "p"] < 0.05
    assert re.fullmatch("best leads .* for us; the gap may be chance.", verdict(table, "us"))


def test_breakdown_groups_files_by_their_anomalies_and_shape():
    files = pd.DataFrame(
        {
            "n_rows": [100, 200, 1000],
            "n_channels": [1, 3, 32],
            "n_anomalies": [1, 2, 1],
            "n_point_anomalies": [1, 1, 0],
            "n_anomalous_rows": [1, 40, 30],
        }
    )
    table = breakdown(pd.Series([0.3, 0.0, -0.1]), files)
    assert {label: tuple(row) for label, row in table.round(3).iterrows()} == {
        "All files": (0.067, 0.333, 3),
        "Single anomaly": (0.1, 0.5, 2),
        "Multiple anomalies": (0, 0, 1),
        "Point anomaly": (0.15, 0.5, 2),
        "Sequence anomaly": (-0.05, 0, 2),
        "Short anomalies (≤ 20.0 rows)": (0.15, 0.5, 2),
        "Long anomalies (> 20.0 rows)": (-0.1, 0, 1),
        "Low anomaly share (≤ 3.00%)": (0.1, 0.5, 2),
        "High anomaly share (> 3.00%)": (0, 0, 1),
        "Short series (≤ 200 rows)": (0.15, 0.5, 2),
        "Long series (> 200 rows)": (-0.1, 0, 1),
        "Channels: 1": (0.3, 1, 1),
        "Channels: 2-3": (0, 0, 1),
        "Channels: 32 or more": (-0.1, 0, 1),
    }


def test_strengths_are_averaged_within_a_seed():
    rows = [
        ("A", "noise", size, seed, size + seed / 10) for size in (0.1, 0.5) for seed in range(3)
    ]
    columns = ["detector", "disturbance", "strength", "seed", "VUS-PR"]
    table = by_disturbance(
        pd.DataFrame([("A", "none", 0, 0, 0.9), *rows], columns=columns), "VUS-PR"
    )
    assert dict(table.loc["A"]) == {"clean": "0.9000", "noise": "0.4000 ± 0.1000"}


SERIES = np.random.default_rng(0).normal(5, [1, 10, 100, 1000], (4000, 4))


@pytest.mark.parametrize(("kind", "strength"), [("noise", 0.5), ("dropout", 0.5), ("shift", 50)])
def test_a_disturbance_repeats_and_depends_on_its_seed(kind, strength):
    draws = [Disturbance(kind, strength, seed).apply(SERIES, "a") for seed in (0, 0, 1, 2)]
    assert np.array_equal(draws[0], draws[1])
    assert len({draw.tobytes() for draw in [SERIES, *draws]}) > 2


def test_noise_scales_with_each_channel():
    noise = Disturbance("noise", 0.25, 0).apply(SERIES, "a") - SERIES
    assert noise.std(axis=0) == pytest.approx([0.25, 2.5, 25, 250], rel=0.06)


@pytest.mark.parametrize(("strength", "channels"), [(0.1, 1), (0.5, 2)])
def test_dropout_zeroes_channels_or_else_rows(strength, channels):
    dropout = Disturbance("dropout", strength, 0)
    zeros = (dropout.apply(SERIES, "a") == 0).sum(axis=0)
    assert sorted(zeros) == [0] * (4 - channels) + [4000] * channels
    assert (dropout.apply(SERIES[:, :1], "a") == 0).mean() == strength


def test_shift_moves_all_rows_by_one_offset():
    ramp = np.arange(100.0)[:, None]
    moved = [Disturbance("shift", 2, seed).apply(ramp, "a") - ramp for seed in range(30)]
    assert {tuple(np.unique(offsets[2:-2])) for offsets in moved} == {(-2,), (-1,), (1,), (2,)}
