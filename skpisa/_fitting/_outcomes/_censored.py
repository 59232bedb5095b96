"""Replace a censored outcome by one whose mean is the same, with cross-fitted models."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._inputs._event_times import FollowUp
from ..._inputs._study import Study
from ..._inputs._tables import take_rows
from ..._types import Bools, Floats, Ints, Learner, Table
from .._folds import Fold
from .._learning._calls import blame
from .._parallel import Runner, Task
from .._rows import Rows, RowSource
from ._risk_sets import Exits, RiskSets
from ._survival_models import fit_survival

MAX_EXACT_TIMES, N_COARSE_TIMES = 64, 32
ROWS_PER_CHUNK = 4000
LEAST_CHANCE, AMPLE_CHANCE = 0.001, 0.2  # of being still followed
SMALL_CHANCES = {0.05: 1 / 3, 0.01: 0.15}  # and the share of an arm that may fall below each


def _landmarks(times: Floats) -> tuple[Floats, Floats]:
    """Cut the distinct times into runs, and return each run's first and middle time."""
    distinct = np.unique(times)
    if len(distinct) <= MAX_EXACT_TIMES:
        return distinct, distinct
    at = np.linspace(0, len(distinct), 2 * N_COARSE_TIMES, endpoint=False).astype(int)
    return distinct[at[::2]], distinct[at[1::2]]


@dataclass(frozen=True)
class ArmModel:
    """One arm's models of censoring, G, and of survival, which gives Q(t) = E[f | T > t].

    Q is held constant from one knot to the next. The sum over censoring times then
    telescopes, so a row needs G only at the knots and at its own time.
    """

    censoring: Any
    survival: Any
    knots: Floats
    middles: Floats  # where Q is taken for each knot
    grid: Floats  # from 0 to the horizon, for integrating the survival curve
    target: str

    def _expected(self, X: Table, after: Floats) -> Floats:
        """Return the expected outcome at the start, then given survival past each time."""
        reached = self.survival.survival(X, after).clip(1e-300) if after.size else after
        if self.target == "probability":
            chance = self.survival.survival(X, self.grid[None, -1:])
            return np.column_stack([chance, chance / reached])
        widths = np.diff(self.grid)
        chances = self.survival.survival(X, self.grid[None, :-1] + widths / 2)
        remaining = (chances * widths)[:, ::-1].cumsum(axis=1)[:, ::-1]
        row, cell = (
            np.arange(len(chances))[:, None],
            np.searchsorted(self.grid[1:-1], after, "right"),
        )
        later = remaining[row, cell] - chances[row, cell] * (after - self.grid[cell])
        return np.column_stack([remaining[:, 0], after + later / reached])

    def predict(self, X: Table) -> Floats:
        parts = (
            self._expected(take_rows(X, rows), np.zeros((1, 0))) for rows in _chunks(X.shape[0])
        )
        return np.concatenate([part[:, 0] for part in parts])

    def unbiased(self, for_censoring: Table, for_survival: Table, seen: FollowUp) -> Floats:
        """Return the outcomes, the least G that each used, and G just before the horizon."""
        results = np.empty((3, len(seen.time)))
        for rows in _chunks(len(seen.time)):
            part = seen.take(rows)
            time = np.minimum(part.time, part.horizon)
            n_passed = np.searchsorted(self.knots, time, side="right")
            shared = np.broadcast_to(
                [*self.knots, part.horizon], (len(rows), len(self.knots) + 1)
            )
            followed = self.censoring.survival(
                take_rows(for_censoring, rows),
                np.column_stack([shared, time]),
                just_before=True,
            )
            times = np.column_stack([np.tile(self.middles, (len(rows), 1)), time])
            expected = self._expected(take_rows(for_survival, rows), times)
            # A lost row's best guess takes the place of its outcome.
            expected, final = (
                expected[:, :-1],
                np.where(part.lost, expected[:, -1], part.outcome),
            )
            last = expected[np.arange(len(rows)), n_passed]
            surprises = np.column_stack([np.diff(expected), 0 * last, final - last])
            used = np.column_stack([shared <= time[:, None], np.ones(len(rows), bool)])
            used[:, -2] = False
            outcome = expected[:, 0] + (used * surprises / followed.clip(LEAST_CHANCE)).sum(
                axis=1
            )
            results[:, rows] = outcome, np.where(used, followed, 1).min(axis=1), followed[:, -2]
        return results


def _chunks(n_rows: int) -> list[Ints]:
    return [
        np.arange(k, min(k + ROWS_PER_CHUNK, n_rows)) for k in range(0, n_rows, ROWS_PER_CHUNK)
    ]


def fit_arm(
    learners: list[Learner], tables: list[Rows], seen: FollowUp, where: str
) -> ArmModel:
    """`learners` and `tables` are for censoring, then for survival."""
    models = []
    arguments = "censoring_estimator", "outcome_estimator"
    for k, (argument, learner, rows) in enumerate(
        zip(arguments, learners, tables, strict=True)
    ):
        with blame(argument, learner, where):
            models.append(fit_survival(learner, rows, Exits.of(seen, is_censoring=k == 0)))
    knots, middles = _landmarks(seen.time[seen.lost])
    grid = np.unique([0, *_landmarks(seen.time[seen.ended])[0], *middles, seen.horizon])
    return ArmModel(*models, knots, middles, grid, seen.target)  # type: ignore[call-arg]


def _fit_fold(
    learners: list[Learner],
    for_censoring: Rows,
    for_survival: Rows,
    seen: FollowUp,
    fold: Fold,
    arm: Bools,
    where: str,
) -> tuple[ArmModel, Floats, Floats]:
    train, own = np.flatnonzero(fold.train & arm), np.flatnonzero(fold.test & arm)
    tables = for_censoring, for_survival
    model = fit_arm(learners, [rows.take(train) for rows in tables], seen.take(train), where)
    with blame("censoring_estimator or outcome_estimator", learners[0], where):
        X_censoring, X_survival = (take_rows(rows.X, own) for rows in tables)
        means = model.predict(take_rows(for_survival.X, np.flatnonzero(fold.test)))
        return model, model.unbiased(X_censoring, X_survival, seen.take(own)), means


@dataclass(frozen=True)
class Uncensored:
    outcome: Floats
    means: Floats  # (arms, rows), by the survival models
    models: list[list[ArmModel]]  # by arm, then by fold
    doubts: list[str]


def cross_fit_censoring(
    source: RowSource, folds: list[Fold], learners: list[Learner], run: Runner
) -> Uncensored:
    study, seen = source.study, source.study.follow_up
    assert seen is not None
    tables = [source.rows(learner, study.outcome) for learner in learners]
    arms = {"control": ~study.treated & study.counted, "treated": study.treated & study.counted}
    tasks: list[Task] = [
        (
            _fit_fold,
            [
                learners,
                *tables,
                seen,
                fold,
                arm,
                f"cross-fitting fold {k} of {len(folds)}, {name} arm",
            ],
        )
        for k, fold in enumerate(folds, 1)
        for name, arm in arms.items()
    ]
    results, means = np.ones((3, study.n_rows)), np.empty((2, study.n_rows))
    models: list[list[ArmModel]] = [[], []]
    for i, (model, of_own_arm, predicted) in enumerate(run(tasks)):
        test, arm = folds[i // 2].test, [*arms.values()][i % 2]
        models[i % 2].append(model)
        results[:, test & arm], means[i % 2, test] = of_own_arm, predicted
    return Uncensored(results[0], means, models, _doubts(study, seen, arms, *results[1:]))


def _doubts(
    study: Study, seen: FollowUp, arms: dict[str, Bools], least: Floats, at_horizon: Floats
) -> list[str]:
    shares = {
        small: max(np.mean(at_horizon[arm] < small) for arm in arms.values())
        for small in SMALL_CHANCES
    }
    small = max(shares, key=lambda small: shares[small] / SMALL_CHANCES[small])
    n_raised = np.count_nonzero(least < LEAST_CHANCE)
    if shares[small] <= SMALL_CHANCES[small] and not n_raised:
        return []
    shorter = 0.75 * seen.horizon
    for arm in arms.values():
        sets = RiskSets(Exits.of(seen.take(arm), is_censoring=True), None)
        followed = np.exp(-sets.hazard_steps(np.ones(len(sets.order))).cumsum())
        shorter = sets.times[followed < AMPLE_CHANCE].min(initial=shorter)
    raised = f"; for {n_raised} rows it was raised to {LEAST_CHANCE:.1%}" * bool(n_raised)
    return [
        f"The chance of being still followed at horizon={seen.horizon:g} is under "
        f"{small:.0%} for {shares[small]:.0%} of one arm{raised}. The effect then rests on a "
        "few rows and on the outcome model, and the interval may be too short. Use a "
        f"shorter horizon, such as {shorter:.3g}."
    ]


def new_outcomes(study: Study, models: list[list[ArmModel]]) -> Floats:
    """Return the outcomes of rows outside the fit, from the fold models' mean."""
    assert study.follow_up is not None
    outcome = np.empty(study.n_rows)
    for arm, of_arm in zip((~study.treated, study.treated), models, strict=True):
        X, seen = take_rows(study.X, np.flatnonzero(arm)), study.follow_up.take(arm)
        with blame("censoring_estimator or outcome_estimator", of_arm[0], "the rows to score"):
            outcome[arm] = np.mean([model.unbiased(X, X, seen)[0] for model in of_arm], axis=0)
    return outcome
