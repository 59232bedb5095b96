"""Gather the arguments of `fit` and `score` into one checked study."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Bools, Floats, Ints, Table
from ._arms import Arms
from ._column_roles import Columns
from ._miscodings import doubts_about_times, doubts_about_two_columns, doubts_about_values
from ._outcomes import Outcome, check_reach, read_event_times, read_outcome, split_structured
from ._settings import Settings
from ._tables import as_frame_or_array, column, column_labels, is_categorical, is_ordered
from ._vectors import as_vector, check_indexes, read_clusters, read_weights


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
    names: list[str]
    outcome: Outcome
    arms: Arms
    arm: Ints
    weights: Floats | None
    clusters: Ints | None
    known_chances: Floats | None  # (arms, rows)
    given_effects: Floats | None  # (treated arms, rows)
    sign: int  # -1 where lower is better
    costs: Floats  # of each treated arm
    doubts: list[str]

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
    to_score: bool = False,
) -> Study:
    """Check the data. `arms` are those of an earlier fit; rows `to_score` may be very few."""
    n_rows = X.shape[0]
    check_indexes(X=X, **vars(given))
    special = {name: column(X, j) for name, j in columns.locate(X).items()}
    y, event = _outcome_and_event(given, special.get("event"), settings)
    y_labels, has_two_columns = column_labels(y), y.shape[1:] == (2,)
    y, treatment = _outcome_and_treatment(y, given.treatment, special.get("treatment_column"))
    weights = read_weights(given.sample_weight, n_rows)
    counted = np.ones(n_rows, bool) if weights is None else weights > 0
    clusters = None if to_score else read_clusters(special.get("groups", given.groups), n_rows)
    if event is None:
        outcome = read_outcome(y, settings, counted)
        is_unordered = is_categorical(given.y) and not is_ordered(given.y)
        doubts = [*doubts_about_values(outcome.values[counted], is_unordered)]
    else:
        name = (
            given.event if isinstance(given.event, str) else getattr(given.event, "name", None)
        )
        name = (column_labels(given.event) or [name])[0]
        name = f"event ({name!r})" if name else "event"
        outcome = read_event_times(y, event, name, settings, n_rows, not to_score)
        doubts = [*doubts_about_times(outcome, name, clusters)]

    treatment = as_vector(treatment, "treatment", n_rows)
    arms = arms or Arms.find(treatment, settings.control)
    arm = arms.positions(treatment)
    if not to_score:
        check_reach(outcome, arm, counted, arms)
    if has_two_columns and event is None and not isinstance(arms.labels[1], str):
        doubts += doubts_about_two_columns(y_labels, outcome.values, arm > 0)

    propensity, effects = given.propensity, given.predicted_effects
    is_named = isinstance(settings.propensity, str) or "propensity" in special
    known = special.get("propensity") if is_named else settings.propensity
    if known is not None and propensity is not None:
        raise ValueError("propensity was given both to the constructor and to fit. Keep one.")
    propensity = propensity if known is None else known
    return Study(
        X=columns.covariates(X),
        names=columns.names(X),
        outcome=outcome,
        arms=arms,
        arm=arm,
        weights=weights,
        clusters=clusters,
        known_chances=None if propensity is None else arms.read_chances(propensity, n_rows),
        given_effects=None if effects is None else arms.read_effects(effects, n_rows),
        sign=-1 if settings.direction is False else 1,
        costs=arms.read_costs(settings.cost),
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
