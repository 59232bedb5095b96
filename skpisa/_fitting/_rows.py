"""The rows from which a learner learns.

Each learner has a *role*, such as the outcome model, and `RowSource` gives it the table for
that role. A user's learner gets the user's own table, so that its pipeline finds the columns
that it expects. The default learners share one encoded table, which is made only once.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._inputs._study import Study
from .._inputs._tables import take_columns, take_rows
from .._types import Bools, Floats, Ints, Learner, Table
from .._warnings import Diagnostic
from ._defaults._encoding import DesignMatrix, encode, takes_design
from ._learning._metadata import Delivery, plan_delivery

BY_NAME = Delivery({"sample_weight": "sample_weight", "groups": "groups"})
CONTROLS = "W"  # EconML's name for the columns to adjust for, on which no effect depends


@dataclass(frozen=True)
class TrainingRows:
    """A table, with the target, the arm, the weights and the clusters of each row."""

    X: Table
    target: Floats  # its last axis is the rows; a row whose target is NaN is not learnt from
    arm: Ints
    weights: Floats | None = None
    clusters: Ints | None = None
    delivery: Delivery = field(default_factory=lambda: BY_NAME)
    controls: Floats | None = None  # the covariates outside X, for a learner that takes them

    def of_target(self, k: int) -> TrainingRows:
        """Return the rows with one of several targets, and with its own weights."""
        has_own_weights = self.weights is not None and self.weights.ndim > 1
        weights = (
            self.weights[k] if self.weights is not None and has_own_weights else self.weights
        )
        return replace(self, target=self.target[k], weights=weights)

    def take(self, chosen: Bools | Ints) -> TrainingRows:
        """Return some of the rows."""
        at = np.flatnonzero(chosen) if chosen.dtype == bool else np.asarray(chosen, int)
        return TrainingRows(
            take_rows(self.X, at),
            self.target.take(at, axis=-1),
            self.arm[at],
            None if self.weights is None else self.weights.take(at, axis=-1),
            None if self.clusters is None else self.clusters[at],
            self.delivery,
            None if self.controls is None else self.controls[at],
        )


@dataclass(frozen=True)
class Role:
    """A learner, with the rows as it is to get them."""

    argument: str
    learner: Learner
    rows: TrainingRows

    def aimed_at(self, target: Floats) -> Role:
        """Return the role with another target."""
        return replace(self, rows=replace(self.rows, target=target))


class RowSource:
    """Hands each learner the user's table, or the default learners one shared design."""

    def __init__(self, study: Study, adjusted_costs: list[str]) -> None:
        self.study, self.adjusted_costs = study, adjusted_costs
        self.diagnostics: list[Diagnostic] = []  # which touch every interval
        self.notes: list[Diagnostic] = []  # which need saying only once
        self._designs: dict[tuple[int, ...], DesignMatrix] = {}

    def controls(self, features: list[int]) -> Floats | None:
        """Return the covariates other than `features` as numbers, if there are any."""
        study = self.study
        if not (others := [j for j in range(study.X.shape[1]) if j not in features]):
            return None
        design = encode(take_columns(study.X, others), study.weights)
        design = design.without_rare_labels(study.weights, study.clusters)
        levels = [] if design.indicators is None else [design.indicators.toarray()]
        controls = np.hstack([design.lines, *levels])
        return controls if controls.size else None

    def cast(
        self,
        argument: str,
        learner: Learner,
        features: list[int] | None = None,
        is_weighted: bool = False,
        sees_strata: bool = False,
    ) -> Role:
        """Return a learner with its rows: only the `features`, or else every confounder.

        A learner that `is_weighted` gets weights even where the study has none. A default one
        that `sees_strata` gets the large strata as a further column of labels.
        """
        study = self.study
        X, names = study.X, study.names
        if features is None:
            X, names = study.adjusted_for(self.adjusted_costs), [*names, *self.adjusted_costs]
        columns = tuple(range(X.shape[1]) if features is None else features)
        X, delivery = take_columns(X, columns), Delivery()
        has_weights = study.design.weights is not None or is_weighted
        if takes_design(learner):
            if columns not in self._designs:
                self._designs[columns] = design = encode(X, study.weights)
                self.diagnostics += design.encoder.diagnostics([names[j] for j in columns])
            X, delivery = self._designs[columns], BY_NAME
            if features is not None:
                X = X.without_rare_labels(study.weights, study.clusters)
            if sees_strata and study.large_strata is not None:
                X = X.with_strata(study.large_strata)
        elif has_weights or study.clusters is not None:
            n_clusters = 0 if study.clusters is None else min(study.units_by_arm)
            delivery = plan_delivery(learner, has_weights, n_clusters)
            self.notes += [
                Diagnostic("learner_input", f"{argument} {text}")
                for text in delivery.shortfalls
            ]
        rows = TrainingRows(
            X, study.outcome.values, study.arm, study.weights, study.clusters, delivery
        )
        return Role(argument, learner, rows)
