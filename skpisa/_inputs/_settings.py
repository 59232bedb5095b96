"""The constructor's arguments, checked."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._types import Learner
from ._arguments import check_choice, check_n_perturbations, is_count, is_number

STRATEGIES = ("dr", "t", "s", "direct")
SURVIVAL_TARGETS = ("restricted_mean", "probability")


@dataclass(frozen=True)
class Settings:
    """`PostHocSubgroupInference` documents each field."""

    estimator: Learner | None
    outcome_estimator: Learner | None
    propensity_estimator: Learner | None
    strategy: str
    threshold: Any
    effect_features: Any
    treatment_column: str | int | None
    control: Any
    propensity: float | str | None
    min_propensity: float
    horizon: float | None
    survival_target: str
    censoring_estimator: Learner | None
    cv: Any
    refit_cv: Any
    n_perturbations: int
    n_jobs: int | None
    random_state: Any
    verbose: int

    @classmethod
    def of(cls, estimator: Any) -> Settings:
        return cls(**{field.name: getattr(estimator, field.name) for field in fields(cls)})

    def check(self) -> None:
        check_choice("strategy", self.strategy, STRATEGIES)
        check_choice("survival_target", self.survival_target, SURVIVAL_TARGETS)
        horizon: Any = self.horizon
        self._require(
            "horizon",
            horizon is None or (is_number(horizon) and 0 < horizon < np.inf),
            "None or a positive, finite number in the unit of y",
        )
        check_n_perturbations(self.n_perturbations)
        for name in (
            "estimator",
            "outcome_estimator",
            "propensity_estimator",
            "censoring_estimator",
        ):
            self._require(
                name,
                _is_learner(getattr(self, name)),
                "None or an instance with fit and predict",
            )
        is_mean = isinstance(self.threshold, str) and self.threshold == "mean"
        self._require(
            "threshold", is_mean or is_number(self.threshold), 'one number, or "mean"'
        )
        chance: Any = self.propensity
        self._require(
            "propensity",
            chance is None or isinstance(chance, str) or (is_number(chance) and 0 < chance < 1),
            "None, a number strictly between 0 and 1, or a column's name (pass an array to "
            "fit)",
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
        seed = self.random_state
        is_generator = isinstance(seed, (np.random.RandomState, np.random.Generator))
        self._require(
            "random_state",
            seed is None or is_generator or (is_count(seed) and seed >= 0),
            "None, a non-negative integer, a RandomState or a Generator",
        )

    def _require(self, name: str, is_valid: bool, expected: str) -> None:
        if not is_valid:
            raise ValueError(f"{name} must be {expected}; got {getattr(self, name)!r}.")

    @property
    def survival_arguments(self) -> list[str]:
        """The arguments that are set and that only a time to an event can use."""
        are_set = {
            "horizon": self.horizon is not None,
            "survival_target": self.survival_target != SURVIVAL_TARGETS[0],
            "censoring_estimator": self.censoring_estimator is not None,
        }
        return [name for name, is_set in are_set.items() if is_set]

    def make_generator(self) -> np.random.Generator:
        """Return a generator that, even for None, leaves NumPy's global state alone."""
        seed = self.random_state
        if isinstance(seed, np.random.RandomState):
            seed = seed.randint(2**31 - 1)
        return np.random.default_rng(seed)


def may_offer(learner: Learner, method: str) -> bool:
    """Look at the class too: a stacking model hides its methods until it is fitted."""
    return hasattr(learner, method) or hasattr(type(learner), method)


def _is_learner(value: Any) -> bool:
    methods = "predict", "predict_proba", "predict_survival_function"
    predicts = any(may_offer(value, method) for method in methods)
    return value is None or (hasattr(value, "fit") and not isinstance(value, type) and predicts)


def _gives_folds(cv: Any) -> bool:
    if is_count(cv):
        return bool(cv >= 2)
    return not isinstance(cv, str) and (hasattr(cv, "split") or isinstance(cv, Iterable))
