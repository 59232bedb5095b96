"""Gather the arguments of `fit` and `score` into one checked study."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._types import Bools, Floats, Ints, Table
from ._amount_reader import AmountReader, read_cost_columns
from ._arms import Arms, read_treatment
from ._column_kinds import Kind
from ._column_roles import ColumnRoles, cost_columns
from ._dose import IN_PLACE_OF_A_DOSE, halves_of, read_dose
from ._event_labels import CENSORING_NAME
from ._outcomes import Outcome, check_reach, read_event_times, read_outcome, split_structured
from ._settings import Settings
from ._strata import StudyDesign, arm_shares, stratify
from ._tables import (
    as_frame_or_array,
    column,
    column_labels,
    is_categorical,
    is_ordered,
    take_columns,
    vector_name,
    with_column,
)
from ._values import label_of
from ._vectors import (
    SeveralColumns,
    as_vector,
    check_indexes,
    columns_of,
    kind_of,
    read_codes,
    read_weights,
)

# The starts of the names of the columns that describe the design.
DESIGN_ROLES = ("treatment", "groups", "strata", "sample_weight", "propensity")
# New rows are searched for these columns too, as for the arm, the event and the propensity.
CARRIED_OVER = ("sample_weight", "groups", "strata")
CROSSED, MAX_CROSSED = ("groups", "strata"), 20  # the arguments that may name several columns
# A column of costs follows the arm if this share of one arm has one value, beyond so many
# standard errors more than of the others.
UNIFORM_SHARE, SURE = 0.98, 4.0
# How to keep rows whose outcome is missing, by the method that was called.
IF_MISSING = {
    "fit": 'set missing_outcomes="at_random"',
    "evaluate": 'pass missing_outcomes="at_random" to evaluate; set_params needs a new fit',
    "other_outcome": 'pass missing_outcomes="at_random" to other_outcome',
    "score": 'set missing_outcomes="at_random" and fit again',
    "dose": (
        f'{IN_PLACE_OF_A_DOSE} with missing_outcomes="at_random", since missing outcomes are '
        "not supported for a dose"
    ),
}


@dataclass(frozen=True)
class Given:
    """The per-row arguments, as the user gave them. Any of them may name a column of X."""

    y: Any
    treatment: Any = None
    sample_weight: Any = None
    event: Any = None
    groups: Any = None
    propensity: Any = None
    predicted_effects: Any = None
    strata: Any = None
    dose: Any = None

    @property
    def column_names(self) -> dict[str, str]:
        """The columns of X that the arguments name, by role, such as "event" or "strata 1"."""
        names = {name: key for name, key in vars(self).items() if isinstance(key, str)}
        for name in filter(self._names_several, CROSSED):
            names |= {f"{name} {k}": key for k, key in enumerate(getattr(self, name))}
        return names

    def _names_several(self, name: str) -> bool:
        """Tell a list of the names of columns from one with a label for each row."""
        keys = getattr(self, name)
        if name not in CROSSED or isinstance(keys, str) or not isinstance(keys, Collection):
            return False
        if getattr(keys, "ndim", 1) != 1 or column_labels(keys) is not None:  # such as a table
            return False
        is_short = 0 < len(keys) <= MAX_CROSSED and (
            isinstance(self.y, str) or np.shape(self.y)[:1] != (len(keys),)
        )
        return is_short and all(isinstance(key, str) for key in keys)

    def with_columns(self, special: dict[str, Any]) -> Given:
        """Take from X the arguments that name a column, or that `fit` read from one."""
        taken = {}
        for name, value in vars(self).items():
            is_carried_over = value is None and name in CARRIED_OVER
            if isinstance(value, str) or self._names_several(name) or is_carried_over:
                several = [v for role, v in special.items() if role.startswith(f"{name} ")]
                taken[name] = SeveralColumns(several) if several else special.get(name)
        return replace(self, **taken)


@dataclass(frozen=True)
class Coding:
    """How the outcome came, which tells whether it may have been misread."""

    is_unordered: bool  # y was a categorical column with no order
    has_boolean_event: bool
    two_columns: list[Any] | None  # the labels of a two-column y, which are empty for an array


@dataclass(frozen=True)
class Study:
    """Covariates in the user's own container, and everything else as arrays.

    A dose has no arms. Its lower and its higher half then stand in `arm`, for the folds and the
    checks, which need only to tell more treatment from less. No estimate uses those halves.
    """

    X: Table
    names: list[str]
    outcome: Outcome
    arms: Arms
    arm: Ints
    design: StudyDesign
    weights: Floats | None  # the design's, but 0 where a row is `uncompared`
    uncompared: Bools  # its stratum lacks an arm
    clusters: Ints | None  # the design's groups, and its small strata
    large_strata: Ints | None  # -1 in a small stratum
    known_propensities: Floats | None  # (arms, rows)
    given_effects: Floats | None  # (treated arms, rows)
    sign: int  # -1 where lower is better
    costs: Floats  # (treated arms, rows), or (treated arms, 1) if they are the same for all
    population: str
    coding: Coding
    cost_columns: dict[str, Floats]  # no features, but they may confound
    costs_by_arm: list[str]  # the names of those that depend on the arm
    stratum_labels: list[Any]  # each column of strata; none where they came from an earlier fit
    dose: Floats | None = None
    draws: Floats | None = None  # with strata: as in `Stratification`

    @property
    def treatment(self) -> Floats | Ints:
        """Each row's arm, or its dose."""
        return self.arm if self.dose is None else self.dose

    @property
    def n_rows(self) -> int:
        return len(self.arm)

    @property
    def weights_or_ones(self) -> Floats:
        """Each row's weight, which is 1 in a study without weights."""
        return np.ones(self.n_rows) if self.weights is None else self.weights

    @property
    def counted(self) -> Bools:
        """The rows that have any weight."""
        return np.ones(self.n_rows, bool) if self.weights is None else self.weights > 0

    @property
    def in_small_stratum(self) -> Bools:
        """The rows whose stratum stays whole in the folds."""
        if self.large_strata is None:
            return np.full(self.n_rows, self.design.strata is not None)
        return self.large_strata < 0

    @property
    def is_log(self) -> bool:
        """Whether some rows had no chance of some arm, as under a live policy."""
        known = self.known_propensities
        return known is not None and not known[:, self.counted].all()

    @property
    def rows_by_arm(self) -> list[Bools]:
        return [(self.arm == a) & self.counted for a in range(len(self.arms.labels))]

    @property
    def units_by_arm(self) -> list[int]:
        """Count the clusters, or else the rows, that have any weight in each arm."""
        units = np.arange(self.n_rows) if self.clusters is None else self.clusters
        return [int(np.count_nonzero(np.bincount(units, rows))) for rows in self.rows_by_arm]

    def adjusted_for(self, costs: Collection[str]) -> Table:
        """Return the covariates with these columns of costs, for the nuisance models."""
        X = self.X
        for name in costs:
            X = with_column(X, name, self.cost_columns[name])
        return X

    def stratum_name(self, stratum: int) -> str:
        """Return what a message calls a stratum: its label, or else its first row."""
        row = int(np.argmax(self.design.strata == stratum))
        if not self.stratum_labels:
            return f"the stratum of row {row}"
        columns = (as_vector(values, "strata", self.n_rows) for values in self.stratum_labels)
        labels = [label_of(values[row]) for values in columns]
        return f"the stratum {', '.join(map(repr, labels))}"

    def arm_name(self, arm: int) -> str:
        """Return what a message calls an arm."""
        if self.dose is not None:
            return ("lower doses", "higher doses")[arm]
        if len(self.arms.labels) == 2:
            return ("control arm", "treated arm")[arm]
        return f"arm {self.arms.labels[arm]!r}"


def read_study(
    X: Table,
    given: Given,
    columns: ColumnRoles,
    settings: Settings,
    arms: Arms | None = None,
    method: str = "fit",
    y_kind: Kind | None = None,
    cost_readers: Mapping[str, AmountReader] | None = None,
) -> Study:
    """Check the data of a `method`. `arms`, `y_kind` and `cost_readers` are an earlier fit's.

    The rows for "score" may be very few, and their clusters do not matter.
    """
    n_rows, is_fit, argument = X.shape[0], method != "score", settings.treatment_argument
    check_indexes(X=X, **vars(given))
    special, names = columns.values(X), given.column_names
    columns.check_crossed(special)
    if settings.horizon is None and "event" not in names:
        special.pop("event", None)  # that of an earlier outcome
    y_name, treatment_names = (
        names.get("y") or vector_name(given.y),
        _treatment_names(given, columns, argument),
    )
    # The arm and the event have several ways in, which are told apart below.
    given = replace(given, **{argument: None}) if argument in names else given
    given = _in_the_order_of_fit(replace(given.with_columns(special), event=given.event), arms)
    y, event, event_name = _outcome_and_event(given, special.get("event"), columns, settings)
    y_labels, has_two_columns = column_labels(y), y.shape[1:] == (2,)
    y, treatment = _outcome_and_treatment(y, getattr(given, argument), special, argument)

    weights = read_weights(given.sample_weight, n_rows)
    counted = np.ones(n_rows, bool) if weights is None else weights > 0
    if event is None:
        if_missing = IF_MISSING["dose" if settings.is_dose else method]
        outcome = read_outcome(y, settings, counted, if_missing, y_kind)
    else:
        outcome = read_event_times(y, event, event_name, settings, n_rows, is_fit, y_kind)
    dose = None
    if settings.is_dose:
        dose = read_dose(treatment, counted, must_vary=is_fit)
        arms, arm = arms or Arms((False, True), treatment_names), halves_of(dose, counted)
    else:
        control = arms.labels[0] if arms else settings.control
        treatment = read_treatment(treatment, n_rows, control)
        arms = arms or Arms.find(treatment, settings.control, treatment_names)
        arm = arms.positions(treatment)
    if settings.population != "all" and len(arms.labels) > 2:
        raise ValueError(
            f"population={settings.population!r} needs two arms, but treatment has "
            f'{len(arms.labels)}. Use population="all", or analyse two arms alone.'
        )
    propensity, effects = _known_propensity(given, special, settings), given.predicted_effects
    if propensity is not None:
        propensity = arms.read_propensities(
            propensity, arm, settings.population, method != "fit"
        )
    costs = read_cost_columns(cost_columns(special), cost_readers)[0]
    groups = read_codes(given.groups, "groups", n_rows) if is_fit else None
    design = StudyDesign(weights, groups, read_codes(given.strata, "strata", n_rows))
    study = Study(
        X=columns.covariates(X),
        names=columns.names(X),
        outcome=replace(outcome, name=y_name, y_kind=y_kind or kind_of(y, "y")),
        arms=arms,
        arm=arm,
        design=design,
        weights=weights,
        uncompared=np.zeros(n_rows, bool),
        clusters=groups,
        large_strata=None,
        known_propensities=propensity,
        given_effects=None
        if effects is None
        else arms.read_by_treated_arm(effects, "predicted_effects", n_rows),
        sign=-1 if settings.direction is False else 1,
        costs=arms.read_costs(settings.cost, costs),
        population="dose" if settings.is_dose else settings.population,
        coding=Coding(
            is_categorical(given.y) and not is_ordered(given.y),
            event is not None and np.asarray(event).dtype == bool,
            (y_labels or []) if has_two_columns else None,
        ),
        cost_columns=costs,
        costs_by_arm=[
            name
            for name, v in costs.items()
            if dose is None and _follows_the_arm(v[counted], arm[counted])
        ],
        stratum_labels=[]
        if given.strata is None or method == "other_outcome"
        else columns_of(given.strata, "strata"),
        dose=dose,
    )
    if design.strata is not None:
        study = _within_strata(study)
    if is_fit:
        check_reach(outcome, arm, study.counted, arms, method)
    return study


def _within_strata(study: Study) -> Study:
    """Keep small strata whole, and take any unknown propensity from each stratum."""
    codes, n_arms = study.design.strata, len(study.arms.labels)
    assert codes is not None
    strata = stratify(study.design, study.treatment, n_arms)
    large = strata.large if (strata.large >= 0).any() else None
    study = replace(study, clusters=strata.units, large_strata=large, draws=strata.draws)
    if study.known_propensities is not None:
        return study
    if not strata.compares.any() and study.dose is not None:
        raise ValueError(
            "The dose varies within no stratum, so strata compares nothing. strata labels the "
            "blocks within which the doses were assigned. If whole clusters got one dose, pass "
            "them as groups."
        )
    if not strata.compares.any():
        raise ValueError(
            "No stratum holds every arm, so strata compares nothing. strata labels the blocks "
            "within which the arms were assigned. If whole clusters got an arm, pass them as "
            "groups."
        )
    if study.dose is None:
        shares = arm_shares(codes, strata, study.arm, n_arms)
        design = replace(study.design, has_stratum_propensities=True)
        study = replace(study, design=design, known_propensities=shares)
    if (uncompared := study.counted & ~strata.compares).any():
        weights = strata.compares * (1.0 if study.weights is None else study.weights)
        return replace(study, weights=weights / weights.mean(), uncompared=uncompared)
    return study


def _follows_the_arm(costs: Floats, arm: Ints) -> bool:
    """Tell if the costs are nearly all equal in one arm, and not in another."""
    for own in (arm == a for a in np.unique(arm)):
        is_usual = costs == np.median(costs[own])
        if own.all() or is_usual[own].mean() < UNIFORM_SHARE:
            continue
        share, gap = is_usual.mean(), is_usual[own].mean() - is_usual[~own].mean()
        if gap > SURE * np.sqrt(share * (1 - share) * (1 / own.sum() + 1 / (~own).sum())):
            return True
    return False


def _in_the_order_of_fit(given: Given, arms: Arms | None) -> Given:
    """Match the named columns of the treatment, or of a two-column y, to those of `fit`."""
    if arms is None:
        return given
    labels = column_labels(given.treatment) or []
    if len(arms.names) > 1 and sorted(map(str, labels)) == sorted(arms.names):
        given = replace(
            given, treatment=take_columns(given.treatment, [*map(labels.index, arms.names)])
        )
    labels = column_labels(given.y) or []
    if len(labels) == 2 and (labels[0],) == arms.names:
        given = replace(given, y=take_columns(given.y, [1, 0]))
    return given


def _is_column(given: Any) -> bool:
    """Tell if a per-row argument is left to a column of X."""
    return given is None or isinstance(given, str)


def _known_propensity(given: Given, special: dict[str, Any], settings: Settings) -> Any:
    """Return the propensity from whichever place gave it, or None."""
    if given.propensity is not None and settings.propensity is not None:
        raise ValueError("propensity was given both to the constructor and to fit. Keep one.")
    if given.propensity is not None:
        return given.propensity
    return special.get("propensity") if _is_column(settings.propensity) else settings.propensity


def _treatment_names(given: Given, columns: ColumnRoles, argument: str) -> tuple[str, ...]:
    """Return the names that the treatment's columns carried."""
    in_x = [v for role, v in columns.special_labels.items() if role.startswith(argument)]
    in_y = (column_labels(given.y) or [])[1:]
    keyword = getattr(given, argument)
    names = in_x or in_y or column_labels(keyword) or [vector_name(keyword)]
    return tuple(name for name in names if name and isinstance(name, str))


def _outcome_and_event(
    given: Given, from_column: Any, columns: ColumnRoles, settings: Settings
) -> tuple[Any, Any, str]:
    """Return y, the event if there is one, and the name that the event carried."""
    if given.y is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None. "
            "Give the outcome as y."
        )
    y, from_y, field = split_structured(as_frame_or_array(given.y, "y"))
    if from_y is not None and settings.is_dose:
        raise ValueError(
            "y is a structured array of times to an event, which are not supported for a dose. "
            f"Give a numeric or 0/1 outcome, or {IN_PLACE_OF_A_DOSE}."
        )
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
    if from_y is not None:
        return y, event, field if CENSORING_NAME.search(field.lower()) else ""
    name = (
        columns.special_labels.get("event", "")
        if event is from_column
        else vector_name(given.event)
    )
    return y, event, str(name)


def _outcome_and_treatment(
    y: Any, keyword: Any, special: dict[str, Any], argument: str
) -> tuple[Any, Any]:
    """Return the outcome, and the arm or dose, which may come in any one of three ways."""
    in_x = [values for role, values in special.items() if role.startswith(argument)]
    from_y, from_column = None, SeveralColumns(in_x) if in_x else None
    if y.shape[1:] == (2,):
        y, from_y = column(y, 0), column(y, 1)
    ways = {"the keyword": keyword, "a two-column y": from_y, f"{argument}_column": from_column}
    given = [way for way, values in ways.items() if values is not None]
    if len(given) == 1:
        return y, ways[given[0]]
    if from_y is None:
        advice = (
            "In a search or cross_validate without metadata routing, the keyword never reaches "
            "score: use one of the other two."
        )
    elif argument == "dose":
        advice = "Times to an event, and several outcomes, are not supported for a dose."
    else:
        advice = "If y holds a time and an event flag, pass the flag as event=... instead."
    second_column = "dose" if argument == "dose" else "arm"
    raise ValueError(
        f"The {argument} must come in exactly one of three ways: the keyword {argument}=..., a "
        f"two-column y (outcome, {second_column}), or the column of X named by "
        f"{argument}_column. Got {' and '.join(given) or 'none of them'}. {advice}"
    )
