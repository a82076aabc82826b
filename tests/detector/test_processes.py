"""What only shows in another process: forks, the disk cache, Ctrl-C, stored detectors."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from programs import run
from pyod.utils.persistence import save
from series import WINDOW, anomalous, sine

from mmpad_plugin import MMPAD
from mmpad_plugin._backends import Compute, cpu, find_neighbors
from mmpad_plugin._profile.matrix import pair

SCORINGS = ["profile", "multiview"]


def fitted_scores(scoring):
    return MMPAD(WINDOW, scoring=scoring).fit(anomalous()).decision_scores_


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.parametrize("scoring", SCORINGS)
def test_a_fit_and_then_one_in_a_forked_child(scoring):
    serial = fitted_scores(scoring)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(fitted_scores, [scoring]).get(timeout=120), serial)


def test_a_second_process_opens_stored_detectors_and_compiles_nothing(tmp_path):
    expected = []
    for scoring in SCORINGS:
        detector = MMPAD(WINDOW, scoring=scoring).fit(sine(seed=1))
        (tmp_path / f"{scoring}.pickle").write_bytes(pickle.dumps(detector))
        save(detector, tmp_path / f"{scoring}.pyod")
        expected += [detector.decision_function(anomalous())] * 2
    np.save(tmp_path / "new.npy", anomalous())
    program = """
        import inspect, pickle, sys
        sys.modules.update(TSB_AD=None, cupy=None, distributed=None)
        import numpy as np
        from numba.core import event
        from pyod.utils.persistence import load
        from mmpad_plugin import MMPAD, matrix_profile

        def load_pyod(path):
            asks_for_trust = "trusted" in inspect.signature(load).parameters
            return load(path, trusted=True) if asks_for_trust else load(path)

        new = np.load("new.npy")
        with event.install_recorder("numba:compile") as compiled:
            scores = []
            for name in ("profile", "multiview"):
                scores.append(pickle.load(open(f"{name}.pickle", "rb")).decision_function(new))
                scores.append(load_pyod(f"{name}.pyod").decision_function(new))
            other = new.reshape(-1, 5).astype("float32")
            MMPAD(np.int16(31), 9, 0.7, "post").fit(other)
            matrix_profile(other, 8, other[:50].astype(int), 2)
        assert not compiled.buffer, compiled.buffer[0][1].data
        np.save("scores.npy", scores)
    """
    assert "compiling" not in run(program, tmp_path).stderr
    assert_array_equal(np.load(tmp_path / "scores.npy"), expected)


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize("ranks", [[2], [1]])
def test_ctrl_c_stops_the_kernel_in_mid_task(monkeypatch, ranks):
    values = np.random.default_rng(0).normal(size=(400_000, 2))
    join = pair(values, None, 4096, Compute()).join(ranks, 5)
    counters, search_rows = [], cpu.search_rows
    monkeypatch.setattr(cpu, "search_rows", lambda *a: counters.append(a[4][0]) or search_rows(*a))

    def interrupt(rows):
        if rows:
            os.kill(os.getpid(), signal.SIGINT)

    threads = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        find_neighbors(join, Compute("numba", 2), interrupt)
    assert len(counters) <= 2
    assert max(done[0] for done in counters) < cpu.task_length(join) / 2
    assert threading.active_count() <= threads
