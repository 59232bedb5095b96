"""Share the package's own array work among joblib's threads.

NumPy and SciPy release the interpreter's lock, so threads gain without copying any data. The
pieces of work never depend on the number of threads, and so neither do the results.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import numpy as np
from joblib import Parallel, cpu_count, delayed, effective_n_jobs

from ._types import Floats

# In array cells. joblib needs about 10 ms to run a batch, so less work is quicker in one
# thread.
LEAST_SHARED_WORK = 2_000_000

Piece = TypeVar("Piece")
Result = TypeVar("Result")

_N_THREADS = ContextVar("n_threads", default=1)  # a worker thread starts again from 1


@contextmanager
def using_threads(n_jobs: int | None) -> Iterator[None]:
    """Let `in_threads` use so many threads, as joblib reads `n_jobs`, within this block."""
    n_threads = effective_n_jobs(n_jobs)
    token = _N_THREADS.set(min(n_threads, cpu_count()) if n_threads > 1 else 1)
    try:
        yield
    finally:
        _N_THREADS.reset(token)


def in_threads(
    function: Callable[[Piece], Result],
    pieces: Sequence[Piece],
    work: float,
    nested: bool = False,
) -> Iterator[Result]:
    """Yield the function's result for each piece, in order. `work` counts all their cells.

    With `nested`, a piece may use threads of its own.
    """
    allowed = _N_THREADS.get()
    n_threads = min(allowed, len(pieces))
    if n_threads < 2 or work < LEAST_SHARED_WORK:
        return map(function, pieces)
    errors = np.geterr()  # each thread has its own

    def run(piece: Piece) -> Result:
        with np.errstate(**errors), using_threads(allowed if nested else 1):
            return function(piece)

    parallel = Parallel(n_threads, backend="threading", return_as="generator")
    return iter(parallel(delayed(run)(piece) for piece in pieces))


def row_sums(values: Floats, columns: Floats) -> Floats:
    """Return `values @ columns`, for a long last axis of `values`.

    `@` keeps the interpreter's lock where its result is small, however long the sums are.
    """
    sums = np.dot(values.reshape(-1, values.shape[-1]), columns)
    return sums.reshape(values.shape[:-1] + columns.shape[1:])
