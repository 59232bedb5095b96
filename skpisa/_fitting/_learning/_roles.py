"""Choose the learners that will be fitted, and check that they suit their roles."""

from __future__ import annotations

import inspect
from dataclasses import dataclass

import numpy as np

from ..._inputs._settings import Settings, may_offer
from ..._inputs._study import Study
from ..._types import Learner
from .._defaults._models import LinearEffect, LogisticPropensity, SplineOutcome
from .._outcomes._survival_models import DefaultHazard, is_survival_model
from .._parallel import threads_per_worker
from ._calls import NO_PROBABILITIES, classifies
from ._copies import has_frozen_part, is_frozen, private_copy
from ._metadata import fit_keyword, ignores_weights, request_weights, split_by_cluster

# What the third argument of an ordinary learner's fit may be called.
NOT_TREATMENTS = {"sample_weight", "groups", "cat_features", "coef_init", "check_input", "Xy"}


@dataclass(frozen=True)
class Learners:
    """Seeded copies, ready to fit."""

    effect: Learner | None
    outcome: Learner | None  # None where the survival model gives the means
    propensity: Learner | None  # None where the propensities are known
    hazards: list[Learner]  # for censoring and for the event; empty without a follow-up
    strategy: str
    why_no_refits: str | None
    doubts: list[str]  # which touch every interval
    notes: list[str]  # which need saying only once

    @property
    def nuisances(self) -> list[Learner | None]:
        return [self.outcome, self.propensity, *self.hazards]


def choose_learners(settings: Settings, study: Study, rng: np.random.Generator) -> Learners:
    defaults = {
        "estimator": LinearEffect(),
        "outcome_estimator": SplineOutcome(),
        "propensity_estimator": LogisticPropensity(),
    }
    chosen = {}
    for name, default in defaults.items():
        given, seed = getattr(settings, name), int(rng.integers(2**30))
        chosen[name] = default if given is None else _prepared(given, seed, settings, study)
    effect, outcome, propensity = chosen.values()
    strategy = settings.strategy
    if settings.estimator is None and strategy == "s":
        strategy = "t"  # one line with every arm interaction is one line for each arm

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
            del chosen["estimator"]  # each interval says so
    hazards = []
    if study.follow_up:
        hazards = _choose_hazards(settings, study, outcome, int(rng.integers(2**30)))
        if settings.censoring_estimator is not None:
            chosen["censoring_estimator"] = hazards[0]
        if settings.outcome_estimator is None or hazards[1] is outcome:
            outcome = None
    elif is_survival_model(outcome):
        raise ValueError(
            f"outcome_estimator ({type(outcome).__name__}) is a survival model, but no event "
            "flag was given. Set horizon and pass event=..., or use a regressor."
        )
    else:
        _check_classifier("outcome_estimator", outcome, study.binary_outcome)
    if study.known_propensities is None:
        _check_classifier("propensity_estimator", propensity, True)
    else:
        propensity = None
        del chosen["propensity_estimator"]
    doubts = [_frozen(name) for name, learner in chosen.items() if has_frozen_part(learner)]
    notes = [
        f"{name} takes no sample_weight and is fitted without it; the inference is still "
        "weighted. Use a learner that takes weights if they should shape its fit."
        for name, learner in chosen.items()
        if study.weights is not None and ignores_weights(learner)
    ]
    return Learners(
        effect, outcome, propensity, hazards, strategy, why_no_refits, doubts, notes
    )


def _prepared(learner: Learner, seed: int, settings: Settings, study: Study) -> Learner:
    learner = private_copy(learner, seed, threads_per_worker(settings.n_jobs))
    if study.weights is not None:
        request_weights(learner)
    if study.clusters is not None:
        split_by_cluster(learner, study.n_units_in_smaller_arm)
    return learner


def _choose_hazards(
    settings: Settings, study: Study, outcome: Learner, seed: int
) -> list[Learner]:
    """A regressor can only predict the outcome's mean, so the default stays beside it."""
    censoring: Learner = DefaultHazard()
    if settings.censoring_estimator is not None:
        censoring = _prepared(settings.censoring_estimator, seed, settings, study)
        if not _gives_hazards(censoring):
            raise ValueError(
                f"censoring_estimator ({type(censoring).__name__}) must be a classifier with "
                "predict_proba, or a survival model with predict_survival_function. Leave it "
                "out for the default, a Cox model."
            )
    if not is_survival_model(outcome):
        _check_classifier("outcome_estimator", outcome, binary_target=True)
    return [censoring, outcome if _gives_hazards(outcome) else DefaultHazard()]


def _gives_hazards(learner: Learner) -> bool:
    has_chances = hasattr(learner, "predict_proba") or classifies(learner)
    return is_survival_model(learner) or (has_chances and may_offer(learner, "predict_proba"))


def _frozen(argument: str) -> str:
    unseen = "The refits" if argument == "estimator" else "Cross-fitting"
    return (
        f"{argument} holds a FrozenEstimator. {unseen} cannot undo what it has learnt, so if "
        "it saw these rows' outcomes or arms the interval is too rosy or too short. Pass it "
        "unfitted, unless it was fitted on other data or on X alone."
    )


def _check_effect_learner(learner: Learner, strategy: str, study: Study) -> None:
    name = f"estimator ({type(learner).__name__})"
    if is_survival_model(learner):
        raise ValueError(
            f"{name} is a survival model, which predicts risks and not effects. Use a "
            "regressor here, and pass the survival model as outcome_estimator."
        )
    if study.follow_up and classifies(learner):
        raise ValueError(
            f"{name} is a classifier, but a censored outcome reaches it as real numbers. Use "
            "a regressor."
        )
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
    third = list(inspect.signature(learner.fit).parameters.values())[2:3]
    by_position = any(
        p.kind is p.POSITIONAL_OR_KEYWORD and p.name not in NOT_TREATMENTS for p in third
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
