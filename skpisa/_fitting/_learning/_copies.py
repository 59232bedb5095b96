"""Look inside any learner, and copy it so that using it touches nothing of the user's."""

from __future__ import annotations

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from ..._types import Learner


def parts(value: Any, last_steps_only: bool = False) -> Iterator[Any]:
    """Yield the learners and splitters in `value`, those in search grids too."""
    if isinstance(value, type):
        return
    if isinstance(value, FrozenEstimator):
        yield value  # but not the user's fitted model within
    elif isinstance(value, dict):
        value = list(value.values())
    elif hasattr(value, "get_params"):
        yield value
        skip_steps = last_steps_only and isinstance(value, Pipeline)
        value = [value[-1]] if skip_steps else list(value.get_params(deep=False).values())
    elif hasattr(value, "get_n_splits"):
        yield value
    if isinstance(value, (list, tuple)):
        for item in value:
            yield from parts(item, last_steps_only)


def has_frozen_part(learner: Learner) -> bool:
    return any(isinstance(part, FrozenEstimator) for part in parts(learner))


def is_frozen(learner: Learner) -> bool:
    """Whether a model that fitting cannot change predicts, alone or in an ensemble."""
    return isinstance(learner, FrozenEstimator) or any(
        isinstance(part, FrozenEstimator) and hasattr(part, "predict")
        for part in parts(learner, last_steps_only=True)
    )


def _is_catboost(part: Any) -> bool:
    return any(cls.__module__.startswith("catboost") for cls in type(part).__mro__)


def private_copy(learner: Any, seed: int, max_threads: int | None = None) -> Any:
    """Copy a learner or splitter, seed it, and keep it within its share of the cores."""
    if any(map(_is_catboost, parts(learner))):
        learner = deepcopy(learner)
        for part in filter(_is_catboost, parts(learner)):
            _make_cloneable(part)
    learner = clone(learner, safe=False)
    for offset, part in enumerate(parts(learner)):
        if isinstance(part, FrozenEstimator):
            continue
        has_params = hasattr(part, "get_params")
        settings = part.get_params(deep=False) if has_params else vars(part)
        find_changes = _catboost_changes if _is_catboost(part) else _changes
        changes = find_changes(part, settings, seed + offset, max_threads)
        if not has_params:
            settings.update(changes)
        elif changes:
            part.set_params(**changes)
    return learner


def _changes(
    part: Any, settings: dict[str, Any], seed: int, max_threads: int | None
) -> dict[str, Any]:
    # With copy=False a learner would overwrite the user's X.
    changes: dict[str, Any] = {
        name: True for name in ("copy", "copy_X") if settings.get(name) is False
    }
    if settings.get("random_state", 0) is None:
        changes["random_state"] = seed
    if max_threads and "n_jobs" in settings:
        n_jobs = settings["n_jobs"]
        if n_jobs is None:  # one core in scikit-learn, but every core in LightGBM
            n_jobs = 1 if type(part).__module__.startswith("sklearn") else -1
        if not 0 < n_jobs <= max_threads:
            changes["n_jobs"] = max_threads
    return changes


def _catboost_changes(
    part: Any, settings: dict[str, Any], seed: int, max_threads: int | None
) -> dict[str, Any]:
    """CatBoost lists only the parameters that were set, under names of its own."""
    changes: dict[str, Any] = {}
    if not {"random_seed", "random_state"} & settings.keys():
        changes["random_seed"] = seed
    if max_threads and not 0 < settings.get("thread_count", -1) <= max_threads:
        changes["thread_count"] = max_threads
    if not {"train_dir", "allow_writing_files"} & settings.keys():
        changes["allow_writing_files"] = False  # parallel fits would share one folder
    return changes


def _make_cloneable(part: Any) -> None:
    """CatBoost copies a list of features, which `clone` refuses; it keeps a tuple."""
    for name, value in part.get_params().items():
        if isinstance(value, list) and name.endswith("_features"):
            part._init_params[name] = tuple(value)  # set_params refuses a fitted model
