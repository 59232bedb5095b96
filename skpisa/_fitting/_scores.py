"""The second step: for each row and arm, a noisy but unbiased outcome."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._evidence import Sample
from .._inputs._study import Study
from .._types import Bools, Floats
from ._cross_fitting import FoldModels, cross_predict, predict_new
from ._defaults._models import LogisticPropensity
from ._folds import Fold
from ._learning._calls import fit_learner
from ._learning._roles import Learners
from ._outcomes._unbiased import cross_fit_outcome, new_outcome
from ._parallel import Runner
from ._rows import Rows

RARE_ARM_SHARE = 0.1
CERTAIN = 1e-12


@dataclass(frozen=True)
class Nuisances:
    """Every fold's models, kept so that new rows can be scored."""

    means: FoldModels
    gaps: FoldModels
    chances: FoldModels  # of each treated arm against control; none where they are known
    least_chances: Floats


@dataclass(frozen=True)
class CrossFit:
    sample: Sample
    clipped: Bools
    nuisances: Nuisances
    doubts: list[str]


def score_rows(study: Study, outcome: Floats, means: Floats, chances: Floats) -> Sample:
    """psi_a = h_a + 1{A = a} (U - h_a) / pi_a."""
    own = study.arm, np.arange(study.n_rows)
    scores, residuals = means.copy(), outcome - means[own]
    scores[own] += residuals / chances[own]
    weights = np.ones(study.n_rows) if study.weights is None else study.weights
    return Sample(
        study.arm, scores, chances, residuals, weights, study.clusters, study.sign, study.costs
    )


def cross_fit(
    study: Study, learners: Learners, folds: list[Fold], min_propensity: float, run: Runner
) -> CrossFit:
    """Score each row with models of the other folds."""
    found = cross_fit_outcome(study, learners, folds, run)
    shares = np.bincount(study.arm, study.weights) / study.n_rows
    least = min_propensity * (shares / RARE_ARM_SHARE).clip(max=1)  # eased for a rare arm
    models: FoldModels = []
    chances, clipped = study.known_chances, np.zeros(study.n_rows, bool)
    if chances is None:
        assert learners.propensity is not None
        role = learners.propensity.aimed_at(1.0 * (study.arm > 0))
        models, against_control = cross_predict(role, _pairs(study), folds, run)
        chances, clipped = _chances(against_control, least)
    nuisances = Nuisances(found.mean_models, found.gap_models, models, least)
    sample = score_rows(study, found.outcome, found.means, chances)
    return CrossFit(sample, clipped & study.counted, nuisances, found.doubts)


def score_new_rows(study: Study, nuisances: Nuisances) -> Sample:
    """Score rows outside the fit with the fold models' mean.

    Propensities that were given row by row say nothing about new rows; the default
    learner then estimates them from these rows' arms.
    """
    chances = study.known_chances
    if chances is None:
        rows = Rows(study.X, 1.0 * (study.arm > 0), study.arm, study.weights)
        models = nuisances.chances or [
            [fit_learner(LogisticPropensity(), rows.take(pair))]
            for pair in _pairs(study).values()
        ]
        against_control = predict_new("propensity_estimator", models, study.X)
        chances, _ = _chances(against_control, nuisances.least_chances)
    return score_rows(study, *new_outcome(study, nuisances.means, nuisances.gaps), chances)


def _pairs(study: Study) -> dict[str, Bools]:
    control, *treated = study.rows_by_arm
    return {
        f"{study.arm_name(a)} against control": rows | control
        for a, rows in enumerate(treated, 1)
    }


def _chances(against_control: Floats, least: Floats) -> tuple[Floats, Bools]:
    """Join each arm's odds against control into chances, and tell which were clipped.

    Any learner of a yes or no can then serve, and logistic ones give the multinomial model.
    """
    paired = against_control.clip(CERTAIN, 1 - CERTAIN)
    odds = np.vstack([np.ones(paired.shape[1]), paired / (1 - paired)])
    estimated = odds / odds.sum(axis=0)
    chances = estimated.clip(least[:, None], 1 - (least.sum() - least)[:, None])
    if n_certain := np.count_nonzero((chances < 2 * CERTAIN).any(axis=0)):
        raise ValueError(
            f"propensity_estimator predicted a propensity of 0 or 1 for {n_certain} rows. "
            "Set min_propensity above 0, or use a smoother learner."
        )
    return chances, (chances != estimated).any(axis=0)
