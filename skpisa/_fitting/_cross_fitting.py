"""Fit a model on some of each fold's training rows, and predict that fold's test rows.

This is cross-fitting. No row is predicted by a model that has seen it, so a flexible learner
cannot overfit a row's own outcome and bias its score. A *part* is the set of rows from which
one model learns, such as one arm. Each part's models predict all rows, since a score needs
every row's predicted outcome under every arm.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._inputs._tables import take_rows
from .._types import Bools, Floats, Learner, Table
from ._defaults._averaging import average_models
from ._defaults._models import SplineOutcome, outcome_models
from ._folds import Fold
from ._learning._calls import error_context, fit_learner, predict_mean
from ._parallel import Runner, Task
from ._rows import Role, TrainingRows

FoldModels = list[list[Learner]]  # by part, then by fold


def cross_predict(
    role: Role, parts: Mapping[str, Bools], folds: list[Fold], run: Runner
) -> tuple[FoldModels, Floats]:
    """Return the models, and predictions of shape (parts, rows). `parts` are named rows."""
    learners, data = [role.learner] * len(folds), role.rows
    if isinstance(role.learner, SplineOutcome):
        trains = [fold.train for fold in folds]
        learners = outcome_models(
            data.X,
            data.target,
            data.weights,
            data.clusters,
            data.arm,
            trains,
            role.learner.has_splines,
        )
    tasks: list[Task] = [
        (_fit_fold, [role.argument, learner, data, fold, rows, where])
        for name, rows in parts.items()
        for learner, (fold, where) in zip(learners, named_folds(folds, name), strict=True)
    ]
    models: FoldModels = [[] for _ in parts]
    predictions = np.empty((len(parts), len(folds[0].test)))
    for k, (model, predicted) in enumerate(run(tasks)):
        part, fold = divmod(k, len(folds))
        models[part].append(model)
        predictions[part][np.flatnonzero(folds[fold].test)] = predicted
    if isinstance(role.learner, SplineOutcome) and role.learner.n_parts > 1:
        # Predict each fold again, with the same departures and a steadier prognosis.
        prognosis = _finely_cross_fitted(data, folds, role.learner.n_parts)
        for of_part, predicted in zip(models, predictions, strict=True):
            for model, (_, test) in zip(of_part, folds, strict=True):
                predicted[test] = model.predict_from(
                    data.X[np.flatnonzero(test)], prognosis[test]
                )
    return models, predictions


def _finely_cross_fitted(data: TrainingRows, folds: list[Fold], n_parts: int) -> Floats:
    """Return each row's prognosis, from a fit that leaves out only a part of its fold.

    Most of what the seed does to the scores comes from the other rows that are left out with a
    row. The prognoses are fitted in one batch, so many small folds cost little more than a few.
    Each fit takes all the other rows, so this is not for the folds of a user's splitter.
    """
    units = np.arange(len(data.arm)) if data.clusters is None else data.clusters
    subfold = np.empty(len(units), int)
    for k, (_, test) in enumerate(folds):
        subfold[test] = k * n_parts + np.unique(units[test], return_inverse=True)[1] % n_parts
    subfold = np.unique(subfold, return_inverse=True)[1]  # a small fold leaves some empty
    trains = [subfold != k for k in range(subfold.max() + 1)]
    batches = average_models(data.X, data.target, data.weights, data.clusters, trains, data.arm)
    by_subfold = np.concatenate([terms.predict(data.X) for terms in batches])
    return by_subfold[subfold, np.arange(len(subfold))]


def named_folds(folds: list[Fold], part: str) -> list[tuple[Fold, str]]:
    """Return each fold with the words by which an error message names it."""
    return [
        (fold, f"cross-fitting fold {k} of {len(folds)}, {part}")
        for k, fold in enumerate(folds, 1)
    ]


def _fit_fold(
    argument: str, learner: Learner, rows: TrainingRows, fold: Fold, part: Bools, where: str
) -> tuple[Learner, Floats]:
    """Fit on one part of a fold's training rows, and predict all of its test rows."""
    with error_context(argument, learner, where):
        model = fit_learner(learner, rows.take(fold.train & part))
        return model, predict_mean(model, take_rows(rows.X, np.flatnonzero(fold.test)))


def predict_new(argument: str, models: FoldModels, X: Table) -> Floats:
    """Predict rows outside the fit by the mean of the folds' models."""
    with error_context(argument, models[0][0], "the rows to score"):
        return np.array(
            [np.mean([predict_mean(m, X) for m in part], axis=0) for part in models]
        )
