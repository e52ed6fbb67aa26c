"""Running jobs here, on local cores or on a Dask cluster."""

import itertools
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

        run = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        yield from run(joblib.delayed(function)(item) for item in items)


def _on_cluster(
    function: Callable[[Any], Result], items: Iterable[Any], address: str
) -> Generator[Result, None, None]:
    try:
        from distributed import Client, as_completed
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
        waiting, running = iter(items), as_completed(loop=client.loop, with_results=True)

        def top_up() -> None:
            room = 4 * max(sum(client.nthreads().values()), 1) - running.count()
            for item in itertools.islice(waiting, max(room, 0)):
                running.add(client.submit(function, item, pure=False))

        top_up()
        for future, result in running:
            future.release()
            yield result
            top_up()
