"""Look inside any learner, and copy it so that using it touches nothing of the user's.

A learner may hold others, as a pipeline or a search does. Each fit gets a private copy, in
which every part that has no seed of its own is seeded, so that results can be reproduced.
"""

from __future__ import annotations

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import KFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import TargetEncoder

from ..._types import Learner, Table


def _inside(value: Any) -> Iterator[Any]:
    """Yield the outermost learners and splitters in a parameter, or in a search grid."""
    if isinstance(value, (dict, list, tuple)):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _inside(item)
    elif not isinstance(value, type) and (
        hasattr(value, "get_params") or hasattr(value, "get_n_splits") or hasattr(value, "fit")
    ):
        yield value


def _parameters(part: Learner) -> Any:
    # The user's fitted model within a frozen one is not ours to look at.
    is_open = hasattr(part, "get_params") and not isinstance(part, FrozenEstimator)
    return part.get_params(deep=False) if is_open else {}


def children(learner: Learner) -> list[Learner]:
    return [part for part in _inside(_parameters(learner)) if hasattr(part, "fit")]


def parts(value: Any, last_steps_only: bool = False) -> Iterator[Any]:
    """Yield the learners and splitters in `value`, at any depth."""
    for part in _inside(value):
        yield part
        skips_steps = last_steps_only and isinstance(part, Pipeline)
        yield from parts(part[-1] if skips_steps else _parameters(part), last_steps_only)


def last_step(learner: Learner) -> Learner:
    return last_step(learner[-1]) if isinstance(learner, Pipeline) else learner


def earlier_steps(learner: Learner) -> list[Pipeline]:
    """Return the steps that come before the last, through any nested pipelines."""
    if not isinstance(learner, Pipeline):
        return []
    later = earlier_steps(learner[-1])
    return [learner[:-1], *later] if len(learner) > 1 else later


def steps_and_model(estimator: BaseEstimator) -> tuple[list[Pipeline], BaseEstimator]:
    """Return the steps before the last, and the last, through any pipelines and searches."""
    steps, last = earlier_steps(estimator), last_step(estimator)
    if not hasattr(last, "best_estimator_"):
        return steps, last
    later, last = steps_and_model(last.best_estimator_)
    return steps + later, last


def predicting_model(learner: Learner) -> Learner:
    """Return the model that predicts for a search, or for a pipeline of one step."""
    if isinstance(learner, Pipeline) and len(learner) == 1:
        return predicting_model(learner[0])
    is_search = hasattr(learner, "best_estimator_") and hasattr(learner, "cv_results_")
    return predicting_model(learner.best_estimator_) if is_search else learner


def transformed(steps: Pipeline, X: Table) -> Table:
    """Pass rows through fitted steps, which `Pipeline` refuses if the last stores nothing."""
    for _, step in steps.steps:
        if isinstance(step, Pipeline):
            X = transformed(step, X)
        elif hasattr(step, "transform"):  # neither "passthrough" nor a resampler
            X = step.transform(X)
    return X


def has_frozen_part(learner: Learner) -> bool:
    return any(isinstance(part, FrozenEstimator) for part in parts(learner))


def is_frozen(learner: Learner) -> bool:
    """Whether a model that fitting cannot change predicts, alone or in an ensemble."""
    return isinstance(learner, FrozenEstimator) or any(
        isinstance(part, FrozenEstimator) and hasattr(part, "predict")
        for part in parts(learner, last_steps_only=True)
    )


def _is_catboost(part: Learner) -> bool:
    return any(cls.__module__.startswith("catboost") for cls in type(part).__mro__)


def unfitted_copy(learner: Learner) -> Learner:
    """`clone` refuses a CatBoost model with a list among its parameters."""
    if _is_catboost(learner):
        return type(learner)(**learner.get_params())
    if any(map(_holds_lists, parts(learner))):
        return deepcopy(learner)
    return clone(learner, safe=False)


def _holds_lists(part: Learner) -> bool:
    return _is_catboost(part) and any(isinstance(v, list) for v in part.get_params().values())


def private_copy(learner: Learner, seed: int, max_threads: int | None = None) -> Learner:
    """Copy a learner or splitter, seed it, and keep it within its share of the cores."""
    learner = unfitted_copy(learner)
    for part in filter(_holds_lists, parts(learner)):
        if part is not last_step(learner):  # a search or an ensemble will clone it
            lists = {k: v for k, v in part.get_params().items() if isinstance(v, list)}
            part.set_params(**{name: tuple(values) for name, values in lists.items()})
    for offset, part in enumerate(_with_attributes(learner, set())):
        if isinstance(part, FrozenEstimator):
            continue
        has_params = hasattr(part, "get_params")
        settings = part.get_params(deep=False) if has_params else getattr(part, "__dict__", {})
        find_changes = _catboost_changes if _is_catboost(part) else _changes
        changes = find_changes(part, settings, seed + offset, max_threads)
        if not has_params:
            settings.update(changes)
        elif changes:
            part.set_params(**changes)
    return learner


def _with_attributes(value: Any, seen: set[int]) -> Iterator[Any]:
    """Yield the `parts`, and those in the attributes of any that has no `get_params`."""
    for part in parts(value):
        yield part
        if not hasattr(part, "get_params") and id(part) not in seen:
            seen.add(id(part))
            yield from _with_attributes(getattr(part, "__dict__", {}), seen)


def _changes(
    part: Learner, settings: dict[str, Any], seed: int, max_threads: int | None
) -> dict[str, Any]:
    # With copy=False a learner would overwrite the user's X.
    changes: dict[str, Any] = {
        name: True for name in ("copy", "copy_X") if settings.get(name) is False
    }
    if settings.get("random_state", 0) is None:
        changes["random_state"] = seed
    elif isinstance(part, TargetEncoder) and isinstance(settings["random_state"], str):
        # From scikit-learn 1.9 it has no seed of its own, and takes a splitter instead.
        is_shuffled = isinstance(cv := settings["cv"], int) and settings["shuffle"]
        changes["cv"] = KFold(cv, shuffle=True, random_state=seed) if is_shuffled else cv
    if max_threads and "n_jobs" in settings:
        n_jobs = settings["n_jobs"]
        if n_jobs is None:  # one core in scikit-learn, but every core in LightGBM
            n_jobs = 1 if type(part).__module__.startswith("sklearn") else -1
        if not 0 < n_jobs <= max_threads:
            changes["n_jobs"] = max_threads
    return changes


def _catboost_changes(
    part: Learner, settings: dict[str, Any], seed: int, max_threads: int | None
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
