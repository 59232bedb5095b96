"""Fit any learner, check what it predicts, and say where it failed.

Every call of a user's learner goes through here. So an error always names the argument and the
fold, and a classifier or a regressor can stand wherever a mean is to be predicted.
"""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import is_classifier
from sklearn.frozen import FrozenEstimator

from ..._inputs._settings import may_offer
from ..._types import Floats, Learner, Table
from .._rows import CONTROLS, TrainingRows
from ._copies import unfitted_copy
from ._metadata import fit_keyword, split_by_cluster

NO_PROBABILITIES = (
    "has no predict_proba, and class labels are no probabilities. Wrap it in "
    "CalibratedClassifierCV, or use another learner."
)
CAUSAL_ARGUMENTS = [("X",), ("y", "Y"), ("treatment", "T")]


def classifies(learner: Learner) -> bool:
    try:
        return bool(is_classifier(learner))
    except AttributeError:  # a learner without scikit-learn's tags
        return getattr(learner, "_estimator_type", None) == "classifier"


def is_causal(learner: Learner) -> bool:
    """Tell if a learner has EconML's interface: `fit(Y, T, X=X)` and `effect(X)`."""
    return may_offer(learner, "effect") and not may_offer(learner, "predict")


def causal_arguments(learner: Learner) -> list[str] | None:
    """Return what a learner's `fit` calls the table, the outcome and the arm, if it names all.

    Libraries differ in their order: EconML has both (Y, T, X) and (X, T, y).
    """
    parameters = inspect.signature(learner.fit).parameters
    found = [[name for name in names if name in parameters] for names in CAUSAL_ARGUMENTS]
    return [names[0] for names in found] if all(found) else None


@dataclass(frozen=True)
class Constant:
    """Stands in for a classifier whose training rows show a single class."""

    value: float

    def predict(self, X: Table) -> Floats:
        return np.full(X.shape[0], self.value)


@dataclass(frozen=True)
class Complement:
    """Stands in for a fitted classifier whose last class is the wrong one."""

    model: Learner

    def predict(self, X: Table) -> Floats:
        return 1 - predict_mean(self.model, X)


def fit_learner(learner: Learner, rows: TrainingRows, with_treatment: bool = False) -> Learner:
    """Fit a copy on the rows that have any weight and a known target."""
    if isinstance(learner, FrozenEstimator):
        return learner
    usable = rows.target == rows.target
    if not (usable := usable if rows.weights is None else usable & (rows.weights > 0)).all():
        rows = rows.take(usable)
    target: Any = rows.target.astype(int) if classifies(learner) else rows.target.copy()
    if classifies(learner) and np.ptp(target) == 0:
        return Constant(float(target[0]))
    arguments, is_treated = [rows.X, target], (rows.arm > 0).astype(int)
    delivery, vectors = rows.delivery, {"sample_weight": rows.weights, "groups": rows.clusters}
    keywords = {
        delivery.keywords[name]: values.copy()
        for name, values in vectors.items()
        if name in delivery.keywords and values is not None
    }
    if with_treatment and (names := causal_arguments(learner)):
        values = rows.X, target, is_treated
        arguments, keywords = [], keywords | dict(zip(names, values, strict=True))
        if rows.controls is not None:
            keywords[CONTROLS] = rows.controls
    elif is_causal(learner):  # with names of its own, in EconML's order
        arguments, keywords["X"] = [target, is_treated], rows.X
    elif with_treatment and (keyword := fit_keyword(learner, "treatment")):
        keywords[keyword] = is_treated
    elif with_treatment:
        arguments.append(is_treated)
    model = unfitted_copy(learner)
    with config_context(enable_metadata_routing=delivery.is_routed):
        if delivery.n_clusters and rows.clusters is not None:
            split_by_cluster(model, rows.X, target, rows.clusters, delivery)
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
        predictions = model.effect(X) if is_causal(model) else model.predict(X)
    predictions = np.array(predictions, dtype=float)  # a copy: it may be a view of X
    n_rows = X.shape[0]
    if predictions.shape not in [(n_rows,), (n_rows, 1)]:
        raise ValueError(
            f"it predicted an array of shape {predictions.shape} for {n_rows} rows. "
            "Use a learner that predicts one number a row."
        )
    if n_bad := n_rows - np.count_nonzero(np.isfinite(predictions)):
        raise ValueError(
            f"it predicted NaN or infinity for {n_bad} of {n_rows} rows. Impute missing values "
            "in X inside a Pipeline, or use a learner that can predict every row."
        )
    return predictions.ravel()


@contextmanager
def error_context(
    argument: str, learner: Learner, where: str, hint: str = ""
) -> Iterator[None]:
    """Add the learner and the fold to an error, keeping its type where possible."""
    try:
        yield
    except Exception as error:
        message = f"{argument} ({type(learner).__name__}) failed on {where}: {error}{hint}"
        try:
            named: Exception = type(error)(message)
        except Exception:
            named = RuntimeError(message)
        raise (named if where in str(named) else RuntimeError(message)) from error
