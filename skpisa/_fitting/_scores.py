"""Cross-fitted doubly robust pseudo-outcomes: one noisy, unbiased effect a row."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._inputs._study import Study
from .._inputs._tables import take_rows
from .._types import Bools, Floats, Learner
from ._defaults._models import LogisticPropensity
from ._folds import Fold
from ._learning._calls import blame, fit_learner, predict_mean
from ._learning._roles import Learners
from ._outcomes._censored import ArmModel, cross_fit_censoring, new_outcomes
from ._parallel import Runner, Task
from ._rows import Rows, RowSource

RARE_ARM_SHARE = 0.1
CONTROL, TREATED, PROPENSITY = range(3)


@dataclass(frozen=True)
class Nuisances:
    """Every fold's models, kept so that new rows can be scored."""

    control: list[Learner]
    treated: list[Learner]
    propensity: list[Learner]
    propensity_bounds: tuple[float, float]
    censoring: list[list[ArmModel]] | None = None


@dataclass(frozen=True)
class Scores:
    """Each row's outcome, with what the nuisance models make of it."""

    outcome: Floats  # free of censoring
    treated: Bools
    means: Floats  # predicted under control, and under treatment
    propensities: Floats

    @property
    def residuals(self) -> Floats:
        return self.outcome - np.where(self.treated, self.means[TREATED], self.means[CONTROL])

    @property
    def pseudo_outcomes(self) -> Floats:
        """Combine both arms' predicted outcomes with the inverse-weighted residual."""
        difference = self.means[TREATED] - self.means[CONTROL]
        return difference + self.residuals / (self.propensities - ~self.treated)

    @property
    def control_outcomes(self) -> Floats:
        return self.means[CONTROL] + ~self.treated * self.residuals / (1 - self.propensities)


@dataclass(frozen=True)
class CrossFit:
    scores: Scores
    clipped: Bools
    nuisances: Nuisances
    doubts: list[str]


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
    learner: Learner, rows: Rows, train: Bools, test: Bools, argument: str, where: str
) -> tuple[Learner, Floats]:
    with blame(argument, learner, where):
        model = fit_learner(learner, rows.take(train))
        return model, predict_mean(model, take_rows(rows.X, np.flatnonzero(test)))


def cross_fit(
    source: RowSource, folds: list[Fold], learners: Learners, min_propensity: float, run: Runner
) -> CrossFit:
    """Predict each row's nuisances from the other folds."""
    study, outcome, doubts, censoring = source.study, source.study.outcome, [], None
    models: list[list[Learner]] = [[], [], []]
    predictions = np.empty((3, study.n_rows))
    if learners.hazards:
        uncensored = cross_fit_censoring(source, folds, learners.hazards, run)
        outcome, doubts, censoring = uncensored.outcome, uncensored.doubts, uncensored.models
        if learners.outcome is None:
            predictions[:PROPENSITY], models[:PROPENSITY] = uncensored.means, censoring

    parts = {}
    if learners.outcome is not None:
        shared = "outcome_estimator", learners.outcome, source.rows(learners.outcome, outcome)
        parts[CONTROL] = *shared, ~study.treated, ", control arm"
        parts[TREATED] = *shared, study.treated, ", treated arm"
    if learners.propensity is not None:
        arms = source.rows(learners.propensity, study.treated.astype(float))
        parts[PROPENSITY] = "propensity_estimator", learners.propensity, arms, study.counted, ""
    tasks: list[Task] = []
    places = []
    for k, (train, test) in enumerate(folds, 1):
        for part, (argument, learner, rows, chosen, suffix) in parts.items():
            where = f"cross-fitting fold {k} of {len(folds)}{suffix}"
            tasks.append((_fit_fold, [learner, rows, train & chosen, test, argument, where]))
            places.append((part, test))
    for (model, predicted), (part, test) in zip(
        run(tasks) if tasks else [], places, strict=True
    ):
        models[part].append(model)
        predictions[part][np.flatnonzero(test)] = predicted

    bounds = propensity_bounds(study, min_propensity)
    if study.known_propensities is None:
        propensities = _clip(predictions[PROPENSITY], bounds)
        clipped = (propensities != predictions[PROPENSITY]) & study.counted
    else:
        propensities, clipped = study.known_propensities, np.zeros(study.n_rows, bool)
    scores = Scores(outcome, study.treated, predictions[:PROPENSITY], propensities)
    nuisances = Nuisances(
        models[CONTROL], models[TREATED], models[PROPENSITY], bounds, censoring
    )
    return CrossFit(scores, clipped, nuisances, doubts)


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
        arms = Rows(study.X, study.treated * 1.0, study.treated, study.weights)
        models = nuisances.propensity or [fit_learner(LogisticPropensity(), arms)]
        estimated = mean_prediction(models, "propensity_estimator")
        propensities = _clip(estimated, nuisances.propensity_bounds)
    outcome = new_outcomes(study, nuisances.censoring) if nuisances.censoring else study.outcome
    means = [
        mean_prediction(m, "outcome_estimator") for m in (nuisances.control, nuisances.treated)
    ]
    return Scores(outcome, study.treated, np.array(means), propensities).pseudo_outcomes
