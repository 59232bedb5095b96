"""Run fits through joblib: on one core, several, or a Dask cluster.

A *task* is a function with its arguments. Its seed is drawn beforehand and the results come
back in order, so they do not depend on the number of workers. A worker gets the caller's
scikit-learn configuration and warning filters.
"""

from __future__ import annotations

import os
import pickle
import sys
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple, TypeVar

from joblib import Parallel, cpu_count, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn import config_context, get_config

from .._threads import in_threads
from .._types import Table
from .._warnings import restoring_filters, silenced
from ._defaults._encoding import DesignMatrix
from ._rows import TrainingRows

Result = TypeVar("Result")
Task = tuple[Callable[..., Any], list[Any]]
Runner = Callable[[list[Task]], Iterable[Any]]


def threads_per_worker(n_jobs: int | None) -> int | None:
    """Return each worker's share of the cores, or None with a single worker."""
    n_workers = effective_n_jobs(n_jobs)
    return max(1, cpu_count() // n_workers) if n_workers > 1 else None


def run_tasks(
    tasks: list[Task], n_jobs: int | None, *, progress: str | None = None
) -> Iterator[Any]:
    """Yield each task's result, in order; `progress` labels a progress bar.

    The built-in learners run in threads, unless the user chose a back end: to start a process
    and send it the table would take longer than their fits.
    """
    tables = [
        value.X for _, values in tasks for value in values if isinstance(value, TrainingRows)
    ]
    if work := _work_for_threads(tables):
        results = in_threads(lambda task: task[0](*task[1]), tasks, work)
    else:
        results = _on_workers(tasks, n_jobs)
    return with_progress(results, len(tasks), progress) if progress else results


def side_by_side(stages: list[Callable[[], Any]], tables: list[Table]) -> list[Any]:
    """Run stages that are independent. One's fits then fill the other's serial stretches."""
    return [*in_threads(lambda stage: stage(), stages, _work_for_threads(tables), nested=True)]


def _work_for_threads(tables: list[Table]) -> int:
    """Count the built-in learners' cells, or give 0 if the fits are not for threads."""
    backend = get_active_backend(prefer="threads")[0]
    if getattr(backend, "uses_threads", False) and all(
        isinstance(X, DesignMatrix) for X in tables
    ):
        return sum(X.lines.size + X.shape[0] for X in tables)
    return 0


def _on_workers(tasks: list[Task], n_jobs: int | None) -> Iterator[Any]:
    """Run the tasks on joblib's active back end, with this thread's settings and filters."""
    backend, _ = get_active_backend()
    if hasattr(backend, "client") and effective_n_jobs(n_jobs) > 1:
        tasks = _share_on_cluster(tasks, backend.client)
    streams = getattr(backend, "supports_return_generator", False)
    parallel = Parallel(n_jobs, return_as="generator" if streams else "list")
    caller = _Caller(
        os.getpid(),
        get_config(),
        _portable(warnings.filters if effective_n_jobs(n_jobs) > 1 else []),
    )
    with restoring_filters():  # learners that save and restore the filters race in threads
        yield from parallel([delayed(_call)(*task, caller) for task in tasks])


class _Caller(NamedTuple):
    """What a task must share with the code that started it."""

    process: int
    config: dict[str, Any]
    filters: list[bytes]


def _portable(filters: Iterable[object]) -> list[bytes]:
    """Pickle each warning filter, apart from any for a class that only this process has."""
    pickled = []
    for one in filters:
        with suppress(pickle.PicklingError, AttributeError):
            pickled.append(pickle.dumps(one))
    return pickled


class _WorkerFilters:
    """A worker process's warning filters, which its threads share.

    The first task to start saves the worker's own, and the last to end puts them back. Tasks
    that overlap all get the first one's filters.
    """

    def __init__(self) -> None:
        self._lock, self._n_tasks, self._saved = threading.Lock(), 0, ExitStack()

    @contextmanager
    def set_to(self, filters: list[bytes]) -> Iterator[None]:
        with self._lock:
            if not self._n_tasks:
                self._saved.enter_context(warnings.catch_warnings())
                warnings.resetwarnings()
                for one in filters:
                    with suppress(ImportError, AttributeError):  # this worker lacks its class
                        warnings.filters.append(pickle.loads(one))  # type: ignore[attr-defined]
            self._n_tasks += 1
        try:
            yield
        finally:
            with self._lock:
                self._n_tasks -= 1
                if not self._n_tasks:
                    self._saved.close()


_WORKER_FILTERS = _WorkerFilters()


def _call(function: Callable[..., Any], arguments: list[Any], caller: _Caller) -> Any:
    with config_context(**caller.config):
        if os.getpid() == caller.process:
            return function(*arguments)
        with _WORKER_FILTERS.set_to(caller.filters):
            return function(*arguments)


def _identity(value: Any) -> Any:
    return value


def _share_on_cluster(tasks: list[Task], client: Any) -> list[Task]:
    """Send the rows that several tasks use to the Dask scheduler, once.

    joblib would scatter it, and scattered data dies with its worker. The result of
    a submitted call is simply computed again.
    """
    arrays = [
        value for _, values in tasks for value in values if isinstance(value, TrainingRows)
    ]
    uses = Counter(map(id, arrays))
    shared = {id(array): array for array in arrays if uses[id(array)] > 1}
    with silenced():  # Dask warns of a large graph
        futures = {key: client.submit(_identity, a, pure=False) for key, a in shared.items()}
    return [(f, [futures.get(id(value), value) for value in values]) for f, values in tasks]


def with_progress(results: Iterable[Result], total: int, label: str) -> Iterator[Result]:
    """Yield the results while a bar, or without tqdm a line for each, counts them."""
    try:
        from tqdm import tqdm
    except ImportError:
        for n_done, result in enumerate(results, 1):
            print(f"{label}: {n_done}/{total} fits", file=sys.stderr, flush=True)
            yield result
    else:
        yield from tqdm(results, total=total, desc=label, unit="fit")
