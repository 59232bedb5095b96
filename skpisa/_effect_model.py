"""Fit the effect model by each strategy."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from ._learners import blame, fit_learner, predict_mean
from ._tables import with_arm
from ._types import Bools, Floats, Learner, Table

STRATEGIES = ("dr", "t", "s", "direct")


class TwoModelEffect(BaseEstimator):
    """The difference between an outcome model of each arm."""

    def __init__(self, control: Learner, treated: Learner) -> None:
        self.control = control
        self.treated = treated

    def predict(self, X: Table) -> Floats:
        return predict_mean(self.treated, X) - predict_mean(self.control, X)


class OneModelEffect(BaseEstimator):
    """The change in one outcome model's prediction when its arm column is switched."""

    def __init__(self, model: Learner, resolution: float) -> None:
        self.model = model
        self.resolution = resolution

    def predict(self, X: Table) -> Floats:
        control, treated = (
            predict_mean(self.model, with_arm(X, np.full(X.shape[0], arm)))
            for arm in (0.0, 1.0)
        )
        # Rounding noise must not rank rows whose effects are equal.
        return np.round((treated - control) / self.resolution) * self.resolution


def fit_effect_model(
    learner: Learner,
    strategy: str,
    X: Table,
    target: Floats,
    treated: Bools,
    weights: Floats | None,
    train: Bools | None,
) -> Learner:
    """Fit on the `train` rows; `target` is the pseudo-outcome for "dr", else the outcome."""
    rows = None if train is None else np.flatnonzero(train)
    if strategy == "t":
        arms = (~treated, treated) if train is None else (train & ~treated, train & treated)
        return TwoModelEffect(
            *(fit_learner(learner, X, target, weights, np.flatnonzero(a)) for a in arms)
        )
    if strategy == "s":
        X = with_arm(X, treated.astype(float))
        resolution = 2.0 ** (np.frexp(np.abs(target).max())[1] - 36)
        return OneModelEffect(fit_learner(learner, X, target, weights, rows), resolution)
    treatment = treated.astype(int) if strategy == "direct" else None
    return fit_learner(learner, X, target, weights, rows, treatment)


class EffectFit(NamedTuple):
    model: Learner | None
    predictions: Floats


def fit_and_predict(
    learner: Learner,
    strategy: str,
    X: Table,
    target: Floats,
    treated: Bools,
    weights: Floats | None,
    train: Bools | None,
    where: str,
) -> EffectFit:
    """Fit on the `train` rows and predict all; only the whole-data model is returned."""
    with blame("estimator", learner, where):
        model = fit_effect_model(learner, strategy, X, target, treated, weights, train)
        return EffectFit(model if train is None else None, predict_mean(model, X))
