"""Fit the effect model by each strategy."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from .._inputs._tables import with_arm
from .._types import Bools, Floats, Learner, Table
from ._learners import blame, fit_learner, predict_mean
from ._rows import Rows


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


def fit_effect_model(learner: Learner, strategy: str, rows: Rows) -> Learner:
    """The target is the pseudo-outcome for "dr", else the outcome."""
    if strategy == "t":
        arms = ~rows.treated, rows.treated
        return TwoModelEffect(*(fit_learner(learner, rows.take(arm)) for arm in arms))
    if strategy == "s":
        rows = replace(rows, X=with_arm(rows.X, rows.treated.astype(float)))
        resolution = 2.0 ** (np.frexp(np.abs(rows.target).max())[1] - 36)
        return OneModelEffect(fit_learner(learner, rows), resolution)
    return fit_learner(learner, rows, with_treatment=strategy == "direct")


class EffectFit(NamedTuple):
    model: Learner | None
    predictions: Floats


def fit_and_predict(
    learner: Learner,
    strategy: str,
    rows: Rows,
    train: Bools | None,
    where: str,
) -> EffectFit:
    """Fit on the `train` rows and predict all; only the whole-data model is returned."""
    with blame("estimator", learner, where):
        model = fit_effect_model(learner, strategy, rows if train is None else rows.take(train))
        return EffectFit(model if train is None else None, predict_mean(model, rows.X))
