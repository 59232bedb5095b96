"""The rows from which a learner learns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._inputs._study import Study
from .._inputs._tables import take_columns, take_rows
from .._types import Bools, Floats, Ints, Learner, Table
from ._defaults._encoding import Design, TakesDesign, encode


@dataclass(frozen=True)
class Rows:
    X: Table
    target: Floats
    treated: Bools
    weights: Floats | None = None
    clusters: Ints | None = None

    def take(self, chosen: Bools | Ints) -> Rows:
        at = np.flatnonzero(chosen) if chosen.dtype == bool else np.asarray(chosen, int)
        return Rows(
            take_rows(self.X, at),
            self.target[at],
            self.treated[at],
            None if self.weights is None else self.weights[at],
            None if self.clusters is None else self.clusters[at],
        )


class RowSource:
    """Hands each learner the user's table, or the default learners one shared design."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.doubts: list[str] = []
        self._designs: dict[tuple[int, ...], Design] = {}

    def table(self, learner: Learner, features: list[int] | None = None) -> Table:
        columns = tuple(range(self.study.X.shape[1]) if features is None else features)
        X = take_columns(self.study.X, columns)
        if not isinstance(learner, TakesDesign):
            return X
        if columns not in self._designs:
            self._designs[columns] = encode(X, self.study.weights)
            doubts = self._designs[columns].encoder.doubts(X)
            self.doubts += [doubt for doubt in doubts if doubt not in self.doubts]
        return self._designs[columns]

    def rows(self, learner: Learner, target: Floats, features: list[int] | None = None) -> Rows:
        study, X = self.study, self.table(learner, features)
        return Rows(X, target, study.treated, study.weights, study.clusters)
