"""The rows from which a learner learns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._inputs._tables import take_rows
from .._types import Bools, Floats, Ints, Table


@dataclass(frozen=True)
class Rows:
    X: Table
    target: Floats
    treated: Bools
    weights: Floats | None = None
    clusters: Ints | None = None

    def take(self, chosen: Bools | Ints) -> Rows:
        at = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        vectors = self.target, self.treated, self.weights, self.clusters
        return Rows(take_rows(self.X, at), *(v if v is None else v[at] for v in vectors))  # type: ignore[arg-type]
