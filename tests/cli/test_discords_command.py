import json

import numpy as np
import pandas as pd
import pytest

from mmpad_plugin import madrid
from mmpad_plugin._cli import main

X = np.sin(2 * np.pi * np.arange(2000) / 50) + np.random.default_rng(0).normal(0, 0.05, 2000)
X[1200:1250] *= -1
TIMES = pd.date_range("2024-01-01", periods=2000, freq="h", name="time")


@pytest.fixture
def discords(tmp_path, capsys):
    gappy = np.where(np.arange(2000) % 30 < 10, np.nan, X)  # too long to bridge
    pd.DataFrame({"flow": X, "gappy": gappy}, TIMES).to_csv(tmp_path / "plant.csv")

    def run(options):
        with pytest.raises(SystemExit) as stopped:
            main(["discords", str(tmp_path / "plant.csv"), *options.split()])
        return stopped.value.code, *capsys.readouterr()

    return run


def test_lists_and_draws_the_anomalies(discords, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, out, _ = discords("--columns flow --plot found.png")
    top = madrid(X).anomalies().iloc[0]
    assert code == 0
    assert "Lengths: 17 to 150, of which 134 of 134 are exact" in out
    (line,) = (line for line in out.splitlines() if f"{TIMES[top.start]:%Y-%m-%d %H:%M}" in line)
    assert line.split()[:4] == [str(top.start), str(top.end), f"{top.score:#.4g}", "yes"]
    assert (tmp_path / "found.png").read_bytes().startswith(b"\x89PNG")


def test_json_holds_each_length(discords):
    options = "--columns flow --min-length 20 --max-length 80 --step 20 --train-size 600 --json"
    document, found = json.loads(discords(options)[1]), madrid(X, 20, 80, 20, 600)
    each = pd.DataFrame(document["discords"])
    assert (list(each.length), list(each.start)) == ([20, 40, 60, 80], list(found.locations))
    np.testing.assert_allclose(each.score, found.scores)
    assert list(pd.to_datetime(each.start_time)) == list(TIMES[found.locations])
    assert document["threshold"] == pytest.approx(found.threshold)


def test_lengths_with_no_discord(discords):
    options = "--columns gappy --min-length 40 --max-length 41"
    assert discords(f"{options} --all")[1].splitlines()[-1].split() == ["41", "none", "none", "yes"]
    assert "No place stands out" in discords(options)[1]
    document = json.loads(discords(f"{options} --json")[1])
    assert (document["threshold"], document["anomalies"]) == (None, [])
    assert document["discords"][0]["score"] is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "has the channels flow, gappy, and discords takes one. Choose it with --columns"),
        ("--columns flow --max-length 90 --train-size 50", "--train-size must be from 90 to 1910"),
        ("--columns flow --min-length 9 --max-length 5", "--max-length must be"),
        ("--plot found.txt", "must end in"),
    ],
)
def test_mistakes_take_one_line(discords, options, message):
    code, out, err = discords(options)
    assert (code, out, len(err.splitlines())) == (1, "", 1)
    assert message in err
