"""The second step: give each row a noisy but unbiased outcome under every arm.

For a row that got arm A and has the outcome U, the AIPW score of arm a is

    psi_a = h_a + 1{A = a} (U - h_a) / pi_a,

where h_a is the outcome model's prediction and pi_a the propensity. Its mean is right if either
model is. This module cross-fits both, and hands their predictions to `ArmSample`, which forms
the scores.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._evidence._arm_sample import ArmSample
from .._inputs._arms import CERTAIN
from .._inputs._study import Study
from .._types import Bools, Floats
from .._warnings import Diagnostic
from ._cross_fitting import FoldModels, cross_predict, predict_new
from ._defaults._propensity import LogisticPropensity
from ._folds import Fold
from ._learning._calls import Complement, fit_learner
from ._learning._copies import is_frozen
from ._learning._roles import Learners
from ._outcomes._unbiased import cross_fit_outcome, new_outcome
from ._parallel import Runner, side_by_side
from ._rows import TrainingRows

RARE_ARM_SHARE = 0.1
# Whether the scores of a population divide by the propensity of control, and of treatment.
DIVIDES_BY = {"treated": [True, False], "untreated": [False, True], "overlap": [False, False]}


@dataclass(frozen=True)
class Nuisances:
    """Every fold's models, kept so that new rows can be scored."""

    means: FoldModels
    censoring: FoldModels
    propensities: FoldModels  # of each treated arm against control; none where they are known
    least_propensities: Floats
    adjusted_costs: Sequence[str] = ()  # the columns of costs that they see


@dataclass(frozen=True)
class CrossFit:
    """The scores of one fold assignment, with the models behind them."""

    sample: ArmSample
    clipped: Bools
    nuisances: Nuisances
    diagnostics: list[Diagnostic]


def score_rows(
    study: Study,
    outcome: Floats,
    means: Floats,
    propensities: Floats,
    observation_weights: Floats | None = None,
) -> ArmSample:
    """Return the sample whose AIPW scores these predictions give.

    `outcome` is U, of shape (rows,). `means` and `propensities` have shape (arms, rows).
    """
    return ArmSample(
        arm=study.arm,
        predictions=means,
        propensities=propensities,
        residuals=outcome - means[study.arm, np.arange(study.n_rows)],
        weights=study.weights_or_ones,
        clusters=study.clusters,
        sign=study.sign,
        costs=study.costs,
        population=study.population,
        observation_weights=observation_weights,
    )


def cross_fit(
    study: Study, learners: Learners, folds: list[Fold], min_propensity: float, run: Runner
) -> CrossFit:
    """Score each row with models of the other folds."""
    stages: list[Callable[[], Any]] = [partial(cross_fit_outcome, study, learners, folds, run)]
    if study.known_propensities is None:
        assert learners.propensity is not None
        role = learners.propensity.aimed_at((study.arm > 0).astype(float))
        stages.append(partial(cross_predict, role, _pairs(study), folds, run))
    roles = learners.outcome, learners.propensity, learners.censoring, learners.events
    unbiased, *of_arms = side_by_side(stages, [role.rows.X for role in roles if role])

    shares = np.bincount(study.arm, study.weights) / study.n_rows
    least = min_propensity * (shares / RARE_ARM_SHARE).clip(max=1)  # eased for a rare arm
    least *= DIVIDES_BY.get(study.population, True)
    models: FoldModels = []
    propensities, clipped = study.known_propensities, np.zeros(study.n_rows, bool)
    if propensities is None:
        models, against_control = of_arms[0]
        # A frozen classifier has the user's own labels, and control may be the last of them.
        classes = getattr(models[0][0], "classes_", ()) if is_frozen(role.learner) else ()
        if list(classes) == list(study.arms.labels[::-1]):
            models, against_control = [[*map(Complement, models[0])]], 1 - against_control
        propensities, clipped = _propensities(against_control, least, study.population)
    nuisances = Nuisances(
        unbiased.mean_models, unbiased.censoring_models, models, least, learners.adjusted_costs
    )
    sample = score_rows(
        study, unbiased.outcome, unbiased.means, propensities, unbiased.observation_weights
    )
    return CrossFit(sample, clipped & study.counted, nuisances, unbiased.diagnostics)


def averaged(repeats: list[CrossFit]) -> CrossFit:
    """Average the nuisance predictions over several fold assignments.

    No row is among the training rows of any model that predicts it, so the scores stay
    unbiased.
    """
    first, samples = repeats[0], [repeat.sample for repeat in repeats]
    if len(samples) == 1:
        return first
    means = {}
    for name in ("predictions", "propensities", "residuals"):
        values = np.array([getattr(sample, name) for sample in samples])
        means[name] = values[0] + (values - values[0]).mean(axis=0)  # known ones stay exact
    return replace(first, sample=replace(first.sample, **means))


def score_new_rows(study: Study, nuisances: Nuisances) -> ArmSample:
    """Score rows outside the fit with the fold models' mean.

    Propensities that were given row by row say nothing about new rows; the default
    learner then estimates them from these rows' arms.
    """
    study = replace(study, X=study.adjusted_for(nuisances.adjusted_costs))
    propensities = study.known_propensities
    if propensities is None:
        rows = TrainingRows(study.X, (study.arm > 0).astype(float), study.arm, study.weights)
        models = nuisances.propensities or [
            [fit_learner(LogisticPropensity(), rows.take(pair))]
            for pair in _pairs(study).values()
        ]
        against_control = predict_new("propensity_estimator", models, study.X)
        propensities, _ = _propensities(
            against_control, nuisances.least_propensities, study.population
        )
    outcome, means = new_outcome(study, nuisances.means, nuisances.censoring)
    return score_rows(study, outcome, means, propensities)


def _pairs(study: Study) -> dict[str, Bools]:
    """Return the rows of each treated arm together with control, by name."""
    control, *treated = study.rows_by_arm
    return {
        f"{study.arm_name(a)} against control": rows | control
        for a, rows in enumerate(treated, 1)
    }


def _propensities(
    against_control: Floats, least: Floats, population: str
) -> tuple[Floats, Bools]:
    """Return every arm's propensity, of shape (arms, rows), and which rows were clipped.

    `against_control` holds each treated arm's chance among the rows of that arm and of control.
    Those give odds against control, which are scaled to add up to 1. Any learner of a yes or no
    can then serve, and logistic ones give the multinomial model. `least` holds each arm's
    lowest allowed propensity.
    """
    paired = against_control.clip(CERTAIN, 1 - CERTAIN)
    odds = np.vstack([np.ones(paired.shape[1]), paired / (1 - paired)])
    estimated = odds / odds.sum(axis=0)
    propensities = estimated.clip(least[:, None], 1 - (least.sum() - least)[:, None])
    is_certain = (propensities.T < 2 * CERTAIN) & DIVIDES_BY.get(population, True)
    if n_certain := np.count_nonzero(is_certain.any(axis=1)):
        raise ValueError(
            f"propensity_estimator predicted a propensity of 0 or 1 for {n_certain} rows. "
            "Set min_propensity above 0, or use a smoother learner."
        )
    return propensities, (propensities != estimated).any(axis=0)
