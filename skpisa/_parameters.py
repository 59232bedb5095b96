"""Check the constructor's arguments, and choose the learners that will be fitted."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._checks import check_choice, check_n_perturbations, is_count, is_number
from ._default_learners import LinearEffect, LogisticPropensity, SplineOutcome
from ._effect_model import STRATEGIES
from ._learners import NO_PROBABILITIES, classifies, fit_keyword, is_frozen, private_copy
from ._parallel import threads_per_worker
from ._study import Study
from ._types import Learner


def check_parameters(parameters: Mapping[str, Any]) -> None:
    def require(name: str, is_valid: bool, expected: str) -> None:
        if not is_valid:
            raise ValueError(f"{name} must be {expected}; got {parameters[name]!r}.")

    check_choice("strategy", parameters["strategy"], STRATEGIES)
    check_n_perturbations(parameters["n_perturbations"])
    for name in ("estimator", "outcome_estimator", "propensity_estimator"):
        value = parameters[name]
        is_learner = hasattr(value, "fit") and not isinstance(value, type)
        is_learner &= _may_offer(value, "predict") or _may_offer(value, "predict_proba")
        require(name, value is None or is_learner, "None or an instance with fit and predict")

    require("threshold", is_number(parameters["threshold"]), "one number")
    value = parameters["propensity"]
    require(
        "propensity",
        value is None or isinstance(value, str) or (is_number(value) and 0 < value < 1),
        "None, a number strictly between 0 and 1, or a column's name (pass an array to fit)",
    )
    value = parameters["min_propensity"]
    require("min_propensity", is_number(value) and 0 <= value < 0.5, "a number in [0, 0.5)")
    require("cv", _gives_folds(parameters["cv"]), "a count of 2 or more, or a splitter")
    value = parameters["refit_cv"]
    require(
        "refit_cv",
        value == "auto" if isinstance(value, str) else value is None or _gives_folds(value),
        '"auto", a count of 2 or more, a splitter or None',
    )
    value = parameters["n_jobs"]
    require("n_jobs", value is None or (is_count(value) and value != 0), "a non-zero integer")
    value = parameters["verbose"]
    require("verbose", isinstance(value, bool) or is_count(value), "an integer")
    value = parameters["random_state"]
    is_generator = isinstance(value, (np.random.RandomState, np.random.Generator))
    require(
        "random_state",
        value is None or is_generator or (is_count(value) and value >= 0),
        "None, a non-negative integer, a RandomState or a Generator",
    )


def _may_offer(learner: Learner, method: str) -> bool:
    """Look at the class too: a stacking model hides its methods until it is fitted."""
    return hasattr(learner, method) or hasattr(type(learner), method)


def _gives_folds(cv: Any) -> bool:
    if is_count(cv):
        return bool(cv >= 2)
    return not isinstance(cv, str) and (hasattr(cv, "split") or isinstance(cv, Iterable))


def make_generator(random_state: Any) -> np.random.Generator:
    """Return a generator that, even for None, leaves NumPy's global state alone."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31 - 1)
    return np.random.default_rng(random_state)


@dataclass(frozen=True)
class Learners:
    """Seeded copies, ready to fit."""

    effect: Learner | None
    outcome: Learner
    propensity: Learner
    strategy: str
    why_no_refits: str | None
    unweighted: list[str]  # arguments whose learner cannot take the sample weights


def choose_learners(
    parameters: Mapping[str, Any], study: Study, rng: np.random.Generator
) -> Learners:
    defaults = {
        "estimator": LinearEffect(),
        "outcome_estimator": SplineOutcome(),
        "propensity_estimator": LogisticPropensity(),
    }
    max_threads = threads_per_worker(parameters["n_jobs"])
    chosen = {
        name: private_copy(
            default if parameters[name] is None else parameters[name],
            int(rng.integers(2**30)),
            max_threads,
        )
        for name, default in defaults.items()
    }
    effect, outcome, propensity = chosen.values()
    strategy = parameters["strategy"]
    if parameters["estimator"] is None and strategy == "s":
        strategy = "t"  # one line with every arm interaction is a line an arm

    why_no_refits = "refit_cv=None" if parameters["refit_cv"] is None else None
    if study.given_effects is not None:
        if parameters["estimator"] is not None:
            raise ValueError(
                "Both estimator and predicted_effects were given, and only one can define "
                "the subgroup. Leave one out."
            )
        effect, why_no_refits = None, "it was given as predicted_effects"
    else:
        _check_effect_learner(effect, strategy, study)
        if is_frozen(effect):
            why_no_refits = "it rests on a FrozenEstimator"
    _check_classifier("outcome_estimator", outcome, study.binary_outcome)
    if study.known_propensities is None:
        _check_classifier("propensity_estimator", propensity, True)
    else:
        del chosen["propensity_estimator"]
    unweighted = [
        name
        for name, learner in chosen.items()
        if study.weights is not None
        and not is_frozen(learner)
        and not fit_keyword(learner, "sample_weight")
    ]
    return Learners(effect, outcome, propensity, strategy, why_no_refits, unweighted)


def _check_effect_learner(learner: Learner, strategy: str, study: Study) -> None:
    name = f"estimator ({type(learner).__name__})"
    if strategy in ("t", "s"):
        _check_classifier("estimator", learner, study.binary_outcome)
    elif classifies(learner):
        raise ValueError(
            f"{name} is a classifier, but with strategy={strategy!r} it must predict an "
            'effect. Use a regressor, or strategy="t" or "s" for a binary outcome.'
        )
    if strategy == "t" and is_frozen(learner):
        raise ValueError(
            f'{name} is frozen, so strategy="t" would subtract it from itself. Use '
            'strategy="dr" for a fitted model that predicts effects.'
        )
    if strategy == "direct" and not is_frozen(learner) and not _takes_treatment(learner):
        raise ValueError(
            f'strategy="direct" calls fit(X, y, treatment), which {name} does not offer. '
            'Wrap a causal learner in a class with that method, or use strategy="dr".'
        )


def _takes_treatment(learner: Learner) -> bool:
    arguments = list(inspect.signature(learner.fit).parameters.values())[2:3]
    by_position = any(
        p.kind is p.POSITIONAL_OR_KEYWORD and p.name != "sample_weight" for p in arguments
    )
    return by_position or fit_keyword(learner, "treatment") is not None


def _check_classifier(argument: str, learner: Learner, binary_target: bool) -> None:
    if not classifies(learner):
        return
    name = f"{argument} ({type(learner).__name__})"
    if not binary_target:
        raise ValueError(
            f"{name} is a classifier, but the outcome has values other than 0 and 1. Use a "
            "regressor, or code a binary outcome as 0/1."
        )
    if not _may_offer(learner, "predict_proba"):
        raise ValueError(f"{name} {NO_PROBABILITIES}")
