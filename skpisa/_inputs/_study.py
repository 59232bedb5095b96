"""Gather the arguments of `fit` and `score` into one checked study."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._types import Bools, Floats, Ints, Table
from ._column_roles import Columns
from ._event_times import FollowUp, doubts_about_two_columns, read_follow_up, split_structured
from ._settings import Settings
from ._tables import as_frame_or_array, column, column_labels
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
class Given:
    """The per-row arguments, as the user gave them."""

    y: Any
    treatment: Any = None
    sample_weight: Any = None
    event: Any = None
    groups: Any = None
    propensity: Any = None
    predicted_effects: Any = None


@dataclass(frozen=True)
class Study:
    """Covariates in the user's own container, and everything else as arrays."""

    X: Table
    outcome: Floats  # with a follow-up, the time observed
    treated: Bools
    arms: Arms
    weights: Floats | None
    clusters: Ints | None
    known_propensities: Floats | None
    given_effects: Floats | None
    follow_up: FollowUp | None
    doubts: list[str]

    @property
    def n_rows(self) -> int:
        return len(self.outcome)

    @property
    def binary_outcome(self) -> bool:
        is_flag = (self.outcome == 0) | (self.outcome == 1)
        return self.follow_up is None and bool(np.all(is_flag | ~self.counted))

    @property
    def events(self) -> Bools | None:
        if self.follow_up:
            return self.follow_up.ended
        return self.outcome == 1 if self.binary_outcome else None

    @property
    def observed(self) -> dict[str, Floats]:
        """What was measured after treatment, by the name that messages give it."""
        if self.follow_up:
            return {"the outcome's time": self.outcome, "the event": self.follow_up.event * 1.0}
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
    X: Table, given: Given, columns: Columns, settings: Settings, arms: Arms | None = None
) -> Study:
    """Check the data. `arms` are those of an earlier fit, whose rows are not these."""
    n_rows, is_fit = X.shape[0], arms is None
    check_indexes(X=X, **vars(given))
    special = {name: column(X, j) for name, j in columns.locate(X).items()}
    y, event = _outcome_and_event(given, special.get("event"), settings)
    y_labels, has_two_columns = column_labels(y), y.shape[1:] == (2,)
    y, treatment = _outcome_and_treatment(y, given.treatment, special.get("treatment_column"))
    outcome = read_numbers(y, "y (the outcome)", n_rows)
    treatment = as_vector(treatment, "treatment", n_rows)
    arms = arms or Arms.find(treatment, settings.control)
    treated, weights = arms.is_treated(treatment), read_weights(given.sample_weight, n_rows)

    follow_up, doubts = None, []
    if event is not None:
        follow_up = read_follow_up(outcome, event, settings.horizon, settings.survival_target)
        if is_fit:
            follow_up.check_reach(treated, np.asarray(weights is None or weights > 0), arms)
    elif has_two_columns and not isinstance(arms.treated, str):
        doubts = doubts_about_two_columns(y_labels, outcome, treated)

    propensity, effects = given.propensity, given.predicted_effects
    if "propensity" in special or isinstance(settings.propensity, Real):
        if propensity is not None:
            raise ValueError(
                "propensity was given both to the constructor and to fit. Keep one."
            )
        propensity = special.get("propensity", settings.propensity)
    return Study(
        X=columns.covariates(X),
        outcome=outcome,
        treated=treated,
        arms=arms,
        weights=weights,
        clusters=read_clusters(special.get("groups", given.groups), n_rows) if is_fit else None,
        known_propensities=None
        if propensity is None
        else read_propensities(propensity, n_rows),
        given_effects=None
        if effects is None
        else read_numbers(effects, "predicted_effects", n_rows),
        follow_up=follow_up,
        doubts=doubts,
    )


def _outcome_and_event(given: Given, from_column: Any, settings: Settings) -> tuple[Any, Any]:
    if given.y is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None. "
            "Give the outcome as y."
        )
    y, from_y = split_structured(as_frame_or_array(given.y, "y"))
    event = from_column if given.event is None or isinstance(given.event, str) else given.event
    if from_y is not None and given.event is not None:
        raise ValueError("The event was given both in a structured y and as event. Keep one.")
    event = event if from_y is None else from_y
    if event is None and (needless := settings.survival_arguments):
        raise ValueError(
            f"{needless[0]} is set, which is for a time to an event, but no event flag was "
            "given. Pass event=... (an array, or a column of X) or a structured y; a "
            "two-column y is (outcome, arm). In a search without metadata routing, an array "
            "never reaches score: use one of the other two."
        )
    return y, event


def _outcome_and_treatment(y: Any, keyword: Any, from_column: Any) -> tuple[Any, Any]:
    from_y = None
    if y.shape[1:] == (2,):
        y, from_y = column(y, 0), column(y, 1)
    ways = {"the keyword": keyword, "a two-column y": from_y, "treatment_column": from_column}
    given = [way for way, values in ways.items() if values is not None]
    if len(given) != 1:
        raise ValueError(
            "The treatment must come in exactly one of three ways: the keyword "
            "treatment=..., a two-column y (outcome, arm), or the column of X named by "
            f"treatment_column. Got {' and '.join(given) or 'none of them'}. "
            + (
                "If y holds a time and an event flag, pass the flag as event=... instead."
                if from_y is not None
                else "In a search or cross_validate without metadata routing, the keyword "
                "never reaches score: use one of the other two."
            )
        )
    return y, ways[given[0]]
