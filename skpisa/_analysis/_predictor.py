"""Predict benefits from a user's table, with all that `fit` learnt about its columns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._fitting._defaults._scorecard import Scorecard
from .._fitting._effect_model import EffectModel
from .._fitting._learning._calls import error_context
from .._fitting._learning._feature_names import check_columns
from .._inputs._amount_reader import AmountReader, read_cost_columns
from .._inputs._arms import Arms
from .._inputs._column_roles import ColumnRoles, cost_columns, cost_roles
from .._inputs._records import Records
from .._inputs._table_reader import TableReader
from .._inputs._tables import as_table, take_columns
from .._types import Floats, Table
from .._warnings import Diagnostic, warn

ROUNDING = 1e-12  # of the largest prediction: a threaded learner's last bits vary


class Located(NamedTuple):
    """Where some new rows have their columns."""

    covariates: dict[int, int]  # by the position among the covariates of `fit`
    costs: dict[str, int]  # by name


@dataclass(frozen=True)
class Predictor:
    """The effect model, and how to find its features in a table. It holds no row of `fit`."""

    model: EffectModel | None  # None after `predicted_effects`
    columns: ColumnRoles
    arms: Arms
    n_features: int
    feature_names: tuple[str, ...] | None
    reader: TableReader
    cost_readers: dict[str, AmountReader] | None = None  # an earlier release kept none

    @property
    def names(self) -> list[str]:
        """The covariates' names, or their positions where X had none."""
        return list(self.feature_names or self.columns.names(None))

    @property
    def effect_names(self) -> list[str]:
        """The names of the columns that the effect model sees."""
        names = self.names
        return [names[j] for j in self.columns.effect_features]

    @cached_property
    def takes_readings(self) -> bool:
        """Whether the models are scorecards, which take read columns in place of a table."""
        first = self.model.models[0] if self.model else None
        return isinstance(getattr(first, "treated", first), Scorecard)

    @cached_property
    def needed(self) -> list[tuple[Any, int | None]]:
        """The label of each column that a prediction needs, in the order of the X of `fit`.

        Each comes with its position among the covariates, which for a column of costs is None.
        """
        columns, labels = self.columns, self.reader.labels
        in_x = columns.covariate_positions
        features = columns.effect_features if self.reader.is_sparse else self.reader.readers
        found: dict[int, tuple[Any, int | None]] = {
            in_x[j]: (labels[j] if labels else None, j) for j in features
        }
        costs = cost_roles(self.model.cost_columns if self.model else None)
        found |= {columns.special[role]: (name, None) for role, name in costs.items()}
        return [found[position] for position in sorted(found)]

    def covariates(self, X: Table) -> Table:
        """Return X without the columns of the arm and the like, checked against `fit`."""
        covariates = self.columns.covariates(as_table(X))
        check_columns(covariates, self.n_features, self.feature_names)
        return covariates

    def benefits(self, X: Table) -> Floats:
        """Predict each treated arm's benefit, net of cost, with shape (treated arms, rows)."""
        benefits, diagnostics = self.checked_benefits(X)
        warn(diagnostics)
        return benefits

    def checked_benefits(self, X: Table) -> tuple[Floats, list[Diagnostic]]:
        """Return the benefits for a table with the columns of `fit`, and any doubts."""
        X = as_table(X)
        self.covariates(X)
        special = self.columns.locate(X)
        covariates = sorted(set(range(X.shape[1])) - set(special.values()))
        at = Located(dict(enumerate(covariates)), cost_columns(special))
        return self.benefits_of(Records(X), at)

    def benefits_of(self, rows: Records, at: Located) -> tuple[Floats, list[Diagnostic]]:
        """Return the benefits of rows whose columns have been found, and any doubts."""
        model, reader = self.model, self.reader
        if model is None:
            raise ValueError(
                "The fit was given predicted_effects, so there is no model to predict with. "
                "Use predicted_effects_, or pass the model as FrozenEstimator(model)."
            )
        features: Any
        features, diagnostics = reader.read(rows, at.covariates, self.takes_readings)
        costs: Floats | float = 0.0
        if model.cost_columns is not None:
            given = {name: rows.column(j) for name, j in at.costs.items()}
            by_name, of_costs = read_cost_columns(given, self.cost_readers)
            costs = self.arms.read_costs(model.cost_columns, by_name)
            diagnostics += of_costs
        if reader.is_sparse:
            positions = [at.covariates[j] for j in self.columns.effect_features]
            features = take_columns(rows.table, positions)
        elif not self.takes_readings:
            features = reader.as_at_fit(rows, at.covariates, features)
        with error_context("estimator", model.models[0], "the rows to predict"):
            return model.benefits(features, costs), diagnostics

    def locate(self, rows: Records) -> Located:
        """Find the columns by name where there are names, and otherwise by position."""
        labels = self.reader.labels
        has_text = any(isinstance(label, str) for label in rows.labels or ())
        if labels and rows.labels is not None and (has_text or not self.feature_names):
            return self._by_name(rows)
        if rows.table is None:
            raise ValueError(
                "X holds records with named fields, but the fit's X had no column names. Pass "
                "an array, or fit on a data frame."
            )
        return self._by_position(rows.n_columns)

    def _by_name(self, rows: Records) -> Located:
        assert rows.labels is not None
        positions, needed = rows.positions, self.needed
        if lacking := [label for label, _ in needed if label not in positions]:
            raise ValueError(
                f"X lacks the columns {lacking[:20]}, and has {rows.labels[:20]}. The policy "
                "needs all of its feature_names_in_, in any order."
            )
        for label, _ in needed if len(positions) < len(rows.labels) else ():
            if rows.labels.count(label) > 1:
                raise ValueError(f"X has several columns {label!r}. Keep one of them.")
        labels = enumerate(self.reader.labels or ())
        return Located(
            {j: positions[label] for j, label in labels if label in positions},
            {name: positions[name] for name, j in needed if j is None},
        )

    def _by_position(self, n_columns: int) -> Located:
        """Take the columns as those of the X of `fit`, or its covariates, or those needed."""
        columns, needed = self.columns, self.needed
        has_costs = any(j is None for _, j in needed)
        if n_columns == columns.n_columns:
            covariates = dict(enumerate(columns.covariate_positions))
            return Located(covariates, cost_columns(columns.special))
        if n_columns == self.n_features and not has_costs:
            return Located({j: j for j in range(n_columns)}, {})
        if n_columns == len(needed) and self.reader.labels:
            return Located(
                {j: k for k, (_, j) in enumerate(needed) if j is not None},
                {name: k for k, (name, j) in enumerate(needed) if j is None},
            )
        or_needed = f", or the {len(needed)} of feature_names_in_" if self.reader.labels else ""
        raise ValueError(
            f"X has {n_columns} features with no names, but the policy is expecting the "
            f"{columns.n_columns} features of fit, in their order{or_needed}."
        )


def allowing_for_rounding(thresholds: Floats, fitted: Floats) -> Floats:
    """Lower each threshold by a rounding error, unless that takes in a fitted row."""
    ordered = np.append(-np.inf, np.sort(fitted))
    below = ordered[(ordered.searchsorted(thresholds) - 1).clip(min=0)]
    lowered = thresholds - ROUNDING * abs(ordered[1:]).max()
    return np.where(lowered > below, lowered, thresholds)
