import sys
import threading
from contextlib import closing

import numpy as np
import psutil
import pytest
from labelled_files import Faulty

from mmpad_plugin.evaluation._worker import DetectorError, DetectorTimeoutError, Worker

SERIES = np.zeros((10, 1))


@pytest.fixture
def worker():
    with closing(Worker()) as worker:
        yield worker


def child_of(worker):
    scores, _ = worker.score(Faulty("fine"), SERIES, None, None)
    return int(scores[0])


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("raise", "ZeroDivisionError: no variance"), ("complain", "Model function is not defined")],
)
def test_an_error_gives_its_cause_and_keeps_the_child(worker, fault, cause):
    child = child_of(worker)
    with pytest.raises(DetectorError, match=cause):
        worker.score(Faulty(fault), SERIES, None, None)
    assert child_of(worker) == child


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("exit", r"exit code 3\). detectors like to talk"),
        ("kill", "exit code 9" if sys.platform == "win32" else "signal 9"),
        ("die always", "exit code 4"),
    ],
)
def test_a_crash_gives_its_cause_and_a_new_child(worker, fault, cause):
    child = child_of(worker)
    with pytest.raises(DetectorError, match=cause):
        worker.score(Faulty(fault), SERIES, None, None)
    assert child_of(worker) != child


def test_a_timeout_ends_the_child(worker):
    child = child_of(worker)
    with pytest.raises(DetectorTimeoutError, match=r"after 0\.2 s"):
        worker.score(Faulty("hang"), SERIES, None, 0.2)
    assert not psutil.pid_exists(child)
    assert child_of(worker) != child


def test_closing_interrupts_a_detector(worker):
    child = child_of(worker)
    threading.Timer(0.3, worker.close).start()
    with pytest.raises(DetectorError):
        worker.score(Faulty("hang"), SERIES, None, None)
    assert not psutil.pid_exists(child)


def test_a_detector_is_warmed_up_once(worker):
    calls = [worker.score(Faulty("count"), SERIES, None, None)[0][0] for _ in range(2)]
    assert calls == [2, 3]
