"""The Dask backend, on real clusters on loopback."""

import _thread
import gc
import importlib
import threading
import time
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from emulated_cupy import emulate_cupy
from numpy.testing import assert_allclose, assert_array_equal

import mmpad_plugin
from mmpad_plugin import MMPAD, matrix_profile
from mmpad_plugin._backends import Compute, auto, cpu, find_neighbors
from mmpad_plugin._backends.cpu import screen
from mmpad_plugin._profile.matrix import pair

distributed = pytest.importorskip("distributed", reason="needs the dask extra")

import dask  # noqa: E402

from mmpad_plugin._backends import cluster  # noqa: E402

PATIENCE = 120


def start(**options):
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "scheduler_port": 0}
    options = {"threads_per_worker": 1, **options}
    return distributed.LocalCluster(dashboard_address="127.0.0.1:0", **loopback, **options)


@pytest.fixture(autouse=True)
def small_tasks(monkeypatch):
    monkeypatch.setattr(cluster, "_LEAST_WORK", 1)


@pytest.fixture
def client():
    """Two workers in this process, so that a test can change what they run."""
    with start(n_workers=2, processes=False) as local, local.get_client() as client:
        yield client


def series(n_rows, n_channels=1):
    return np.random.default_rng(0).normal(size=(n_rows, n_channels)).cumsum(axis=0)


def self_join(n_rows):
    return pair(series(n_rows), None, 16, Compute()).join([1], 3)


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_without_a_client_the_error_starts_one():
    with pytest.raises(ValueError, match=r"from dask.distributed import Client\n +client = Client"):
        MMPAD(16, backend="dask").fit(series(100))


@pytest.mark.filterwarnings("ignore:.*are missing")
@pytest.mark.parametrize("sorting", ["pre", "post"])
def test_scores_equal_the_local_ones(client, sorting):
    X = series(1500, 3)
    X[100:200, 0], X[400:420, 1], X[410, 2], X[700, 2] = 1.0, np.nan, np.nan, 1e9
    spread, local = (
        MMPAD(32, n_dims=3, sorting=sorting, backend=name).fit(X[:1000])
        for name in ("dask", "numba")
    )
    assert_array_equal(spread.decision_scores_, local.decision_scores_)
    assert_array_equal(spread.decision_function(X[1000:]), local.decision_function(X[1000:]))
    assert_allclose(spread.decision_function(X), local.decision_function(X), rtol=0, atol=1e-8)
    wait_for(lambda: not client.cluster.scheduler.tasks)


def test_a_part_of_the_rows(client):
    join, done = self_join(2000), []
    join.ranks[:900] = 0
    found = cluster.search(join, range(300, 1900), 1, done.append)
    assert_array_equal(found.indices, find_neighbors(join, Compute()).indices[300:1900])
    assert sum(done) == 1600
    assert len(done) > 2


@pytest.mark.parametrize("threads", [1, 8])  # with few, the diagonal goes first and sets a floor
@pytest.mark.parametrize(("n_channels", "rank"), [(1, 1), (3, 2)])
def test_blocks_change_no_bit_and_sweep_a_pair_once(client, monkeypatch, threads, n_channels, rank):
    X = series(10_000, n_channels)
    X[200:700], X[2400:5200] = 1.0, np.nan  # ties for the full scan, and a span with no window
    join, done, swept = pair(X, None, 40, Compute()).join([rank], 3), [], []
    expected, sweep = find_neighbors(join, Compute()), screen._sweep
    monkeypatch.setattr(cluster, "ready_threads", lambda _: 2 * threads)
    monkeypatch.setattr(screen, "_sweep", lambda *a: (swept.append(a[0]), sweep(*a))[1])
    assert_array_equal(find_neighbors(join, Compute("dask"), done.append), expected)
    blocks = {(each.rows, each.columns) for each in swept}
    n_spans = len({rows for rows, _ in blocks})
    assert len(swept) == len(blocks) == n_spans * (n_spans + 1) // 2 > 6
    assert sum(done) == pytest.approx(join.query.n_windows)
    wait_for(lambda: not client.cluster.scheduler.tasks)


def test_a_series_that_fails_the_screen_is_searched_by_rows(client):
    join = pair(np.resize(np.arange(50.0), (9000, 1)), None, 40, Compute()).join([1], 3)
    assert screen.suits_blocks(join)
    assert_array_equal(find_neighbors(join, Compute("dask")), find_neighbors(join, Compute()))


def test_workers_with_a_gpu_get_rows_and_not_blocks(client, monkeypatch):
    join = self_join(10_000)
    assert cluster._suits_blocks(client, join)
    monkeypatch.setattr(cluster, "may_use_gpu", lambda *arguments: True)
    assert not cluster._suits_blocks(client, join)


def test_each_worker_process_gets_the_series_once_and_one_may_be_killed():
    X = series(10_000)
    expected = MMPAD(16, backend="numba").fit(X).decision_scores_

    def series_from_peers(dask_worker):
        keys = [key for transfer in dask_worker.transfer_incoming_log for key in transfer["keys"]]
        return sum("mmpad-series" in str(key) for key in keys)

    def die_in_the_second_task(module, name):
        module = importlib.import_module(module)
        search, started = getattr(module, name), []

        def doomed(*arguments):
            if started:
                psutil.Process().kill()
            started.append(True)
            return search(*arguments)

        setattr(module, name, doomed)

    # Otherwise a stall on a busy machine could take the victim's second task from it.
    no_stealing = dask.config.set({"distributed.scheduler.work-stealing": False})
    with no_stealing, start(n_workers=2) as local, local.get_client() as client:
        assert_array_equal(MMPAD(16, backend="dask").fit(X).decision_scores_, expected)
        # One has it from the scheduler, and the other from that one.
        assert sorted(client.run(series_from_peers).values()) == [0, 1]

        for module, name in [(screen, "sweep_block"), (cpu, "search")]:
            client.wait_for_workers(2, PATIENCE)  # a dead one is started again
            victim = min(client.nthreads())
            client.run(die_in_the_second_task, module.__name__, name, workers=[victim])
            assert_array_equal(MMPAD(16, backend="dask").fit(X).decision_scores_, expected)
            assert victim not in client.nthreads()


@pytest.mark.parametrize(("n_rows", "n_done"), [(4000, 2), (10_000, 6), (10_000, 14)])
def test_the_series_survives_the_loss_of_all_its_holders(client, n_rows, n_done):
    join, done = self_join(n_rows), []

    def replace_the_workers(n_rows):
        done.append(n_rows)
        if len(done) == n_done:
            for worker in list(client.cluster.workers.values()):
                client.sync(worker.close)
            client.cluster.scale(3)

    found = find_neighbors(join, Compute("dask"), replace_the_workers)
    assert_array_equal(found.indices, find_neighbors(join, Compute()).indices)


def test_ctrl_c_stops_running_tasks_and_drops_the_rest(client, monkeypatch):
    started, stopped = [], []

    def endless(join, rows, threads, advance):
        started.append(rows)
        try:
            wait_for(lambda: advance(0))
        except InterruptedError:
            stopped.append(rows)
            raise

    monkeypatch.setattr(cpu, "search", endless)
    threading.Thread(
        target=lambda: (wait_for(lambda: len(started) == 2), _thread.interrupt_main())
    ).start()
    with pytest.raises(KeyboardInterrupt):
        matrix_profile(series(4000), 16, backend="dask")
    wait_for(lambda: len(stopped) == len(started) and not client.cluster.scheduler.tasks)
    assert len(started) == 2


def test_a_search_that_the_cluster_drops_says_so(client):
    def cancel(n_rows):
        client.cancel([distributed.Future(key, client) for key in list(client.futures)])

    with pytest.raises(ConnectionError, match="cancelled the search"):
        find_neighbors(self_join(4000), Compute("dask"), cancel)


def test_a_fault_in_a_worker_reaches_the_caller(client, monkeypatch):
    def fail(*arguments):
        raise MemoryError("no room")

    monkeypatch.setattr(cpu, "search", fail)
    with pytest.raises(MemoryError, match="no room"):
        matrix_profile(series(1000), 16, backend="dask")


def test_a_worker_without_the_package_is_named(client, monkeypatch):
    def import_module(name, *package, real=importlib.import_module):
        return real("absent_package" if name == cluster.__name__ else name, *package)

    monkeypatch.setattr(importlib, "import_module", import_module)
    with pytest.raises(ImportError, match=r"needs mmpad-plugin, but tcp://127.0.0.1:\d+ says: No"):
        matrix_profile(series(100), 16, backend="dask")


def test_a_cluster_without_workers_is_waited_for():
    X = series(300)
    with start(n_workers=0, processes=False) as local, local.get_client():
        threading.Thread(
            target=lambda: (wait_for(lambda: local.scheduler.tasks), local.scale(1))
        ).start()
        with pytest.warns(UserWarning, match="has no workers"):
            found = matrix_profile(X, 16, backend="dask")
    assert_array_equal(found.indices, matrix_profile(X, 16).indices)


def test_fits_that_are_tasks_do_not_starve_their_searches(client):
    X = series(600)
    fits = [client.submit(matrix_profile, X, 16, backend="dask", pure=False) for _ in range(2)]
    for fit in fits:
        assert_array_equal(fit.result(PATIENCE).indices, matrix_profile(X, 16).indices)


def test_a_worker_uploads_once_and_its_other_threads_use_the_cpu(monkeypatch):
    gpu, join, on_the_cpu = emulate_cupy(monkeypatch), self_join(1500), []
    expected = find_neighbors(join, Compute("numba"))
    monkeypatch.setattr(auto, "_WORTH_A_GPU", 0)
    monkeypatch.setattr(auto, "_check_kernels", lambda *arguments: None)
    monkeypatch.setattr(auto.Machine, "_gpu_is_faster", lambda *arguments: True)
    monkeypatch.setattr(cluster, "_task_length", lambda *arguments: 256)

    def outlast_the_gpu(join, rows, *rest, search=cpu.search):
        on_the_cpu.append(rows)
        wait_for(lambda: sum(gpu.jobs("choose_single")) > 256)
        return search(join, rows, *rest)

    def upload(array, real=gpu.asarray):
        uploads.extend([array.dtype] * (array.ndim == 2))
        return real(array)

    monkeypatch.setattr(cpu, "search", outlast_the_gpu)
    gpu.asarray, uploads = upload, []
    gpu.before_launch = lambda name, launch: wait_for(lambda: on_the_cpu)
    with start(n_workers=1, threads_per_worker=2, processes=False) as local, local.get_client():
        assert_array_equal(find_neighbors(join, Compute("dask")).indices, expected.indices)
        wait_for(lambda: (gc.collect(), gpu.used() == 0)[1])
    assert sum(gpu.jobs("choose_single")) + sum(map(len, on_the_cpu)) == join.query.n_windows
    assert uploads == [np.float64, np.float32]


def test_a_worker_with_another_version_is_named(client, monkeypatch):
    def import_module(name, *package, real=importlib.import_module):
        return (
            SimpleNamespace(__version__="0.0.9") if name == "mmpad_plugin" else real(name, *package)
        )

    monkeypatch.setattr(importlib, "import_module", import_module)
    message = (
        rf"127.0.0.1:\d+ has mmpad-plugin 0.0.9, and this client has {mmpad_plugin.__version__}"
    )
    with pytest.raises(ImportError, match=message):
        matrix_profile(series(100), 16, backend="dask")
    assert not client.cluster.scheduler.tasks


def test_a_worker_that_joins_late_has_its_version_checked(monkeypatch):
    def join_late():
        wait_for(lambda: len(local.scheduler.tasks) > 1)
        monkeypatch.setattr(mmpad_plugin, "__version__", "0.0.9")
        local.scale(1)

    with start(n_workers=0, processes=False) as local, local.get_client():
        threading.Thread(target=join_late).start()
        with (
            pytest.warns(UserWarning, match="has no workers"),
            pytest.raises(ImportError, match=r"has mmpad-plugin 0\.0\.9, and this client"),
        ):
            matrix_profile(series(100), 16, backend="dask")


def test_progress_shows(client, monkeypatch, capsys):
    search = cpu.search
    monkeypatch.setattr(cpu, "search", lambda *given: (time.sleep(0.3), search(*given))[1])
    MMPAD(16, backend="dask", verbose=True).fit(series(700))
    assert "100%" in capsys.readouterr().err
