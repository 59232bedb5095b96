"""The state that `fit` leaves, and the ways in which every question reads it."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from ._evidence import Evidence
from ._feature_names import check_columns
from ._fitting._effect_model import EffectModel
from ._fitting._learning._calls import error_context
from ._fitting._scores import Nuisances
from ._inference._diagnostics import diagnose_fit
from ._inference._draws import Draws
from ._inference._request import Cuts, Request, read_cuts, read_request
from ._inputs._arms import Arms
from ._inputs._column_roles import Columns, cost_columns
from ._inputs._row_identity import fingerprints, row_order
from ._inputs._settings import ESTIMAND_DEFAULTS, Settings
from ._inputs._study import Study
from ._inputs._tables import as_table, take_columns
from ._reporting._measure import Measure
from ._types import Bools, Floats, Ints, Table
from ._warnings import warn

ROUNDING = 1e-12  # of the largest prediction: a threaded learner's last bits vary
Self = TypeVar("Self", bound="Fitted")


class Fitted(BaseEstimator):
    """`PostHocSubgroupInference.fit` sets these attributes."""

    threshold: float | str
    n_perturbations: int
    _model_: EffectModel | None
    _columns_: Columns
    _arms_: Arms
    _seed_: Any
    _fitted_keys_: Ints | None  # of the rows on which the subgroup was chosen

    def _keep(
        self: Self, study: Study, settings: Settings, evidence: Evidence, nuisances: Nuisances
    ) -> Self:
        """Hold the study that the questions are to be about."""
        self._evidence_, self._nuisances_ = evidence, nuisances
        self._definition_ = {name: copy(getattr(settings, name)) for name in ESTIMAND_DEFAULTS}
        self._row_order_, self._fingerprints_ = row_order(study.X), fingerprints(study.X)
        # Copies, so that changing them changes no interval.
        scores, propensities = evidence.sample.pseudo_outcomes, evidence.sample.propensities
        self.predicted_effects_ = evidence.fitted.benefit.copy()
        self.pseudo_outcomes_ = (scores[0] if len(scores) == 1 else scores.T).copy()
        self.propensities_ = (propensities[1] if len(scores) == 1 else propensities.T).copy()
        warn(diagnose_fit(evidence, self._thresholds(None, None)[1][0]))
        return self

    def _settings(self) -> Settings:
        return replace(Settings.of(self), **self._definition_)

    def _names(self) -> list[str]:
        return [*getattr(self, "feature_names_in_", self._columns_.names(None))]

    def _covariates(self, X: Table, columns: Columns | None = None) -> Table:
        check_is_fitted(self)
        covariates = (columns or self._columns_).covariates(as_table(X))
        check_columns(self, covariates)
        return covariates

    def _benefits(self, X: Table, columns: Columns | None = None) -> Floats:
        """Predict each treated arm's benefit, net of each person's cost."""
        check_is_fitted(self)
        X, columns, model = as_table(X), columns or self._columns_, self._model_
        features = take_columns(self._covariates(X, columns), columns.effect_features)
        if model is None:
            raise ValueError(
                "The fit was given predicted_effects, so there is no model to predict with. "
                "Use predicted_effects_, or pass the model as FrozenEstimator(model)."
            )
        costs: Any = 0.0
        if model.cost_columns is not None:
            by_name = cost_columns(columns.values(X))
            costs = self._arms_.read_costs(model.cost_columns, by_name, X.shape[0])
        with error_context("estimator", model.models[0], "the rows to predict"):
            return model.benefits(features, costs)

    def _are_fitted(self, benefit: Floats) -> bool:
        fitted = self._evidence_.fitted.benefit
        return len(benefit) == len(fitted) and np.allclose(
            benefit, fitted, 0, 1e-6 * abs(fitted).max()
        )

    def _reach(self, benefit: Floats, thresholds: Floats) -> Bools:
        """Tell which rows reach each threshold, or miss it only by rounding."""
        fitted = np.append(-np.inf, np.sort(self._evidence_.cut_basis[0]))
        below = fitted[(fitted.searchsorted(thresholds) - 1).clip(min=0)]
        lowered = thresholds - ROUNDING * abs(fitted[1:]).max()
        return benefit[:, None] >= np.where(lowered > below, lowered, thresholds)

    def _thresholds(self, threshold: Any, quantile: Any) -> tuple[Cuts, Floats]:
        cuts = read_cuts(threshold, quantile, self.threshold)
        return cuts, cuts.thresholds(*self._evidence_.cut_basis)

    def _measure(self, scale: str) -> Measure:
        return Measure.of(self._evidence_, self._arms_, scale)

    def _request(self, confidence_level: float = 0.95, **options: Any) -> Request:
        check_is_fitted(self)
        return read_request(
            self._evidence_, self.threshold, self.n_perturbations, confidence_level, **options
        )

    def _draws(self) -> Draws:
        return Draws(self.n_perturbations, self._evidence_.seed)
