"""Predict benefits from a user's table, with all that `fit` learnt about its columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._diagnostics._new_rows import Ranges, check_ranges
from .._feature_names import check_columns
from .._fitting._effect_model import EffectModel
from .._fitting._learning._calls import error_context
from .._inputs._arms import Arms
from .._inputs._column_roles import Columns, cost_columns
from .._inputs._tables import as_table, take_columns
from .._types import Floats, Table
from .._warnings import warn

ROUNDING = 1e-12  # of the largest prediction: a threaded learner's last bits vary


@dataclass(frozen=True)
class Predictor:
    """The effect model, and how to find its features in a table. It holds no row of `fit`."""

    model: EffectModel | None  # None after `predicted_effects`
    columns: Columns
    arms: Arms
    n_features: int
    feature_names: tuple[str, ...] | None
    ranges: Ranges  # of the effect model's numeric features at fit

    @property
    def names(self) -> list[str]:
        """The covariates' names, or their positions where X had none."""
        return list(self.feature_names or self.columns.names(None))

    @property
    def effect_names(self) -> list[str]:
        """The names of the columns that the effect model sees."""
        names = self.names
        return [names[j] for j in self.columns.effect_features]

    def covariates(self, X: Table) -> Table:
        """Return X without the columns of the arm and the like, checked against `fit`."""
        covariates = self.columns.covariates(as_table(X))
        check_columns(covariates, self.n_features, self.feature_names)
        return covariates

    def benefits(self, X: Table) -> Floats:
        """Predict each treated arm's benefit, net of cost, with shape (treated arms, rows)."""
        X, model = as_table(X), self.model
        covariates = self.covariates(X)
        if model is None:
            raise ValueError(
                "The fit was given predicted_effects, so there is no model to predict with. "
                "Use predicted_effects_, or pass the model as FrozenEstimator(model)."
            )
        costs: Floats | float = 0.0
        if model.cost_columns is not None:
            by_name = cost_columns(self.columns.values(X))
            costs = self.arms.read_costs(model.cost_columns, by_name, X.shape[0])
        warn(check_ranges(covariates, self.ranges, self.names))
        with error_context("estimator", model.models[0], "the rows to predict"):
            return model.benefits(take_columns(covariates, self.columns.effect_features), costs)


def allowing_for_rounding(thresholds: Floats, fitted: Floats) -> Floats:
    """Lower each threshold by a rounding error, unless that takes in a fitted row."""
    ordered = np.append(-np.inf, np.sort(fitted))
    below = ordered[(ordered.searchsorted(thresholds) - 1).clip(min=0)]
    lowered = thresholds - ROUNDING * abs(ordered[1:]).max()
    return np.where(lowered > below, lowered, thresholds)
