"""Fit a model on some of each fold's training rows, and predict that fold's test rows."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._inputs._tables import take_rows
from .._types import Bools, Floats, Learner, Table
from ._defaults._models import SplineOutcome, outcome_models
from ._folds import Fold
from ._learning._calls import error_context, fit_learner, predict_mean
from ._parallel import Runner, Task
from ._rows import Role, Rows

FoldModels = list[list[Learner]]  # by part, then by fold


def cross_predict(
    role: Role, parts: Mapping[str, Bools], folds: list[Fold], run: Runner
) -> tuple[FoldModels, Floats]:
    """Return the models, and predictions of shape (parts, rows). `parts` are named rows."""
    learners, data = [role.learner] * len(folds), role.rows
    if isinstance(role.learner, SplineOutcome):
        trains = [fold.train for fold in folds]
        learners = outcome_models(
            data.X, data.target, data.weights, data.clusters, data.arm, trains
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
    return models, predictions


def named_folds(folds: list[Fold], part: str) -> list[tuple[Fold, str]]:
    return [
        (fold, f"cross-fitting fold {k} of {len(folds)}, {part}")
        for k, fold in enumerate(folds, 1)
    ]


def _fit_fold(
    argument: str, learner: Learner, rows: Rows, fold: Fold, part: Bools, where: str
) -> tuple[Learner, Floats]:
    with error_context(argument, learner, where):
        model = fit_learner(learner, rows.take(fold.train & part))
        return model, predict_mean(model, take_rows(rows.X, np.flatnonzero(fold.test)))


def predict_new(argument: str, models: FoldModels, X: Table) -> Floats:
    """Predict rows outside the fit by the mean of the folds' models."""
    with error_context(argument, models[0][0], "the rows to score"):
        return np.array(
            [np.mean([predict_mean(m, X) for m in part], axis=0) for part in models]
        )
