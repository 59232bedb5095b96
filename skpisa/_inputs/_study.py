"""Gather the arguments of `fit` and `score` into one checked study."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._types import Bools, Floats, Ints, Table
from ._column_roles import Columns
from ._tables import as_frame_or_array, column
from ._vectors import (
    Arms,
    as_vector,
    check_indexes,
    read_clusters,
    read_numbers,
    read_propensities,
    read_weights,
)


@dataclass(frozen=True)
class Study:
    """Covariates in the user's own container, and everything else as arrays."""

    X: Table
    outcome: Floats
    treated: Bools
    arms: Arms
    weights: Floats | None
    clusters: Ints | None
    known_propensities: Floats | None
    given_effects: Floats | None
    follow_up: Any = None
    doubts: tuple[str, ...] = ()

    @property
    def n_rows(self) -> int:
        return len(self.outcome)

    @property
    def binary_outcome(self) -> bool:
        return bool(np.all((self.outcome == 0) | (self.outcome == 1)))

    @property
    def events(self) -> Bools | None:
        return self.outcome == 1 if self.binary_outcome else None

    @property
    def observed(self) -> dict[str, Floats]:
        """What was measured after treatment, by the name that messages give it."""
        return {"the outcome": self.outcome}

    @property
    def n_units_in_smaller_arm(self) -> int:
        """Count the clusters, or else the rows, that have any weight in that arm."""
        arms = self.counted & self.treated, self.counted & ~self.treated
        if self.clusters is None:
            return int(min(map(np.count_nonzero, arms)))
        return int(min(np.count_nonzero(np.bincount(self.clusters, arm)) for arm in arms))

    @property
    def counted(self) -> Bools:
        """The rows that have any weight."""
        return np.ones(self.n_rows, bool) if self.weights is None else self.weights > 0


def read_study(
    X: Table,
    y: Any,
    treatment: Any,
    columns: Columns,
    *,
    arms: Arms | None = None,
    control: Any = None,
    constant_propensity: Any = None,
    sample_weight: Any = None,
    groups: Any = None,
    propensity: Any = None,
    predicted_effects: Any = None,
) -> Study:
    """Check the data. `arms` are those of an earlier fit; else `control` names them."""
    n_rows = X.shape[0]
    check_indexes(
        X=X,
        y=y,
        treatment=treatment,
        sample_weight=sample_weight,
        groups=groups,
        propensity=propensity,
        predicted_effects=predicted_effects,
    )
    special = {name: column(X, j) for name, j in columns.locate(X).items()}
    y, treatment = _outcome_and_treatment(y, treatment, special.get("treatment_column"))
    outcome = read_numbers(y, "y (the outcome)", n_rows)
    treatment = as_vector(treatment, "treatment", n_rows)
    arms = arms or Arms.find(treatment, control)

    if "propensity" in special or isinstance(constant_propensity, Real):
        if propensity is not None:
            raise ValueError(
                "propensity was given both to the constructor and to fit. Keep one."
            )
        propensity = special.get("propensity", constant_propensity)
    if predicted_effects is not None:
        predicted_effects = read_numbers(predicted_effects, "predicted_effects", n_rows)
    return Study(
        X=columns.covariates(X),
        outcome=outcome,
        treated=arms.is_treated(treatment),
        arms=arms,
        weights=read_weights(sample_weight, n_rows),
        clusters=read_clusters(
            special["groups"] if isinstance(groups, str) else groups, n_rows
        ),
        known_propensities=(
            None if propensity is None else read_propensities(propensity, n_rows)
        ),
        given_effects=predicted_effects,
    )


def _outcome_and_treatment(y: Any, keyword: Any, from_column: Any) -> tuple[Any, Any]:
    if y is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None. "
            "Give the outcome as y."
        )
    y = as_frame_or_array(y, "y")
    from_y = None
    if len(y.shape) == 2 and y.shape[1] == 2:
        y, from_y = column(y, 0), column(y, 1)
    ways = {
        "the keyword": keyword,
        "a two-column y": from_y,
        "treatment_column": from_column,
    }
    given = [way for way, values in ways.items() if values is not None]
    if len(given) != 1:
        raise ValueError(
            "The treatment must come in exactly one of three ways: the keyword "
            "treatment=..., a two-column y (outcome, arm), or the column of X named by "
            f"treatment_column. Got {' and '.join(given) or 'none of them'}. In a search "
            "or cross_validate without metadata routing, the keyword never reaches score: "
            "use one of the other two."
        )
    return y, ways[given[0]]
