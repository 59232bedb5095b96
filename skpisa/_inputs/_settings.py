"""The constructor's arguments, checked."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._types import Learner
from ._arguments import check_choice, check_flag, check_n_perturbations, is_count, is_number
from ._cells import as_plain_number
from ._values import is_duration, quantity

ON_BENEFITS = ("dr", "r")  # the strategies whose learner is fitted to noisy benefits
STRATEGIES = ("auto", *ON_BENEFITS, "t", "s", "direct")
CAUSE_TARGETS = ("risk", "time_lost")
SURVIVAL_TARGETS = ("restricted_mean", "probability", *CAUSE_TARGETS)
# The settings that define the estimand. Later questions use them as they were at `fit`.
ESTIMAND_DEFAULTS = {
    "horizon": None,
    "survival_target": SURVIVAL_TARGETS[0],
    "event_of_interest": None,
    "censored": None,
    "missing_outcomes": "raise",
    "greater_is_better": None,
    "cost": None,
    "population": "all",
}
LEARNERS = (
    "estimator",
    "outcome_estimator",
    "propensity_estimator",
    "censoring_estimator",
    "dose_estimator",
)
POPULATIONS = ("all", "treated", "untreated", "overlap")
# The settings that each estimator lacks, with the values that they have for it.
FIXED_FOR_ARMS: dict[str, Any] = {"is_dose": False, "dose_estimator": None, "dose_column": None}
FIXED_FOR_A_DOSE: dict[str, Any] = {
    "is_dose": True,
    "strategy": "r",
    "population": "all",
    "missing_outcomes": "raise",
    "survival_target": SURVIVAL_TARGETS[0],
    "min_propensity": 0.0,
    **dict.fromkeys(["propensity_estimator", "propensity", "treatment_column", "control"]),
    **dict.fromkeys(["horizon", "event_of_interest", "censored", "censoring_estimator"]),
}


@dataclass(frozen=True)
class Settings:
    """`PostHocSubgroupInference` and `PostHocDoseInference` document each field."""

    estimator: Learner | None
    outcome_estimator: Learner | None
    propensity_estimator: Learner | None
    strategy: str
    threshold: Any
    effect_features: Any
    treatment_column: Any
    control: Any
    greater_is_better: bool | None
    cost: Any
    population: str
    propensity: Any
    min_propensity: float
    missing_outcomes: str
    horizon: Any
    survival_target: str
    event_of_interest: Any
    censored: Any
    censoring_estimator: Learner | None
    cv: Any
    refit_cv: Any
    n_perturbations: int
    n_jobs: int | None
    random_state: Any
    verbose: int
    dose_estimator: Learner | None = None
    dose_column: Any = None
    is_dose: bool = False

    @classmethod
    def of(cls, estimator: Any) -> Settings:
        """Return an estimator's arguments, with any decimals as plain numbers."""
        fixed = FIXED_FOR_A_DOSE if estimator._takes_a_dose else FIXED_FOR_ARMS
        given = {
            name: fixed[name] if name in fixed else getattr(estimator, name)
            for name in (field.name for field in fields(cls))
        }
        for name in ("cost", "propensity"):
            if isinstance(by_arm := given[name], Mapping):
                given[name] = {arm: as_plain_number(value) for arm, value in by_arm.items()}
        return cls(**{name: as_plain_number(value) for name, value in given.items()})

    def check(self) -> None:
        check_choice("strategy", self.strategy, STRATEGIES)
        check_choice("survival_target", self.survival_target, SURVIVAL_TARGETS)
        check_choice("missing_outcomes", self.missing_outcomes, ("raise", "at_random"))
        check_choice("population", self.population, POPULATIONS)
        if self.greater_is_better is not None:
            check_flag("greater_is_better", self.greater_is_better)
        horizon = quantity(self.horizon) if is_duration(self.horizon) else self.horizon
        self._require(
            "horizon",
            horizon is None or (is_number(horizon) and 0 < horizon < np.inf),
            "None, a duration, or a positive, finite number in the unit of y",
        )
        self._require("event_of_interest", np.ndim(self.event_of_interest) == 0, "one cause")
        self._require(
            "censored",
            self.censored is None
            or (bool(self.censored_labels) and not any(map(np.ndim, self.censored_labels))),
            "None, a label of event, or a list of such labels",
        )
        is_by_arm = isinstance(self.cost, Mapping) and not self.is_dose
        costs = self.cost.values() if is_by_arm else [self.cost]
        self._require(
            "cost",
            self.cost is None
            or all(isinstance(c, str) or (is_number(c) and np.isfinite(c)) for c in costs),
            "None, a finite number in the outcome's unit, or the name of a column of X"
            + ("" if self.is_dose else ", or a dict of those by arm"),
        )
        check_n_perturbations(self.n_perturbations)
        for name in LEARNERS:
            self._require(
                name,
                _is_learner(learner := getattr(self, name))
                or (name == "estimator" and isinstance(learner, str) and learner == "linear"),
                "None or an instance with fit and predict"
                + ', or "linear"' * (name == "estimator"),
            )
        is_mean = isinstance(self.threshold, str) and self.threshold == "mean"
        self._require(
            "threshold", is_mean or is_number(self.threshold), 'one number, or "mean"'
        )
        chance: Any = self.propensity
        self._require(
            "propensity",
            chance is None
            or isinstance(chance, (str, Mapping))
            or (is_number(chance) and 0 < chance < 1),
            "None, a number strictly between 0 and 1, a dict of them by arm, or a column's "
            "name (pass an array to fit)",
        )
        self._require(
            "min_propensity",
            is_number(self.min_propensity) and 0 <= self.min_propensity < 0.5,
            "a number in [0, 0.5)",
        )
        self._require("cv", _gives_folds(self.cv), "a count of 2 or more, or a splitter")
        folds = self.refit_cv
        self._require(
            "refit_cv",
            folds == "auto" if isinstance(folds, str) else folds is None or _gives_folds(folds),
            '"auto", a count of 2 or more, a splitter or None',
        )
        self._require(
            "n_jobs",
            self.n_jobs is None or (is_count(self.n_jobs) and self.n_jobs != 0),
            "a non-zero integer",
        )
        self._require(
            "verbose", isinstance(self.verbose, bool) or is_count(self.verbose), "an integer"
        )
        check_seed(self.random_state)

    def _require(self, name: str, is_valid: bool, expected: str) -> None:
        if not is_valid:
            raise ValueError(f"{name} must be {expected}; got {getattr(self, name)!r:.200}.")

    @property
    def treatment_argument(self) -> str:
        """What `fit` calls the treatment."""
        return "dose" if self.is_dose else "treatment"

    @property
    def survival_arguments(self) -> list[str]:
        """The arguments that are set and that only a time to an event can use."""
        are_set = {
            "horizon": self.horizon is not None,
            "survival_target": self.survival_target != SURVIVAL_TARGETS[0],
            "event_of_interest": self.event_of_interest is not None,
            "censored": self.censored is not None,
            "censoring_estimator": self.censoring_estimator is not None
            and self.missing_outcomes == "raise",
        }
        return [name for name, is_set in are_set.items() if is_set]

    @property
    def censored_labels(self) -> list[Any]:
        if isinstance(self.censored, (list, tuple, set, frozenset, range, np.ndarray)):
            return list(self.censored)
        return [] if self.censored is None else [self.censored]

    @property
    def direction(self) -> bool | None:
        """Whether greater is better; None where nothing but the default says so."""
        if self.greater_is_better is not None:
            return bool(self.greater_is_better)
        if self.horizon is None and self.cost is None:
            return None
        return self.survival_target not in CAUSE_TARGETS


def check_seed(seed: Any) -> None:
    is_generator = isinstance(seed, (np.random.RandomState, np.random.Generator))
    if not (seed is None or is_generator or (is_count(seed) and seed >= 0)):
        raise ValueError(
            "random_state must be None, a non-negative integer, a RandomState or a Generator; "
            f"got {seed!r:.200}."
        )


def draw_seed(random_state: Any) -> int:
    """Return a whole number as the seed. Even for None, NumPy's global state is left alone."""
    check_seed(random_state)
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    if is_count(random_state):
        return random_state
    return int(np.random.default_rng(random_state).integers(2**32))


def may_offer(learner: Learner, method: str) -> bool:
    """Look at the class too: a stacking model hides its methods until it is fitted."""
    return hasattr(learner, method) or hasattr(type(learner), method)


def _is_learner(value: Any) -> bool:
    methods = "predict", "predict_proba", "predict_survival_function", "effect"
    predicts = any(may_offer(value, method) for method in methods)
    return value is None or (hasattr(value, "fit") and not isinstance(value, type) and predicts)


def _gives_folds(cv: Any) -> bool:
    if is_count(cv):
        return bool(cv >= 2)
    return not isinstance(cv, str) and (hasattr(cv, "split") or isinstance(cv, Iterable))
