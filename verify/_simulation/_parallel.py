"""One function over many tasks, on this machine's cores or on a Dask cluster."""

import contextlib
import numbers
import pickle
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")
Progress = Callable[[int, int], object]

CONNECTION_SECONDS = 10.0


def parallel_map(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> list[Result]:
    """``[function(task) for task in tasks]``, in that order, on ``jobs`` processes (-1 for one per core).

    With the address of a Dask ``scheduler``, all workers of that cluster are used instead. ``progress(done, total)`` is
    called in this process, at the start and after each task. Raises ImportError if Dask is missing or a worker
    lacks a module, and ConnectionError if the cluster does not answer or has no worker.

    >>> parallel_map(abs, [-2, 1])
    [2, 1]
    """
    if isinstance(jobs, bool) or not isinstance(jobs, numbers.Integral) or not (jobs >= 1 or jobs == -1):
        raise ValueError(f"jobs must be a whole number from 1, or -1 for all cores, not {jobs!r}")
    tasks, results = list(tasks), list[Result]()
    report = progress or (lambda done, total: None)
    report(0, len(tasks))
    with contextlib.ExitStack() as stack:
        pending: Iterator[Result] = map(function, tasks)
        if scheduler is not None:
            pending = _on_workers(stack.enter_context(_cluster(scheduler)), function, tasks)
        elif jobs != 1:
            from joblib import Parallel, delayed

            # Without max_nbytes=None, large arrays would arrive read-only.
            pool = Parallel(jobs, return_as="generator", max_nbytes=None)
            pending = stack.enter_context(contextlib.closing(pool(delayed(function)(task) for task in tasks)))
        for result in pending:
            results.append(result)
            report(len(results), len(tasks))
    return results


def _on_workers(client: Any, function: Callable[[Task], Result], tasks: list[Task]) -> Iterator[Result]:
    """The results in order. This goes past joblib, which does the work itself if the cluster has only one thread.

    The work travels as bytes, so that a module which a worker lacks is an error of that one task. If Dask itself fails
    to unpickle a task, the worker shuts down and the caller waits for ever.
    """
    from cloudpickle import dumps  # type: ignore[import-untyped, import-not-found, unused-ignore]

    def run(work: bytes) -> bytes:  # local, so that it is sent by value even to a worker without setarith
        try:
            function, task = pickle.loads(work)
        except ImportError as error:
            raise ImportError(f"a Dask worker cannot load its task ({error}): install that on every worker") from None
        return pickle.dumps(function(task))  # or Dask would send a named tuple back as a plain one

    futures = [client.submit(run, dumps((function, task)), pure=False) for task in tasks]
    return (pickle.loads(future.result()) for future in futures)


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Any]:
    """A client of an existing cluster. Closing it cancels its tasks, and leaves the cluster running."""
    if not isinstance(address, str) or not address.strip():
        raise ValueError(f'scheduler must be an address such as "tcp://host:8786", not {address!r}')
    try:
        from distributed import Client
    except ImportError:
        raise ImportError('a scheduler needs Dask: pip install "setarith[dask]", or use jobs instead') from None
    try:
        client = Client(address, timeout=CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"no Dask scheduler answers at {address} ({error}). Check the address, or use jobs instead."
        ) from None
    with contextlib.closing(client):
        try:
            client.wait_for_workers(1, timeout=CONNECTION_SECONDS)
        except TimeoutError:
            raise ConnectionError(f"the cluster at {address} has no worker: run `dask worker {address}`") from None
        yield client
