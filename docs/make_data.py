"""Write the files that the manual's examples read: shop.csv, and the folder labelled/."""

from pathlib import Path

import numpy as np
import pandas as pd

from mmpad_plugin import datasets


def shop() -> pd.DataFrame:
    """Return four weeks of a shop, with one fault in each of its three channels."""
    time = pd.date_range("2025-03-03", periods=28 * 96, freq="15min", name="time")
    noise = np.random.default_rng(0).normal(size=(3, len(time)))
    midday = np.exp(-(((time.hour + time.minute / 60 - 13) / 3.5) ** 2)).to_numpy()
    busy = midday * np.where(time.day_of_week < 5, 1, 0.15)
    busy[time.normalize() == "2025-03-19"] *= 0.15  # a Wednesday like a Sunday
    table = pd.DataFrame({"orders": 20 + 300 * busy + 5 * noise[0]}, time)
    table["disk_io"] = 10 + 40 * (time.hour == 2) + noise[1]  # a nightly job
    table.loc["2025-03-11 02:00":"2025-03-11 02:45", "disk_io"] -= 40  # which is skipped once
    table["temperature"] = 21 + 2 * midday + 0.2 * noise[2]
    table.loc["2025-03-25 06:00":"2025-03-25 20:00", "temperature"] = 21.4  # a stuck sensor
    return table.round(2)


def write_labelled(path: Path, seed: int) -> None:
    """Write a noisy sine wave with one odd stretch, in TSB-AD's layout."""
    data = datasets.make_k_of_n(n_channels=1, random_state=seed)
    noise = np.random.default_rng(seed).normal(0, 0.1 * seed, len(data.X))
    table = pd.DataFrame({"value": data.X[:, 0] + noise, "Label": data.labels})
    table.round(4).to_csv(path, index=False)


if __name__ == "__main__":
    shop().to_csv("shop.csv")
    Path("labelled").mkdir(exist_ok=True)
    for seed in range(1, 9):
        write_labelled(Path(f"labelled/wave{seed}_tr_1000_1st_1500.csv"), seed)
    print("Wrote shop.csv and labelled/.")
