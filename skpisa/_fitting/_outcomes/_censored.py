"""Replace a censored outcome by one whose mean is the same, with cross-fitted models.

The outcome f is a function of the time T to the event, such as min(T, horizon). Write G(t) for
the chance of being still followed at t, and Q(t) for the mean of f among those who are free of
events at t. The augmented IPCW outcome (Rubin and van der Laan, 2007) can be written as

    U = Q(0) + the sum, over the row's follow-up, of each change in Q divided by G.

The last change is to f itself, if that is seen. If G is right, the weights make up for those
who were censored. If Q is right, each change has mean zero. So U is unbiased if either is.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._inputs._event_labels import CENSORED, COMPETING, EVENT
from ..._inputs._outcomes import Outcome, target_value
from ..._inputs._study import Study
from ..._inputs._tables import take_rows
from ..._types import Bools, Floats, Ints, Learner, Table
from ..._warnings import Diagnostic
from .._cross_fitting import FoldModels, named_folds
from .._folds import Fold
from .._learning._calls import error_context
from .._learning._roles import Learners
from .._parallel import Runner, Task
from .._rows import TrainingRows
from ._risk_sets import Exits, RiskSets
from ._stratum_weights import follow_up_factors
from ._survival_models import NoExits, SurvivalModel, fit_survival

MAX_EXACT_TIMES, N_COARSE_TIMES = 64, 32
ROWS_PER_CHUNK = 4000
LEAST_CHANCE, AMPLE_CHANCE = 0.001, 0.2  # of being still followed
SMALL_CHANCES = {0.05: 1 / 3, 0.01: 0.15}  # and the share of an arm that may fall below each
BOTH_LEARNERS = "censoring_estimator or outcome_estimator"


class Uncensored(NamedTuple):
    """A time to an event, made into an ordinary outcome."""

    outcome: Floats  # U, of shape (rows,)
    means: Floats  # its predictions, of shape (arms, rows)
    observation_weights: Floats  # 1 / G where the outcome is known, and 0 elsewhere
    models: FoldModels
    diagnostics: list[Diagnostic]


def _runs(times: Floats) -> tuple[Floats, Floats]:
    """Cut the times into runs of about as many rows, and return each run's first and middle.

    A time that many rows share is a run of its own.
    """
    times, distinct = np.sort(times), np.unique(times)
    if len(distinct) <= MAX_EXACT_TIMES:
        return distinct, distinct
    marks = times[np.arange(N_COARSE_TIMES) * len(times) // N_COARSE_TIMES]
    first, after = times.searchsorted(marks), times.searchsorted(marks, side="right")
    is_shared = after - first > len(times) / N_COARSE_TIMES / 2
    edges = np.unique([*first, *after[is_shared], len(times)])
    return times[edges[:-1]], times[(edges[:-1] + edges[1:]) // 2]


@dataclass(frozen=True)
class ArmModel:
    """One arm's models of censoring, G, and of the events, which give Q(t) = E[f | T > t].

    Q is held constant from one knot to the next. The sum over censoring times then
    telescopes, so a row needs G only at the knots and at its own time.
    """

    censoring: SurvivalModel
    event: SurvivalModel
    competing: SurvivalModel
    knots: Floats
    middles: Floats  # where Q is taken for each knot
    grid: Floats  # the ends of the cells of time, up to the horizon
    if_event: Floats  # the outcome after an event in each cell
    if_none: float

    def _expected(self, X: Table) -> Floats:
        """Return Q at the start and after each cell, of shape (1 + cells, rows).

        Each step back in time takes a weighted mean of outcomes, so Q stays in their range.
        """
        spared, spared_others = (_stays(m, X, self.grid) for m in (self.event, self.competing))
        expected = np.full((len(self.grid) + 1, X.shape[0]), self.if_none)
        for cell in reversed(range(len(self.grid))):
            later = self.if_none + spared_others[cell] * (expected[cell + 1] - self.if_none)
            expected[cell] = self.if_event[cell] + spared[cell] * (later - self.if_event[cell])
        return expected

    def predict(self, X: Table) -> Floats:
        """Return Q(0), which is each row's expected outcome in this arm."""
        return np.concatenate([self._expected(take_rows(X, r))[0] for r in _chunks(X.shape[0])])

    def _followed(self, X: Table, seen: Outcome) -> Floats:
        """Return G just before each knot, the horizon, and the row's own time."""
        marks = np.tile([*self.knots, seen.horizon], (len(seen.values), 1))
        return self.censoring.survival(X, np.column_stack([marks, seen.time]), just_before=True)

    def stratum_factors(self, rows: TrainingRows, seen: Outcome, strata: Ints) -> Floats:
        """Return the factors that calibrate 1 / G within the strata, from all of one arm."""
        followed = np.concatenate(
            [self._followed(take_rows(rows.X, r), seen.take(r)) for r in _chunks(len(strata))]
        )
        weights = np.ones(len(strata)) if rows.weights is None else rows.weights
        marks = np.append(self.knots, seen.horizon)
        return follow_up_factors(seen, marks, 1 / followed.clip(LEAST_CHANCE), strata, weights)

    def unbiased(
        self,
        for_censoring: Table,
        for_events: Table,
        seen: Outcome,
        factors: Floats | None = None,
    ) -> Floats:
        """Return an array of shape (3, rows): U, the least G that a row used, and G at the
        horizon.

        The two tables hold the same rows, as each model takes them. `factors` calibrate 1 / G
        within the strata.
        """
        results = np.empty((3, len(seen.values)))
        for rows in _chunks(len(seen.values)):
            part, expected = seen.take(rows), self._expected(take_rows(for_events, rows)).T
            followed = self._followed(take_rows(for_censoring, rows), part)
            if factors is not None:
                last = np.append(self.knots, seen.horizon).searchsorted(part.time, side="right")
                followed /= np.column_stack([factors[rows, 1:], factors[rows, last]])
            weights = 1 / followed.clip(LEAST_CHANCE)

            at_knots = expected[:, [0, *(1 + self.grid.searchsorted(self.middles))]]
            has_passed, own = self.knots <= part.time[:, None], np.arange(len(rows))
            final = at_last_knot = at_knots[own, has_passed.sum(axis=1)]
            if np.array_equal(self.knots, self.middles):  # a new row may leave between knots
                final = expected[own, self.grid.searchsorted(part.time, side="right")]
            known = target_value(part.kind, part.horizon, part.time, part.events)
            corrections = (has_passed * np.diff(at_knots) * weights[:, :-2]).sum(axis=1)
            corrections += (np.where(part.unknown, final, known) - at_last_knot) * weights[
                :, -1
            ]
            results[:, rows] = expected[:, 0] + corrections, followed[:, -1], followed[:, -2]
        return results


def _stays(model: SurvivalModel, X: Table, grid: Floats) -> Floats:
    """Return the chance of getting through each cell, for a row that reaches it."""
    if isinstance(model, NoExits):
        return np.ones((len(grid), 1))
    after = np.ascontiguousarray(model.survival(X, grid[None]).T)
    after[1:] /= after[:-1].clip(min=1e-300)
    return after.clip(0, 1)


def _chunks(n_rows: int) -> list[Ints]:
    return [
        np.arange(k, min(k + ROWS_PER_CHUNK, n_rows)) for k in range(0, n_rows, ROWS_PER_CHUNK)
    ]


def fit_arm(
    learners: list[Learner], tables: list[TrainingRows], seen: Outcome, where: str
) -> ArmModel:
    """Fit one arm's models of censoring, of the event and of any competing events.

    `learners` and `tables` each hold two entries: for censoring, and then for the events.
    """
    with error_context("censoring_estimator", learners[0], where):
        censoring = fit_survival(learners[0], tables[0], Exits.of(seen, CENSORED))
    with error_context("outcome_estimator", learners[1], where):
        event, competing = (
            fit_survival(learners[1], tables[1], Exits.of(seen, c)) for c in (EVENT, COMPETING)
        )
    knots, middles = _runs(seen.time[seen.unknown])
    event_times = seen.time[seen.ended_by(EVENT)]
    marks = _runs(seen.time[seen.ended_by(EVENT) | seen.ended_by(COMPETING)])[1]
    grid = np.unique([*marks, *middles, seen.horizon])
    cell = grid.searchsorted(event_times)
    typical = np.bincount(cell, event_times, len(grid)) / np.bincount(
        cell, None, len(grid)
    ).clip(1)
    if_event = target_value(seen.kind, seen.horizon, typical, np.ones(len(grid)))
    if_none = float(target_value(seen.kind, seen.horizon, seen.horizon, 0))
    return ArmModel(censoring, event, competing, knots, middles, grid, if_event, if_none)


def _fit_fold(
    learners: list[Learner],
    for_censoring: TrainingRows,
    for_events: TrainingRows,
    seen: Outcome,
    strata: Ints | None,
    fold: Fold,
    arm: Bools,
    where: str,
) -> tuple[ArmModel, Floats, Floats]:
    """Return one arm's model, its `unbiased` for its own test rows, and all test rows' Q(0)."""
    train, own = np.flatnonzero(fold.train & arm), np.flatnonzero(fold.test & arm)
    tables = for_censoring, for_events
    model = fit_arm(learners, [rows.take(train) for rows in tables], seen.take(train), where)
    with error_context(BOTH_LEARNERS, learners[0], where):
        X_censoring, X_events = (take_rows(rows.X, own) for rows in tables)
        means = model.predict(take_rows(for_events.X, np.flatnonzero(fold.test)))
        factors = None
        if strata is not None:
            of_arm = for_censoring.take(arm), seen.take(arm), strata[arm]
            factors = model.stratum_factors(*of_arm)[fold.test[arm]]
        return model, model.unbiased(X_censoring, X_events, seen.take(own), factors), means


def cross_fit_censoring(
    study: Study, learners: Learners, folds: list[Fold], run: Runner
) -> Uncensored:
    """Return U and its predictions under each arm, from models of the other folds."""
    roles = [role for role in (learners.censoring, learners.events) if role]
    shared = [[role.learner for role in roles], *(role.rows for role in roles), study.outcome]
    arms = study.rows_by_arm
    tasks: list[Task] = [
        (_fit_fold, [*shared, study.large_strata, fold, rows, where])
        for a, rows in enumerate(arms)
        for fold, where in named_folds(folds, study.arm_name(a))
    ]
    results, means = np.ones((3, study.n_rows)), np.empty((len(arms), study.n_rows))
    models: FoldModels = [[] for _ in arms]
    for k, (model, of_own_arm, predicted) in enumerate(run(tasks)):
        a, test = k // len(folds), folds[k % len(folds)].test
        models[a].append(model)
        results[:, test & arms[a]], means[a, test] = of_own_arm, predicted
    return Uncensored(
        results[0],
        means,
        ~study.outcome.unknown / results[1].clip(LEAST_CHANCE),
        models,
        _diagnose(study.outcome, arms, *results[1:]),
    )


def _diagnose(
    seen: Outcome, arms: list[Bools], least: Floats, at_horizon: Floats
) -> list[Diagnostic]:
    """Warn where few people are still followed at the horizon, and suggest a shorter one."""
    shares = {
        small: max(np.mean(at_horizon[arm] < small) for arm in arms) for small in SMALL_CHANCES
    }
    small = max(shares, key=lambda small: shares[small] / SMALL_CHANCES[small])
    n_raised = np.count_nonzero(least < LEAST_CHANCE)
    if shares[small] <= SMALL_CHANCES[small] and not n_raised:
        return []
    shorter = 0.75 * seen.horizon
    for arm in arms:
        sets = RiskSets(Exits.of(seen.take(arm), CENSORED), None)
        followed = np.exp(-sets.hazard_steps(np.ones(len(sets.order))).cumsum())
        shorter = sets.times[followed < AMPLE_CHANCE].min(initial=shorter)
    raised = f"; for {n_raised} rows it was raised to {LEAST_CHANCE:.1%}" if n_raised else ""
    message = (
        f"The chance of being still followed at horizon={seen.horizon:g} is under "
        f"{small:.0%} for {shares[small]:.0%} of one arm{raised}. The effect then rests on a "
        "few rows and on the outcome model, and the interval may be too short. Use a "
        f"shorter horizon, such as {shorter:.3g}."
    )
    return [Diagnostic("rarely_observed", message)]


def new_uncensored(study: Study, models: FoldModels) -> Floats:
    """Return U for rows outside the fit, from the fold models' mean."""
    outcome = np.empty(study.n_rows)
    for a, of_arm in enumerate(models):
        rows = np.flatnonzero(study.arm == a)
        X, seen = take_rows(study.X, rows), study.outcome.take(rows)
        weights, by_model = None if study.weights is None else study.weights[rows], []
        with error_context(BOTH_LEARNERS, of_arm[0], "the rows to score"):
            for model in of_arm:
                if isinstance(model, ArmModel) and study.large_strata is not None and len(rows):
                    own = TrainingRows(X, seen.values, study.arm[rows], weights)
                    factors = model.stratum_factors(own, seen, study.large_strata[rows])
                    by_model.append(model.unbiased(X, X, seen, factors)[0])
                else:  # which the models of an early release can do too
                    by_model.append(model.unbiased(X, X, seen)[0])
        outcome[rows] = np.mean(by_model, axis=0)
    return outcome
