"""Gather the arguments of `fit` and `score` into one checked study."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._types import Bools, Floats, Ints, Table
from ._arms import Arms, SeveralColumns, read_treatment
from ._column_roles import Columns, cost_columns
from ._outcomes import (
    Outcome,
    check_reach,
    read_event_times,
    read_outcome,
    split_structured,
)
from ._settings import Settings
from ._tables import (
    as_frame_or_array,
    column,
    column_labels,
    is_categorical,
    is_ordered,
    vector_name,
)
from ._vectors import check_indexes, read_clusters, read_weights

DESIGN_ROLES = ("treatment", "groups", "propensity")  # how their names start
# How to keep rows whose outcome is missing, by the method that was called.
IF_MISSING = {
    "fit": 'set missing_outcomes="at_random"',
    "evaluate": 'pass missing_outcomes="at_random" to evaluate; set_params needs a new fit',
    "other_outcome": 'pass missing_outcomes="at_random" to other_outcome',
    "score": 'set missing_outcomes="at_random" and fit again',
}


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

    @property
    def column_names(self) -> dict[str, str]:
        """The arguments that name a column of X."""
        return {
            name: key
            for name in ("event", "groups")
            if isinstance(key := getattr(self, name), str)
        }


@dataclass(frozen=True)
class Coding:
    """How the outcome came, which tells whether it may have been misread."""

    is_unordered: bool  # y was a categorical column with no order
    has_boolean_event: bool
    two_columns: list[Any] | None  # the labels of a two-column y, which are empty for an array


@dataclass(frozen=True)
class Study:
    """Covariates in the user's own container, and everything else as arrays."""

    X: Table
    names: list[str]
    outcome: Outcome
    arms: Arms
    arm: Ints
    weights: Floats | None
    clusters: Ints | None
    known_propensities: Floats | None  # (arms, rows)
    given_effects: Floats | None  # (treated arms, rows)
    sign: int  # -1 where lower is better
    costs: Floats  # (treated arms, rows), or (treated arms, 1) if they are the same for all
    population: str
    coding: Coding

    @property
    def n_rows(self) -> int:
        return len(self.arm)

    @property
    def counted(self) -> Bools:
        """The rows that have any weight."""
        return np.ones(self.n_rows, bool) if self.weights is None else self.weights > 0

    @property
    def rows_by_arm(self) -> list[Bools]:
        return [(self.arm == a) & self.counted for a in range(len(self.arms.labels))]

    @property
    def units_by_arm(self) -> list[int]:
        """Count the clusters, or else the rows, that have any weight in each arm."""
        units = np.arange(self.n_rows) if self.clusters is None else self.clusters
        return [int(np.count_nonzero(np.bincount(units, rows))) for rows in self.rows_by_arm]

    def arm_name(self, arm: int) -> str:
        if len(self.arms.labels) == 2:
            return ("control arm", "treated arm")[arm]
        return f"arm {self.arms.labels[arm]!r}"


def read_study(
    X: Table,
    given: Given,
    columns: Columns,
    settings: Settings,
    arms: Arms | None = None,
    method: str = "fit",
) -> Study:
    """Check the data of a `method`. `arms` are those of an earlier fit.

    The rows for "score" may be very few, and their clusters do not matter.
    """
    n_rows, is_fit = X.shape[0], method != "score"
    check_indexes(X=X, **vars(given))
    special = columns.values(X)
    if settings.horizon is None and not isinstance(given.event, str):
        special.pop("event", None)  # that of an earlier outcome
    y, event = _outcome_and_event(given, special.get("event"), columns, settings)
    y_labels, has_two_columns = column_labels(y), y.shape[1:] == (2,)
    y, treatment = _outcome_and_treatment(y, given.treatment, special)
    weights = read_weights(given.sample_weight, n_rows)
    counted = np.ones(n_rows, bool) if weights is None else weights > 0
    groups = special.get("groups") if _is_column(given.groups) else given.groups
    clusters = read_clusters(groups, n_rows) if is_fit else None
    if event is None:
        outcome = read_outcome(y, settings, counted, IF_MISSING[method])
    else:
        name = vector_name(given.event)
        if event is special.get("event"):
            name = str(columns.special_labels.get("event", ""))
        outcome = read_event_times(y, event, name, settings, n_rows, is_fit)
    treatment = read_treatment(treatment, n_rows)
    arms = arms or Arms.find(treatment, settings.control, _treatment_names(given, columns))
    arm = arms.positions(treatment)
    if settings.population != "all" and len(arms.labels) > 2:
        raise ValueError(
            f"population={settings.population!r} needs two arms, but treatment has "
            f'{len(arms.labels)}. Use population="all", or analyse two arms alone.'
        )
    if is_fit:
        check_reach(outcome, arm, counted, arms)
    propensity, effects = _known_propensity(given, special, settings), given.predicted_effects
    return Study(
        X=columns.covariates(X),
        names=columns.names(X),
        outcome=replace(outcome, name=vector_name(given.y)),
        arms=arms,
        arm=arm,
        weights=weights,
        clusters=clusters,
        known_propensities=None
        if propensity is None
        else arms.read_propensities(propensity, arm, settings.population),
        given_effects=None if effects is None else arms.read_effects(effects, n_rows),
        sign=-1 if settings.direction is False else 1,
        costs=arms.read_costs(settings.cost, cost_columns(special), n_rows),
        population=settings.population,
        coding=Coding(
            is_categorical(given.y) and not is_ordered(given.y),
            event is not None and np.asarray(event).dtype == bool,
            (y_labels or []) if has_two_columns else None,
        ),
    )


def _is_column(given: Any) -> bool:
    """Whether a per-row argument is left to a column of X."""
    return given is None or isinstance(given, str)


def _known_propensity(given: Given, special: dict[str, Any], settings: Settings) -> Any:
    if given.propensity is not None and settings.propensity is not None:
        raise ValueError("propensity was given both to the constructor and to fit. Keep one.")
    if given.propensity is not None:
        return given.propensity
    return special.get("propensity") if _is_column(settings.propensity) else settings.propensity


def _treatment_names(given: Given, columns: Columns) -> tuple[str, ...]:
    in_x = [v for role, v in columns.special_labels.items() if role.startswith("treatment")]
    in_y = (column_labels(given.y) or [])[1:]
    names = in_x or in_y or column_labels(given.treatment) or [vector_name(given.treatment)]
    return tuple(name for name in names if name and isinstance(name, str))


def _outcome_and_event(
    given: Given, from_column: Any, columns: Columns, settings: Settings
) -> tuple[Any, Any]:
    if given.y is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None. "
            "Give the outcome as y."
        )
    y, from_y = split_structured(as_frame_or_array(given.y, "y"))
    event = from_column if _is_column(given.event) else given.event
    if from_y is not None and given.event is not None:
        raise ValueError("The event was given both in a structured y and as event. Keep one.")
    if from_y is not None and settings.censored is not None:
        raise ValueError(
            "censored names labels of event, but a structured y has a flag that is True for "
            "the event. Set censored=None, or pass the time as y and the labels as event."
        )
    event = event if from_y is None else from_y
    if event is None and settings.horizon is not None and "event" in columns.special_labels:
        raise ValueError(
            f"X lacks the column {columns.special_labels['event']!r}, from which fit read the "
            "event flag. Keep it in X, or pass event=..."
        )
    if event is None and (needless := settings.survival_arguments):
        raise ValueError(
            f"{needless[0]} is set, which is for a time to an event, but no event flag was "
            "given. Pass event=... (an array, or a column of X) or a structured y; a "
            "two-column y is (outcome, arm). In a search without metadata routing, an array "
            "never reaches score: use one of the other two."
        )
    return y, event


def _outcome_and_treatment(y: Any, keyword: Any, special: dict[str, Any]) -> tuple[Any, Any]:
    in_x = [values for role, values in special.items() if role.startswith("treatment")]
    from_y, from_column = None, SeveralColumns(in_x) if in_x else None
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
