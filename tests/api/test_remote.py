import _thread
import os
import pickle
import threading
from concurrent import futures
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import lossnet as ln
from lossnet._solving import remote
from lossnet._solving.pool import Pool
from lossnet.methods._base import BY_NAME
from oracles import references

pytestmark = pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")

PAIR = ln.Network([6, 5], [2.0, 1.5, 1.0], [[1, 1, 0], [0, 1, 1]])
SINGLE = ln.Network([8], [3.0], [[1]])
LONG = {"method": "direct", "samples": 4e6, "rng": 5, "workers": 1}


def assert_same(found, expected):
    for field in ("log_blocking", "log_stderr", "reliable", "_blame", "samples", "warnings"):
        np.testing.assert_array_equal(getattr(found, field), getattr(expected, field))
    assert repr(found.overall) == repr(expected.overall)


class Inline:
    """An executor that works at once, on a copy of the arguments, and keeps count."""

    _max_workers = 2

    def __init__(self):
        self.futures, self.parcels = [], 0

    def submit(self, function, *arguments):
        self.parcels += function is remote.work and arguments[2] is not None
        self.futures.append(Future())
        self.futures[-1].set_result(function(*pickle.loads(pickle.dumps(arguments))))
        return self.futures[-1]


def start_cluster(workers=2, **options):
    distributed = pytest.importorskip("distributed")
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
        **options,
    )


@pytest.fixture(scope="module")
def dask():
    with start_cluster() as cluster, cluster.get_client() as client:
        yield client


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        yield pool


@pytest.fixture(scope="module")
def threads():
    with ThreadPoolExecutor(3) as pool:
        yield pool


@pytest.mark.parametrize("method", sorted(BY_NAME))
def test_every_method_gives_the_same_bits_anywhere(method, threads, processes, dask):
    options = {"rtol": 0.2, "rng": 3, "workers": 1}
    try:
        network, local = PAIR, ln.solve(PAIR, method, **options)
    except ln.MethodError:
        network, local = SINGLE, ln.solve(SINGLE, method, **options)
    for executor in (threads, processes, dask):
        assert_same(ln.solve(network, method, executor=executor, **options), local)


@pytest.mark.parametrize(
    "network",
    [references.network("nobel-us-planned"), ln.models.cellular(7, 6, 1.0, policy="first-fit")],
)
def test_auto_gives_the_same_bits_where_it_samples(network, dask):
    local = ln.solve(network, rtol=0.2, rng=3)
    assert local.samples
    assert_same(ln.solve(network, rtol=0.2, rng=3, executor=dask), local)


def test_a_dask_worker_killed_midway_changes_nothing(dask, monkeypatch):
    local = ln.solve(PAIR, **LONG)
    before = set(dask.run(os.getpid).values())
    assert len(before - {os.getpid()}) == 2
    collect, killed = remote.Remote._collect, []

    def collect_and_kill(self):
        if self._sent > 3 and not killed:
            killed.append(min(before))
            pytest.importorskip("psutil").Process(killed[0]).kill()
        collect(self)

    monkeypatch.setattr(remote.Remote, "_collect", collect_and_kill)
    assert_same(ln.solve(PAIR, executor=dask, **LONG), local)
    dask.wait_for_workers(2)
    assert killed[0] not in dask.run(os.getpid).values()


def test_cpu_time_includes_that_of_the_workers(processes, monkeypatch):
    replies, result = [], remote.Pool.result

    def recorded(future):
        replies.append(result(future))
        return replies[-1]

    monkeypatch.setattr(remote.Pool, "result", staticmethod(recorded))
    found = ln.solve(PAIR, "direct", samples=1e6, executor=processes)
    assert found.cpu_time > sum(reply.cpu_time for reply in replies if reply) > 0


def test_the_network_is_sent_once_to_each_worker():
    pool = Inline()
    ln.solve(PAIR, executor=pool, **LONG)
    assert len(pool.futures) > 4
    assert pool.parcels == 2
    assert not remote._worker()._solvers


def test_workers_that_forget_everything_are_sent_the_network_again():
    class Forgetful(Inline):
        def submit(self, function, *arguments):
            remote._WORKERS.clear()
            return super().submit(function, *arguments)

    expected = ln.solve(PAIR, "direct", rng=1)
    assert_same(ln.solve(PAIR, "direct", rng=1, executor=Forgetful()), expected)


def test_a_worker_keeps_only_a_few_solvers():
    worker, parcel = remote._Worker(), pickle.dumps(ln.solve(SINGLE)._request)
    for key in range(10):
        worker.work(str(key), parcel, [])
    assert list(worker._solvers) == ["6", "7", "8", "9"]


@pytest.mark.parametrize("kind", ["threads", "dask"])
def test_a_timeout_returns_the_result_so_far(kind, request):
    executor = request.getfixturevalue(kind)
    with pytest.warns(ln.LossnetWarning, match="timeout"):
        result = ln.solve(PAIR, "direct", samples=1e13, timeout=0.3, executor=executor)
    assert not result.converged
    assert ln.solve(SINGLE, "direct", executor=executor).converged


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_keeps_the_result_and_cancels_what_is_pending():
    class Stalling(Inline):
        def submit(self, function, *arguments):
            if len(self.futures) < 4:
                return super().submit(function, *arguments)
            if len(self.futures) == 4:
                threading.Timer(0.1, _thread.interrupt_main).start()
            self.futures.append(Future())
            return self.futures[-1]

    pool = Stalling()
    with pytest.raises(KeyboardInterrupt) as stop:
        ln.solve(PAIR, "direct", samples=1e13, executor=pool)
    assert stop.value.result.samples > 0
    assert 0 < len(pool.futures[4:]) <= 6
    assert all(future.cancelled() for future in pool.futures[4:])


def test_a_broken_pool_is_explained():
    pool = ProcessPoolExecutor(1, get_context("spawn"), os._exit, (1,))
    with pool, pytest.raises(ln.LossnetError, match="worker of the executor died") as stop:
        ln.solve(PAIR, "direct", executor=pool)
    assert not stop.value.result.converged


def test_bad_executors_are_refused():
    with pytest.raises(ln.InputError, match="executor must be"):
        ln.solve(PAIR, executor=4)
    with ThreadPoolExecutor() as closed:
        pass
    with pytest.raises(ln.LossnetError, match="must be running"):
        ln.solve(PAIR, "direct", executor=closed)
    with pytest.raises(ln.LossnetError, match="a worker has lossnet"):
        remote.work("0.0.0-other", "key", None, [])


@pytest.mark.parametrize("points", [1, 7])
def test_sweeps_give_the_same_bits_anywhere(points, threads, processes, dask):
    options = {"load": np.linspace(1, 2, points), "samples": 1e5, "rng": 2}
    local = ln.sweep(PAIR, "direct", **options)
    for executor in (threads, processes, dask):
        pooled = ln.sweep(PAIR, "direct", executor=executor, **options)
        for found, expected in zip(pooled, local, strict=True):
            assert_same(found, expected)


def test_a_sweep_uses_workers_that_join_later(monkeypatch):
    class Growing(Inline):
        _max_workers = 1

        def submit(self, function, *arguments):
            self._max_workers = 6
            return super().submit(function, *arguments)

    in_flight, wait = [], futures.wait
    monkeypatch.setattr(futures, "wait", lambda some, *_: in_flight.append(len(some)) or wait(some))
    assert len(ln.sweep(PAIR, load=range(1, 31), executor=Growing())) == 30
    assert max(in_flight) >= 12


def test_enough_is_queued_for_an_adaptive_cluster_to_grow(dask):
    dask.wait_for_workers(2)
    assert Pool(dask).room(0.25) * 0.25 > 2 * 5


def test_a_cluster_without_workers_is_reported_and_times_out():
    with (
        start_cluster(0, processes=False, protocol="tcp") as cluster,
        cluster.get_client() as client,
    ):
        with pytest.warns(ln.LossnetWarning, match="no workers"):
            swept = ln.sweep(PAIR, "direct", load=[1, 2, 3], timeout=0.1, executor=client)
        assert [result.converged for result in swept] == [False] * 3
