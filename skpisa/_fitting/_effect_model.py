"""Fit the effect model by each strategy, and turn its predictions into benefits.

With "dr" and "r" the learner is fitted to noisy benefits, and so predicts them directly. With
"t" it is fitted to each arm's outcomes, and with "s" to all outcomes with the arm as a column;
the effect is then a difference of two predictions. With "direct" the learner is given the arm,
and predicts the effect itself. Every treated arm gets its own model.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._inputs._settings import ON_BENEFITS
from .._inputs._tables import take_rows, with_column
from .._types import Bools, Floats, Learner, Table
from ._learning._calls import fit_learner, predict_mean
from ._rows import TrainingRows

ROWS_PROBED, ROWS_FOR_TIES = 8, 20_000
# In single-precision steps: the gap between ties, and the most that they may spread.
TIE_GAP, TIE_WIDTH = 8, 128


class TwoModelEffect(BaseEstimator):
    """The difference between an outcome model of each arm."""

    def __init__(self, control: Learner, treated: Learner) -> None:
        self.control = control
        self.treated = treated

    def predict(self, X: Table) -> Floats:
        return predict_mean(self.treated, X) - predict_mean(self.control, X)


class OneModelEffect(BaseEstimator):
    """The change in one outcome model's prediction when its arm column is switched.

    Rounding noise must not rank rows whose effects are equal, so effects are rounded to
    `resolution`, and those within one of the `ties` (low, high, value) get its value.
    """

    ties: Floats | None = None

    def __init__(self, model: Learner, resolution: float, ties: Floats | None = None) -> None:
        self.model = model
        self.resolution = resolution
        self.ties = ties

    def predict(self, X: Table) -> Floats:
        control, treated = _under_both_arms(self.model, X)
        effects = np.round((treated - control) / self.resolution) * self.resolution
        if self.ties is None:
            return effects
        low, high, value = self.ties
        nearest = np.searchsorted(high, effects).clip(max=len(high) - 1)
        is_tied = (low[nearest] <= effects) & (effects <= high[nearest])
        return np.where(is_tied, value[nearest], effects)


def _under_both_arms(model: Learner, X: Table) -> Floats:
    """Return an S-learner's predictions under control and treatment, as (2, rows)."""
    tables = (with_column(X, "treatment", np.full(X.shape[0], arm)) for arm in (0.0, 1.0))
    return np.array([predict_mean(model, table) for table in tables])


def _single_precision_ties(model: Learner, X: Table) -> Floats | None:
    """Find the runs of effects that differ only by a float32 model's rounding."""
    for n_rows in (ROWS_PROBED, ROWS_FOR_TIES):
        rows = np.arange(0, X.shape[0], X.shape[0] // n_rows + 1)
        outcomes = _under_both_arms(model, take_rows(X, rows))
        if not np.array_equal(outcomes, outcomes.astype(np.float32)):
            return None
    step = float(np.spacing(np.float32(abs(outcomes).max())))
    effects = np.sort(outcomes[1] - outcomes[0])
    last = np.flatnonzero(np.diff(effects, append=np.inf) > TIE_GAP * step)
    first = np.r_[0, last[:-1] + 1]
    low, high = effects[first] - TIE_GAP * step / 2, effects[last] + TIE_GAP * step / 2
    are_ties = (high - low <= TIE_WIDTH * step) & (last > first)
    ties = np.array([low, high, effects[(first + last) // 2]])
    return ties[:, are_ties] if are_ties.any() else None


@dataclass(frozen=True)
class EffectModel:
    """A fitted learner for each treated arm, and what turns its predictions into benefits."""

    models: list[Learner]
    sign: int
    costs: Floats  # of each treated arm, where they are the same for all
    cost_columns: Any = None  # the argument `cost`, where it gives each person their own

    def benefits(self, X: Table, own_costs: Floats | float = 0.0) -> Floats:
        """Predict each treated arm's benefit net of all costs, as (treated arms, rows)."""
        predictions = np.array([predict_mean(model, X) for model in self.models])
        return self.as_benefits(predictions) - own_costs

    def as_benefits(self, predictions: Floats) -> Floats:
        """Apply the direction and the common costs to each arm's row of predictions."""
        return self.sign * predictions - self.costs[:, None]


@dataclass(frozen=True)
class EffectLearner:
    """An unfitted learner, with the strategy by which it is to learn an effect."""

    learner: Learner
    strategy: str
    sign: int
    costs: Floats  # as in `EffectModel`
    own_costs: Floats  # (treated arms, rows or 1); no feature, so they are taken off afterwards
    hint: str  # what an error of the learner should add

    def benefits(
        self, model: EffectModel, X: Table, rows: Bools | slice = slice(None)
    ) -> Floats:
        """Predict each treated arm's benefit for X, which holds these `rows` of the study."""
        own = self.own_costs if self.own_costs.shape[1] == 1 else self.own_costs[:, rows]
        return model.benefits(X, own)

    def fit(self, rows: TrainingRows) -> EffectModel:
        """Fit to each arm's noisy benefits for "dr" and "r", and otherwise to the outcome."""
        if self.strategy in ON_BENEFITS:
            models = [
                fit_learner(self.learner, rows.of_target(k)) for k in range(len(rows.target))
            ]
            return EffectModel(models, 1, np.zeros_like(self.costs))
        arms = [rows.arm == a for a in range(len(self.costs) + 1)]
        if self.strategy == "t":
            control, *treated = (fit_learner(self.learner, rows.take(arm)) for arm in arms)
            models = [TwoModelEffect(control, model) for model in treated]
        else:
            models = [self._fit_pair(rows.take(arms[0] | arm)) for arm in arms[1:]]
        return EffectModel(models, self.sign, self.costs)

    def _fit_pair(self, rows: TrainingRows) -> Learner:
        """Fit on control and one treated arm."""
        if self.strategy == "direct":
            return fit_learner(self.learner, rows, with_treatment=True)
        with_arm = with_column(rows.X, "treatment", (rows.arm > 0).astype(float))
        model = fit_learner(self.learner, replace(rows, X=with_arm))
        counted = rows.target if rows.weights is None else rows.target[rows.weights > 0]
        resolution = 2.0 ** (np.frexp(np.nanmax(abs(counted)))[1] - 36)
        return OneModelEffect(model, resolution, _single_precision_ties(model, rows.X))


def hint_for(strategy: str, is_dose: bool) -> str:
    """Return what an error of the effect learner should add."""
    if is_dose:
        return "\nIt was given noisy slopes, which can be any real number, and their weights."
    if strategy in ON_BENEFITS:
        return (
            f'\nWith strategy="{strategy}" it was given pseudo-outcomes, which can be any '
            'real number. If it needs the outcome itself, such as counts, use strategy="t" or '
            '"s".'
        )
    if strategy == "direct":
        return (
            '\nWith strategy="direct" its fit is given X, y and the arm. For an ordinary '
            'regressor, use strategy="dr".'
        )
    return ""
