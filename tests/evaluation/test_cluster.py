"""A real Dask scheduler and two worker processes, on the loopback interface."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import plain
from d2d_gym import InputError, evaluate, make_policy
from evaluation.test_evaluate import CELL, untimed


@pytest.fixture
def cluster():
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    shared += ["--scheduler-file", "scheduler.json"]
    dask = [sys.executable, "-m", "dask"]
    worker = [*dask, "worker", "--no-nanny", "--nthreads", "1", *shared]
    commands = [[*dask, "scheduler", "--port", "0", *shared], worker, worker]
    processes = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for command in commands]
    try:
        path = Path("scheduler.json")
        plain.wait_until(lambda: path.exists() and path.read_text().endswith("}"), processes[0])
        yield json.loads(path.read_text())["address"], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_results_survive_a_killed_worker(cluster):
    address, workers = cluster
    victim, fatal = workers[0].pid, Path("killed").resolve()
    calls = Path("calls").resolve()

    def dying(network):
        """The first worker dies on its second network. The other waits, so that there is one."""
        import time

        if os.getpid() == victim:
            if calls.exists():
                fatal.touch()
                os.kill(victim, 9)
            calls.touch()
        deadline = time.monotonic() + 120
        while os.getpid() != victim and not fatal.exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        return make_policy("greedy").allocate(network)

    remote = evaluate([dying, "random", "optimal"], CELL, 20, scheduler=address)
    assert workers[0].wait(timeout=10) == -9
    assert untimed(remote) == untimed(evaluate([dying, "random", "optimal"], CELL, 20))


def test_a_cancelled_task_is_no_result(cluster, monkeypatch):
    from distributed import Client

    submit = Client.submit

    def cancelling(client, *arguments, **keywords):
        future = submit(client, *arguments, **keywords)
        future.cancel()
        return future

    monkeypatch.setattr(Client, "submit", cancelling)
    with pytest.raises(InputError, match="cancelled a task"):
        evaluate("greedy", CELL, 2, scheduler=cluster[0])
