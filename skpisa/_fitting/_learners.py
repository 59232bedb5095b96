"""Handle any learner safely: copy, seed, weight, fit, and check what it predicts."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from .._types import Floats, Learner, Table
from ._rows import Rows

NO_PROBABILITIES = (
    "has no predict_proba, and class labels are no probabilities. Wrap it in "
    "CalibratedClassifierCV, or use another learner."
)


def is_frozen(learner: Learner) -> bool:
    """Whether a model that fitting cannot change predicts, alone or in an ensemble."""
    return isinstance(learner, FrozenEstimator) or any(
        isinstance(part, FrozenEstimator) and hasattr(part, "predict")
        for part in _parts(learner)
    )


def _wrapped(learner: Learner) -> Learner | None:
    if isinstance(learner, Pipeline):
        return learner[-1]
    settings = getattr(learner, "__dict__", {})
    inner = settings.get("estimator", settings.get("regressor"))
    return inner if hasattr(inner, "fit") else None


def classifies(learner: Learner) -> bool:
    try:
        return bool(is_classifier(learner))
    except AttributeError:  # a learner without scikit-learn's tags
        return getattr(learner, "_estimator_type", None) == "classifier"


def fit_keyword(learner: Learner, name: str) -> str | None:
    """Return the keyword that carries `name` to the learner's last step, if any."""
    parameters = inspect.signature(learner.fit).parameters
    if name in parameters:
        return name
    if not any(p.kind is p.VAR_KEYWORD for p in parameters.values()):
        return None
    inner = _wrapped(learner)
    keyword = name if inner is None else fit_keyword(inner, name)
    if keyword and isinstance(learner, Pipeline):
        return f"{learner.steps[-1][0]}__{keyword}"
    return keyword


def _parts(value: Any) -> Iterator[Any]:
    """Yield the learners and splitters in `value`, those in search grids too."""
    if isinstance(value, type):
        return
    if isinstance(value, FrozenEstimator):
        yield value  # but not the user's fitted model within
    elif isinstance(value, dict):
        value = list(value.values())
    elif hasattr(value, "get_params"):
        yield value
        value = list(value.get_params(deep=False).values())
    elif hasattr(value, "get_n_splits"):
        yield value
    if isinstance(value, (list, tuple)):
        for item in value:
            yield from _parts(item)


def private_copy(learner: Any, seed: int, max_threads: int | None = None) -> Any:
    """Copy a learner or splitter so that using it touches nothing of the user's."""
    learner = clone(learner, safe=False)
    for offset, part in enumerate(_parts(learner)):
        if isinstance(part, FrozenEstimator):
            continue
        has_params = hasattr(part, "get_params")
        settings = part.get_params(deep=False) if has_params else vars(part)
        # With copy=False a learner would overwrite the user's X.
        changes: dict[str, Any] = {
            name: True for name in ("copy", "copy_X") if settings.get(name) is False
        }
        if settings.get("random_state", 0) is None:
            changes["random_state"] = seed + offset
        if max_threads and "n_jobs" in settings:
            n_jobs = settings["n_jobs"]
            if n_jobs is None:  # one core in scikit-learn, but every core in LightGBM
                n_jobs = 1 if type(part).__module__.startswith("sklearn") else -1
            if not 0 < n_jobs <= max_threads:
                changes["n_jobs"] = max_threads
        if not has_params:
            settings.update(changes)
        elif changes:
            part.set_params(**changes)
    return learner


@dataclass(frozen=True)
class Constant:
    """Stands in for a classifier whose training rows show a single class."""

    value: float

    def predict(self, X: Table) -> Floats:
        return np.full(X.shape[0], self.value)


def fit_learner(learner: Learner, rows: Rows, with_treatment: bool = False) -> Learner:
    """Fit a clone."""
    if isinstance(learner, FrozenEstimator):
        return learner
    arguments: list[Any] = [rows.X, rows.target.copy()]
    if classifies(learner):
        arguments[1] = arguments[1].astype(int)
        seen = arguments[1] if rows.weights is None else arguments[1][rows.weights > 0]
        if seen.min() == seen.max():
            return Constant(float(seen[0]))
    keywords: dict[str, Any] = {}
    if with_treatment:
        if keyword := fit_keyword(learner, "treatment"):
            keywords[keyword] = rows.treated.astype(int)
        else:
            arguments.append(rows.treated.astype(int))
    if rows.weights is not None and (keyword := fit_keyword(learner, "sample_weight")):
        keywords[keyword] = rows.weights.copy()
    model = clone(learner, safe=False)
    # Without routing, a pipeline takes step__sample_weight and needs no request set.
    with config_context(enable_metadata_routing=False):
        model.fit(*arguments, **keywords)
    return model


def predict_mean(model: Learner, X: Table) -> Floats:
    """Predict a regressor's mean, or a classifier's probability of class 1."""
    is_classifying = classifies(model)
    has_classes = is_classifying or getattr(model, "classes_", None) is not None
    if has_classes and hasattr(model, "predict_proba"):
        predictions = np.asarray(model.predict_proba(X))[:, -1]
    elif is_classifying:
        raise ValueError(f"it {NO_PROBABILITIES}")
    else:
        predictions = model.predict(X)
    predictions = np.array(predictions, dtype=float)  # a copy: it may be a view of X
    n_rows = X.shape[0]
    if predictions.shape not in [(n_rows,), (n_rows, 1)]:
        raise ValueError(
            f"it predicted an array of shape {predictions.shape} for {n_rows} rows. "
            "Use a learner that predicts one number a row."
        )
    if n_bad := n_rows - np.count_nonzero(np.isfinite(predictions)):
        raise ValueError(
            f"it predicted NaN or infinity for {n_bad} of {n_rows} rows. Impute gaps in X "
            "inside a Pipeline, or use a learner that can predict every row."
        )
    return predictions.ravel()


@contextmanager
def blame(argument: str, learner: Learner, where: str) -> Iterator[None]:
    """Add the learner and the fold to an error, keeping its type where possible."""
    try:
        yield
    except Exception as error:
        message = f"{argument} ({type(learner).__name__}) failed on {where}: {error}"
        try:
            named: Exception = type(error)(message)
        except Exception:
            named = RuntimeError(message)
        raise (named if where in str(named) else RuntimeError(message)) from error
