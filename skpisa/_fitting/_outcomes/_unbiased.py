"""Make each kind of outcome into U, whose mean given the arm and X is the outcome's own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._inputs._study import Study
from ..._types import Floats
from .._cross_fitting import FoldModels, cross_predict, predict_new
from .._folds import Fold
from .._learning._roles import Learners
from .._parallel import Runner
from ._censored import cross_fit_censoring, new_uncensored

LEAST_CHANCE = 0.01  # of being seen
RARELY_SEEN, RARELY_SEEN_SHARE = 0.05, 0.01


@dataclass(frozen=True)
class Unbiased:
    outcome: Floats  # U
    means: Floats  # (arms, rows): its predictions
    mean_models: FoldModels
    gap_models: FoldModels  # of censoring, or of being seen; none for a complete outcome
    doubts: list[str]


def cross_fit_outcome(
    study: Study, learners: Learners, folds: list[Fold], run: Runner
) -> Unbiased:
    arms = {study.arm_name(a): rows for a, rows in enumerate(study.rows_by_arm)}
    gap_models: FoldModels = []
    outcome, doubts = study.outcome.values, list[str]()
    if study.outcome.is_timed:
        outcome, means, gap_models, doubts = cross_fit_censoring(study, learners, folds, run)
        mean_models = gap_models
    if learners.outcome:
        mean_models, means = cross_predict(learners.outcome.aimed_at(outcome), arms, folds, run)
    if learners.gaps and not study.outcome.is_timed:
        is_seen = learners.gaps.aimed_at(1.0 - study.outcome.unknown)
        gap_models, chances = cross_predict(is_seen, arms, folds, run)
        outcome, doubts = _filled(study, means, chances), _rarely_seen(study, chances)
    return Unbiased(outcome, means, mean_models, gap_models, doubts)


def new_outcome(
    study: Study, mean_models: FoldModels, gap_models: FoldModels
) -> tuple[Floats, Floats]:
    """Return U and its predictions for rows outside the fit."""
    means = predict_new("outcome_estimator", mean_models, study.X)
    if study.outcome.is_timed:
        return new_uncensored(study, gap_models), means
    if gap_models:
        return _filled(
            study, means, predict_new("censoring_estimator", gap_models, study.X)
        ), means
    return study.outcome.values, means


def _filled(study: Study, means: Floats, chances_seen: Floats) -> Floats:
    """U = m + R (Y - m) / rho, which is unbiased if either m or rho is right."""
    own = study.arm, np.arange(study.n_rows)
    surprise = np.nan_to_num(study.outcome.values - means[own])
    return means[own] + surprise / chances_seen[own].clip(LEAST_CHANCE, 1)


def _rarely_seen(study: Study, chances_seen: Floats) -> list[str]:
    shares = [
        np.mean(chances_seen[a, rows] < RARELY_SEEN) for a, rows in enumerate(study.rows_by_arm)
    ]
    if max(shares) < RARELY_SEEN_SHARE:
        return []
    return [
        f"Some kinds of people are almost never seen: for {max(shares):.0%} of the "
        f"{study.arm_name(int(np.argmax(shares)))}, the chance that the outcome is not "
        f"missing is under {RARELY_SEEN:.0%}. Their effect rests on the outcome model and may "
        "be biased. Restrict the study to kinds of people whose outcomes can be seen."
    ]
