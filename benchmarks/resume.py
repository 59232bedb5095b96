"""Run the pieces of a long benchmark in parallel, and keep each so that a stopped run resumes.

Delete .benchmark-cache after changing the library or a benchmark.
"""

import argparse
import re
import sys
import warnings
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import joblib
from sklearn import config_context
from threadpoolctl import threadpool_limits

from .reporting import ROOT

CACHE = ROOT / ".benchmark-cache"


def parser_for(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--n-jobs", type=int, default=-1)
    parser.add_argument("--write", action="store_true", help="update the docs")
    return parser


def seed_of(*names: Any) -> int:
    """Return a seed that depends on these names alone."""
    return zlib.crc32(repr(names).encode())


def _save(function: Callable[..., Any], arguments: tuple[Any, ...], path: Path) -> None:
    with (
        threadpool_limits(1),
        config_context(skip_parameter_validation=True),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        result = function(*arguments)
    joblib.dump(result, unfinished := path.with_suffix(".part"))
    unfinished.replace(path)


def resumed(
    function: Callable[..., Any], pieces: Mapping[str, tuple[Any, ...]], n_jobs: int
) -> dict[str, Any]:
    """Return the result for each piece's arguments, computing those that the cache lacks."""
    CACHE.mkdir(exist_ok=True)
    paths = {name: CACHE / (re.sub(r"\W+", "-", name) + ".joblib") for name in pieces}
    missing = [
        joblib.delayed(_save)(function, pieces[name], path)
        for name, path in paths.items()
        if not path.exists()
    ]
    finished = joblib.Parallel(n_jobs, return_as="generator_unordered", batch_size=1)(missing)
    for done, _ in enumerate(finished, 1):
        print(f"piece {done} of {len(missing)}", file=sys.stderr, flush=True)
    return {name: joblib.load(path) for name, path in paths.items()}
