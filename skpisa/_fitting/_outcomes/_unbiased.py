"""Make each kind of outcome into U, whose mean given the arm and X is the outcome's own.

A complete outcome is its own U. One that is missing or censored is replaced by a model's
prediction, plus an inverse-probability-weighted residual where it was seen. That is unbiased if
either the outcome model or the model of being seen is right. All later steps treat U as an
ordinary numeric outcome.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._inputs._study import Study
from ..._types import Floats
from ..._warnings import Diagnostic
from .._cross_fitting import FoldModels, cross_predict, predict_new
from .._defaults._encoding import takes_design
from .._folds import Fold
from .._learning._roles import Learners
from .._parallel import Runner
from ._censored import cross_fit_censoring, new_uncensored
from ._stratum_means import with_stratum_means, without_stratum_means
from ._stratum_weights import observation_weights

LEAST_CHANCE = 0.01  # of being seen
RARELY_OBSERVED, RARELY_OBSERVED_SHARE = 0.05, 0.01


@dataclass(frozen=True)
class Unbiased:
    """U, with the models that made it and its predictions under each arm."""

    outcome: Floats  # U
    means: Floats  # (arms, rows): its predictions
    mean_models: FoldModels
    censoring_models: FoldModels  # also of being observed; none for a complete outcome
    observation_weights: Floats | None  # as in `Sample`
    diagnostics: list[Diagnostic]


def cross_fit_outcome(
    study: Study, learners: Learners, folds: list[Fold], run: Runner
) -> Unbiased:
    """Return U and its predictions under each arm, all from models of the other folds."""
    arms = {study.arm_name(a): rows for a, rows in enumerate(study.rows_by_arm)}
    censoring_models: FoldModels = []
    outcome, weights, diagnostics = study.outcome.values, None, list[Diagnostic]()
    if study.outcome.is_timed:
        outcome, means, weights, censoring_models, diagnostics = cross_fit_censoring(
            study, learners, folds, run
        )
        mean_models = censoring_models
    if learners.outcome:
        # The user's learner may take only the outcome's own values.
        target = (
            without_stratum_means(study, outcome)
            if takes_design(learners.outcome.learner)
            else outcome
        )
        mean_models, means = cross_predict(learners.outcome.aimed_at(target), arms, folds, run)
    means = with_stratum_means(study, outcome, means, folds)
    if learners.censoring and not study.outcome.is_timed:
        is_observed = learners.censoring.aimed_at(1.0 - study.outcome.unknown)
        censoring_models, by_arm = cross_predict(is_observed, arms, folds, run)
        outcome, weights = _filled(study, means, by_arm)
        diagnostics = _rarely_observed(study, by_arm)
    return Unbiased(outcome, means, mean_models, censoring_models, weights, diagnostics)


def new_outcome(
    study: Study, mean_models: FoldModels, censoring_models: FoldModels
) -> tuple[Floats, Floats]:
    """Return U and its predictions for rows outside the fit."""
    means = predict_new("outcome_estimator", mean_models, study.X)
    if study.outcome.is_timed:
        return new_uncensored(study, censoring_models), means
    if censoring_models:
        chances = predict_new("censoring_estimator", censoring_models, study.X)
        return _filled(study, means, chances)[0], means
    return study.outcome.values, means


def _filled(study: Study, means: Floats, chance_observed: Floats) -> tuple[Floats, Floats]:
    """Return U = m + w (Y - m) for outcomes that may be missing, and then the weights w.

    m is the outcome model's prediction. w is one over the chance of being observed, or 0 where
    the outcome is missing. `means` and `chance_observed` have shape (arms, rows).
    """
    own = study.arm, np.arange(study.n_rows)
    surprise = np.nan_to_num(study.outcome.values - means[own])
    weights = observation_weights(study, chance_observed[own].clip(LEAST_CHANCE, 1))
    return means[own] + weights * surprise, weights


def _rarely_observed(study: Study, chance_observed: Floats) -> list[Diagnostic]:
    shares = [
        np.mean(chance_observed[a, rows] < RARELY_OBSERVED)
        for a, rows in enumerate(study.rows_by_arm)
    ]
    if max(shares) < RARELY_OBSERVED_SHARE:
        return []
    message = (
        f"Some kinds of people are almost never seen: for {max(shares):.0%} of the "
        f"{study.arm_name(int(np.argmax(shares)))}, the chance that the outcome is not "
        f"missing is under {RARELY_OBSERVED:.0%}. Their effect rests on the outcome model and "
        "may be biased. Restrict the study to kinds of people whose outcomes can be seen."
    )
    return [Diagnostic("rarely_observed", message)]
