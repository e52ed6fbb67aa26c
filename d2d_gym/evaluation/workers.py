"""Running jobs here, on local cores or on a Dask cluster."""

import contextlib
import itertools
import os
import threading
import time
from collections.abc import Callable, Generator, Iterable
from typing import Any, TypeVar

from d2d_gym.checks import InputError

Result = TypeVar("Result")


def run_jobs(
    function: Callable[[Any], Result], items: Iterable[Any], jobs: int, scheduler: str | None
) -> Generator[Result, None, None]:
    """Results in the order in which they finish. `items` is read only as workers need them."""
    if scheduler is not None:
        yield from _on_cluster(function, items, scheduler)
    elif jobs == 1:
        yield from map(function, items)
    else:
        import joblib

        run = joblib.Parallel(
            jobs,
            return_as="generator_unordered",
            batch_size=1,
            max_nbytes=None,
            initializer=_end_with,
            initargs=(os.getpid(),),
        )
        yield from run(joblib.delayed(function)(item) for item in items)


def _end_with(parent_pid: int) -> None:
    """A killed parent cannot stop its workers, so each watches it."""
    import psutil

    def watch() -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            parent = psutil.Process(parent_pid)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _on_cluster(
    function: Callable[[Any], Result], items: Iterable[Any], address: str
) -> Generator[Result, None, None]:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError(
            "scheduler needs Dask. In the d2d-gym checkout, run: pip install '.[dask]'"
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"scheduler is {address!r}, where no Dask scheduler answers ({error}). Give the "
            "address that `dask scheduler` prints."
        ) from None
    with client:
        waiting, running = iter(items), as_completed(loop=client.loop)

        def top_up() -> None:
            room = 4 * max(sum(client.nthreads().values()), 1) - running.count()
            for item in itertools.islice(waiting, max(room, 0)):
                running.add(client.submit(function, item, pure=False))

        top_up()
        for future in running:
            if future.cancelled():
                raise InputError(
                    f"The cluster at {address} cancelled a task, as it does when it restarts or "
                    "shuts down. With an output folder, asking again goes on from here."
                )
            try:
                result = future.result()
            except KilledWorker as error:
                raise InputError(
                    f"Several workers at {address} died on one task, perhaps for want of memory. "
                    "Give them more, and go on with the same output folder."
                ) from error
            future.release()
            yield result
            top_up()
