"""The rows from which a learner learns."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._inputs._study import Study
from .._inputs._tables import take_columns, take_rows
from .._types import Bools, Floats, Ints, Learner, Table
from .._warnings import Diagnostic
from ._defaults._encoding import Design, TakesDesign, encode
from ._learning._metadata import Delivery, plan_delivery

BY_NAME = Delivery({"sample_weight": "sample_weight", "groups": "groups"})


@dataclass(frozen=True)
class Rows:
    X: Table
    target: Floats  # its last axis is the rows; a row whose target is NaN is not learnt from
    arm: Ints
    weights: Floats | None = None
    clusters: Ints | None = None
    delivery: Delivery = field(default_factory=lambda: BY_NAME)

    def take(self, chosen: Bools | Ints) -> Rows:
        at = np.flatnonzero(chosen) if chosen.dtype == bool else np.asarray(chosen, int)
        return Rows(
            take_rows(self.X, at),
            self.target.take(at, axis=-1),
            self.arm[at],
            None if self.weights is None else self.weights[at],
            None if self.clusters is None else self.clusters[at],
            self.delivery,
        )


@dataclass(frozen=True)
class Role:
    """A learner, with the rows as it is to get them."""

    argument: str
    learner: Learner
    rows: Rows

    def aimed_at(self, target: Floats) -> Role:
        return replace(self, rows=replace(self.rows, target=target))


class RowSource:
    """Hands each learner the user's table, or the default learners one shared design."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.diagnostics: list[Diagnostic] = []  # which touch every interval
        self.notes: list[Diagnostic] = []  # which need saying only once
        self._designs: dict[tuple[int, ...], Design] = {}

    def cast(
        self,
        argument: str,
        learner: Learner,
        features: list[int] | None = None,
        is_tilted: bool = False,
    ) -> Role:
        """A learner that `is_tilted` toward a population gets weights in any case."""
        study = self.study
        has_weights = study.weights is not None or is_tilted
        columns = tuple(range(study.X.shape[1]) if features is None else features)
        X, delivery = take_columns(study.X, columns), Delivery()
        if isinstance(learner, TakesDesign):
            if columns not in self._designs:
                self._designs[columns] = design = encode(X, study.weights)
                self.diagnostics += design.encoder.diagnostics(
                    [study.names[j] for j in columns]
                )
            X, delivery = self._designs[columns], BY_NAME
        elif has_weights or study.clusters is not None:
            n_clusters = 0 if study.clusters is None else min(study.units_by_arm)
            delivery = plan_delivery(learner, has_weights, n_clusters)
            self.notes += [
                Diagnostic("learner_input", f"{argument} {text}")
                for text in delivery.shortfalls
            ]
        rows = Rows(X, study.outcome.values, study.arm, study.weights, study.clusters, delivery)
        return Role(argument, learner, rows)
