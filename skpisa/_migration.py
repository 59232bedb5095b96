"""Open what release 0.1.0 stored (format 1), whose pickles name private modules."""

from __future__ import annotations

import sys
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from sklearn.base import BaseEstimator

from ._evidence import AlignedRefits
from ._fitting._defaults._models import LinearEffect
from ._fitting._effect_model import OneModelEffect, TwoModelEffect
from ._fitting._learning._calls import Constant
from ._fitting._scores import Nuisances
from ._inference._request import Cuts, Request
from ._inputs._column_kinds import Kind
from ._inputs._column_roles import Columns
from ._inputs._tables import as_table, column
from ._inputs._values import as_labels
from ._inputs._vectors import Arms
from ._reporting._displays._curve import SubgroupCurveDisplay
from ._reporting._interval import SubgroupInterval
from ._reporting._summaries._profile import Contrast, Profile
from ._reporting._summaries._summary import Overlap, Section, Summary
from ._types import Floats, SubgroupWarning, Table

NEW_PARAMETERS = {
    "horizon": None,
    "survival_target": "restricted_mean",
    "censoring_estimator": None,
}
OLD_KNOTS = np.r_[0, 0, 0, np.linspace(0, 1, 5), 1, 1, 1]


class OldEncoder:
    """The encoding that format 1's default learners were fitted on."""

    is_sparse: bool
    categories: dict[int, dict[str, int]]
    rank_scales: dict[int, tuple[Floats, Floats]]
    fill: Floats
    scale: Floats
    has_gaps: Any

    def transform(self, X: Table, limit: float = np.inf) -> Any:
        if self.is_sparse:
            X = sparse.csr_matrix(X, dtype=float, copy=True)
            X.data[np.isnan(X.data)] = 0
            return X @ sparse.diags(1 / self.scale)
        X = as_table(X)
        quantities = [j for j in range(X.shape[1]) if j not in self.categories]
        numbers = np.empty((X.shape[0], len(quantities)))
        for k, j in enumerate(quantities):
            numbers[:, k] = Kind(True, False).numbers(column(X, j))
        missing = np.isnan(numbers)
        numbers = np.where(missing, self.fill, numbers)
        standardised = ((numbers - self.fill) / self.scale).clip(-limit, limit)
        blocks = [standardised, missing[:, self.has_gaps]]
        for j, known in self.categories.items():
            labels, codes = as_labels(column(X, j))
            found = np.array([known.get(label, -1) for label in labels])[codes]
            blocks.append(found[:, None] == np.arange(len(known)))
        splines = BSpline(OLD_KNOTS, np.eye(len(OLD_KNOTS) - 4), 3)
        blocks += [splines(np.interp(numbers[:, j], *s)) for j, s in self.rank_scales.items()]
        return np.hstack(blocks)


class OldLine(LinearEffect):
    """Predicts as it was stored, until it is fitted again."""

    ridge_: Any

    def predict(self, X: Table) -> Floats:
        if hasattr(self, "terms_"):
            return super().predict(X)
        encoded: Any = self.encoder_.transform(X)
        if sparse.issparse(encoded):
            return self.ridge_.predict(encoded)
        return (encoded * self.ridge_.coef_).sum(axis=1) + self.ridge_.intercept_


class OldOutcome(BaseEstimator):
    def predict(self, X: Table) -> Floats:
        return self.ridge_.predict(self.encoder_.transform(X)).clip(*self.range_)


class OldPropensity(BaseEstimator):
    def predict_proba(self, X: Table) -> Floats:
        return self.logistic_.predict_proba(self.encoder_.transform(X, limit=3.0))


# Fields that a class has gained since then take their defaults.
FORMAT_1_NAMES: dict[str, type] = {
    "_columns.Columns": Columns,
    "_default_learners.LinearEffect": OldLine,
    "_default_learners.LogisticPropensity": OldPropensity,
    "_default_learners.SplineOutcome": OldOutcome,
    "_doubts.SubgroupWarning": SubgroupWarning,
    "_effect_model.OneModelEffect": OneModelEffect,
    "_effect_model.TwoModelEffect": TwoModelEffect,
    "_encoding.Encoder": OldEncoder,
    "_evidence.Refits": AlignedRefits,
    "_learners.Constant": Constant,
    "_plot.SubgroupCurveDisplay": SubgroupCurveDisplay,
    "_profile.Contrast": Contrast,
    "_profile.Profile": Profile,
    "_pseudo_outcomes.Nuisances": Nuisances,
    "_report.Overlap": Overlap,
    "_report.Section": Section,
    "_report.Summary": Summary,
    "_request.Cuts": Cuts,
    "_request.Request": Request,
    "_result.SubgroupInterval": SubgroupInterval,
    "_vectors.Arms": Arms,
}


def upgrade(state: dict[str, Any]) -> dict[str, Any]:
    """Bring an estimator's state, fitted or not, to the current format."""
    state = NEW_PARAMETERS | state
    if state.get("_format_version_") == 1:
        # These shared their memory with the evidence.
        for name in ("predicted_effects_", "pseudo_outcomes_"):
            state[name] = state[name].copy()
        # The summary reads the propensities from here.
        evidence, propensities = state["_evidence_"], state["propensities_"].copy()
        sample = replace(evidence.sample, propensities=propensities)
        state["_evidence_"] = replace(evidence, sample=sample)
        state["_row_order_"], state["_format_version_"] = None, 2
    return state


# Unpickling imports the package first, and then finds these in sys.modules.
for _path, _class in FORMAT_1_NAMES.items():
    _module, _, _name = f"skpisa.{_path}".rpartition(".")
    setattr(sys.modules.setdefault(_module, ModuleType(_module)), _name, _class)
