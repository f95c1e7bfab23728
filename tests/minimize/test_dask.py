"""A real cluster of worker processes on this machine."""

import ctypes
import logging
import os
import threading
import time

import dask
import pytest
from distributed import Client, LocalCluster

from vmo_asktell import MeshOptimizer, mesh_minimize
from vmo_asktell.minimize.pools import dask as dask_pool
from vmo_asktell.minimize.pools import standstill

BOX = [(-2.0, 2.0)] * 2


@pytest.fixture
def client(tmp_path_factory):
    # A cluster for each test, as resizing one while a killed worker restarts can leave it empty.
    # A death comes back as KilledWorker at once, so that the retries tested are not Dask's.
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(
            n_workers=0,
            threads_per_worker=2,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
            local_directory=tmp_path_factory.mktemp("dask"),
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def resize(client, n_workers):
    client.cluster.scale(n_workers)
    wait_until(lambda: len(client.nthreads()) == n_workers)


def test_an_adaptive_cluster_starts_from_nothing_and_is_filled_as_it_grows(client, tmp_path):
    resize(client, 0)
    study, sizes = tmp_path / "study", []

    def until_full(result):
        looked = MeshOptimizer.load(study)
        sizes.append(looked.state.task.batch_size)
        return len(set(result.func_vals)) == 2 and sizes[-1] == 4

    adaptive = client.cluster.adapt(
        maximum=2, interval="100ms", target_duration="10ms", wait_count=999
    )
    try:
        result = mesh_minimize(
            lambda x: time.sleep(0.3) or os.getpid(),
            BOX,
            n_calls=500,
            executor=client,
            storage=study,
            callback=until_full,
        )
    finally:
        adaptive.stop()
    assert "callback" in result.message
    assert result.nfail == 0


def test_a_worker_that_is_killed_in_mid_run_loses_nothing(client, tmp_path):
    resize(client, 2)
    victim = tmp_path / "victim"

    def func(x):
        if x[0] == 1 and not victim.exists():
            victim.touch()
            os.kill(os.getpid(), 9)
        time.sleep(0.01)
        return float(x @ x)

    x0 = [[n / 10, 0] for n in range(11)]
    result = mesh_minimize(func, BOX, x0=x0, n_calls=40, executor=client)
    assert (result.nfev, result.nfail, victim.exists()) == (40, 0, True)
    assert result.func_vals == pytest.approx([a * a + b * b for a, b in result.x_iters])
    assert client.submit(int, "7").result() == 7


def test_equal_points_are_evaluated_apart_and_exceptions_are_kept(client):
    resize(client, 2)

    def func(x):
        return 1 / int(x[0]) + time.time_ns() % 10**9

    for executor in (client, client.get_executor()):
        result = mesh_minimize(
            func, BOX, x0=[[1, 1]] * 3 + [[0, 0]], n_calls=4, noisy=True, executor=executor
        )
        assert result.failures == {3: "ZeroDivisionError: division by zero"}
        assert len({value for value in result.func_vals if value > 0}) == 3


def test_a_result_that_dies_with_its_worker_is_computed_again(client):
    resize(client, 1)

    def kill_the_holder(result):
        if result.nfev == 1:
            wait_until(
                lambda: any(client.has_what().values()) and not any(client.processing().values())
            )
            os.kill(int(result.fun), 9)
            wait_until(lambda: any(state.status == "lost" for state in client.futures.values()))

    result = mesh_minimize(
        lambda x: os.getpid(), BOX, n_calls=2, executor=client, callback=kill_the_holder
    )
    assert (result.nfail, len(set(result.func_vals))) == (0, 2)


def test_a_point_that_kills_workers_fails_and_its_neighbours_do_not(client):
    resize(client, 1)

    def func(x):
        time.sleep(0.2 if x.any() else 0.1)
        return 1.0 if x.any() else os._exit(1)

    result = mesh_minimize(func, BOX, x0=[0, 0], n_calls=5, executor=client)
    assert (result.nfev, list(result.failures)) == (5, [0])
    assert "worker died" in result.failures[0]


def test_a_wait_for_workers_is_not_silent_and_ends_with_the_client(client, caplog, monkeypatch):
    monkeypatch.setattr(standstill, "FIRST_WARNING", 0.1)

    def give_up():
        wait_until(lambda: "has no workers" in caplog.text)
        client.close()

    watcher = threading.Thread(target=give_up)
    watcher.start()
    with pytest.raises(RuntimeError, match="cluster was closed") as caught:
        mesh_minimize(sum, BOX, executor=client)
    watcher.join()
    assert caught.value.partial_result.nfev == 0


def test_a_worker_that_dask_kills_for_its_silence_is_named(client, monkeypatch, tmp_path):
    monkeypatch.setattr(dask_pool.DaskPool, "max_attempts", 1)
    resize(client, 1)
    scheduler = client.cluster.scheduler

    def func(x):
        (tmp_path / "started").touch()
        ctypes.PyDLL(None).sleep(90)  # with the GIL

    def let_the_time_pass():
        wait_until((tmp_path / "started").exists)
        with monkeypatch.context() as patch:
            patch.setattr(scheduler, "worker_ttl", 0.1)  # Dask waits five seconds at least
            wait_until(lambda: client.sync(scheduler.check_worker_ttl) or is_logged())

    def is_logged():
        return "worker-ttl-timed-out" in str(client.get_events("scheduler"))

    clock = threading.Thread(target=let_the_time_pass)
    clock.start()
    result = mesh_minimize(func, BOX, n_calls=1, executor=client)
    clock.join()
    assert "worker-ttl: func held the GIL" in result.failures[0]
