"""Choose the learners that will be fitted, and check that they suit their roles."""

from __future__ import annotations

import inspect
from dataclasses import dataclass

import numpy as np

from .._inputs._settings import Settings, may_offer
from .._inputs._study import Study
from .._types import Learner
from ._default_learners import LinearEffect, LogisticPropensity, SplineOutcome
from ._learners import NO_PROBABILITIES, classifies, fit_keyword, is_frozen, private_copy
from ._parallel import threads_per_worker


@dataclass(frozen=True)
class Learners:
    """Seeded copies, ready to fit."""

    effect: Learner | None
    outcome: Learner
    propensity: Learner
    strategy: str
    why_no_refits: str | None
    unweighted: list[str]  # arguments whose learner cannot take the sample weights


def choose_learners(settings: Settings, study: Study, rng: np.random.Generator) -> Learners:
    defaults = {
        "estimator": LinearEffect(),
        "outcome_estimator": SplineOutcome(),
        "propensity_estimator": LogisticPropensity(),
    }
    max_threads = threads_per_worker(settings.n_jobs)
    chosen = {
        name: private_copy(
            default if getattr(settings, name) is None else getattr(settings, name),
            int(rng.integers(2**30)),
            max_threads,
        )
        for name, default in defaults.items()
    }
    effect, outcome, propensity = chosen.values()
    strategy = settings.strategy
    if settings.estimator is None and strategy == "s":
        strategy = "t"  # one line with every arm interaction is a line an arm

    why_no_refits = "refit_cv=None" if settings.refit_cv is None else None
    if study.given_effects is not None:
        if settings.estimator is not None:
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
    if not may_offer(learner, "predict_proba"):
        raise ValueError(f"{name} {NO_PROBABILITIES}")
