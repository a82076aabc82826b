"""Small labelled files, and a detector that misbehaves on request."""

import os
import time
from dataclasses import dataclass

import numpy as np


def write_series(folder, number, n_rows=400, n_channels=1, name=None):
    import pandas as pd

    rng = np.random.default_rng(number)
    values = np.sin(np.arange(n_rows) * np.pi / 10)[:, None] + rng.normal(
        0, 0.2, (n_rows, n_channels)
    )
    values[300:315] += 1.5
    frame = pd.DataFrame(values).add_prefix("sensor")
    frame["Label"] = np.isin(np.arange(n_rows), range(300, 315)).astype(int)
    folder.mkdir(exist_ok=True)
    name = name or f"{number:03}_{'AB'[number % 2]}_id_{number}_Sensor_tr_200_1st_300.csv"
    frame.to_csv(folder / name, index=False)
    return folder / name


@dataclass
class Faulty:
    """Scores the warm-up series; on a series of ten rows it does what its name says."""

    name: str

    def score(self, series, train):
        print("detectors like to talk", flush=True)
        fault = self.name if len(series) == 10 else None
        if fault == "raise":
            raise ZeroDivisionError("no\nvariance")
        if fault == "complain":
            return "Model function is not defined."
        if fault == "exit":
            os._exit(3)
        if fault == "kill":
            os.kill(os.getpid(), 9)
        if fault == "hang":
            time.sleep(600)
        if self.name == "die always":
            os._exit(4)
        if self.name == "count":
            os.environ["CALLS"] = os.environ.get("CALLS", "") + "."
            return [len(os.environ["CALLS"])]
        return np.full(len(series), os.getpid())
