"""Cross-fitted doubly robust pseudo-outcomes: one noisy, unbiased effect a row."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from .._inputs._study import Study
from .._inputs._tables import take_rows
from .._types import Bools, Floats, Learner
from ._default_learners import LogisticPropensity
from ._folds import Fold
from ._learner_choice import Learners
from ._learners import blame, fit_learner, predict_mean
from ._parallel import Task
from ._rows import Rows, RowSource

RARE_ARM_SHARE = 0.1


@dataclass(frozen=True)
class Nuisances:
    """Every fold's outcome and propensity models, kept so that new rows can be scored."""

    control: list[Learner]
    treated: list[Learner]
    propensity: list[Learner]
    propensity_bounds: tuple[float, float]


@dataclass(frozen=True)
class CrossFit:
    outcome: Floats
    pseudo_outcomes: Floats
    control_outcomes: Floats
    residuals: Floats
    propensities: Floats
    clipped: Bools
    nuisances: Nuisances
    doubts: tuple[str, ...] = ()


def doubly_robust(study: Study, control: Floats, treated: Floats, chance: Floats) -> Floats:
    """Combine both arms' predicted outcomes with the inverse-weighted residual."""
    residual = study.outcome - np.where(study.treated, treated, control)
    return treated - control + residual / np.where(study.treated, chance, chance - 1)


def propensity_bounds(study: Study, min_propensity: float) -> tuple[float, float]:
    """Return the clipping range, eased for an arm that is rare for everyone."""
    share = float(np.average(study.treated, weights=study.weights))
    return (
        min_propensity * min(1, share / RARE_ARM_SHARE),
        1 - min_propensity * min(1, (1 - share) / RARE_ARM_SHARE),
    )


def _clip(propensities: Floats, bounds: tuple[float, float]) -> Floats:
    clipped = propensities.clip(*bounds)
    if n_certain := np.count_nonzero((clipped <= 0) | (clipped >= 1)):
        raise ValueError(
            f"propensity_estimator predicted a propensity of 0 or 1 for {n_certain} rows. "
            "Set min_propensity above 0, or use a smoother learner."
        )
    return clipped


def _fit_fold(
    learner: Learner,
    rows: Rows,
    train: Bools,
    test: Bools,
    argument: str,
    where: str,
) -> tuple[Learner, Floats]:
    with blame(argument, learner, where):
        model = fit_learner(learner, rows.take(train))
        return model, predict_mean(model, take_rows(rows.X, np.flatnonzero(test)))


def cross_fit(
    source: RowSource,
    folds: list[Fold],
    learners: Learners,
    min_propensity: float,
    run: Callable[[list[Task]], Iterable[tuple[Learner, Floats]]],
) -> CrossFit:
    """Predict each row's nuisances from the other folds, and form its pseudo-outcome."""
    study = source.study
    outcome = (
        "outcome_estimator",
        learners.outcome,
        source.rows(learners.outcome, study.outcome),
    )
    parts = [(*outcome, ~study.treated, ", control arm")]
    parts += [(*outcome, study.treated, ", treated arm")]
    if study.known_propensities is None:
        arms = source.rows(learners.propensity, study.treated.astype(float))
        parts += [("propensity_estimator", learners.propensity, arms, study.counted, "")]
    tasks: list[Task] = []
    for k, (train, test) in enumerate(folds, 1):
        for argument, learner, rows, chosen, suffix in parts:
            where = f"cross-fitting fold {k} of {len(folds)}{suffix}"
            data = (rows, train & chosen, test)
            tasks.append((_fit_fold, [learner, *data, argument, where]))

    models: list[list[Learner]] = [[], [], []]
    predictions = np.empty((3, study.n_rows))
    for i, (model, predicted) in enumerate(run(tasks)):
        fold, part = divmod(i, len(parts))
        models[part].append(model)
        predictions[part][np.flatnonzero(folds[fold].test)] = predicted

    bounds = propensity_bounds(study, min_propensity)
    if study.known_propensities is None:
        propensities = _clip(predictions[2], bounds)
        clipped = propensities != predictions[2]
    else:
        propensities, clipped = study.known_propensities, np.zeros(study.n_rows, bool)
    residuals = study.outcome - np.where(study.treated, predictions[1], predictions[0])
    return CrossFit(
        study.outcome,
        doubly_robust(study, predictions[0], predictions[1], propensities),
        predictions[0] + ~study.treated * residuals / (1 - propensities),
        residuals,
        propensities,
        clipped,
        Nuisances(models[0], models[1], models[2], bounds),
    )


def new_pseudo_outcomes(study: Study, nuisances: Nuisances) -> Floats:
    """Return pseudo-outcomes for rows outside the fit, from the fold models' mean.

    Propensities that were given row by row say nothing about new rows; the default
    learner then estimates them from these rows' arms.
    """

    def mean_prediction(models: list[Learner], argument: str) -> Floats:
        with blame(argument, models[0], "the rows to score"):
            return np.mean([predict_mean(model, study.X) for model in models], axis=0)

    propensities = study.known_propensities
    if propensities is None:
        models = nuisances.propensity or [
            fit_learner(
                LogisticPropensity(),
                Rows(study.X, study.treated * 1.0, study.treated, study.weights),
            )
        ]
        estimated = mean_prediction(models, "propensity_estimator")
        propensities = _clip(estimated, nuisances.propensity_bounds)
    return doubly_robust(
        study,
        mean_prediction(nuisances.control, "outcome_estimator"),
        mean_prediction(nuisances.treated, "outcome_estimator"),
        propensities,
    )
