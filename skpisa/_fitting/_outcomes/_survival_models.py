"""Three ways to model the chance of staying beyond a time, behind one method.

`CoxModel` is the default. `StepFunctions` wraps a scikit-survival model, and `PeriodHazards`
turns any classifier into a survival model. Each has `survival(X, times, just_before)`, which
takes times of shape (rows or 1, m), and returns the chances with shape (rows, m).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from sklearn.pipeline import Pipeline

from ..._inputs._settings import may_offer
from ..._inputs._tables import take_rows, with_column
from ..._types import Floats, Ints, Learner, Matrix, Table
from .._defaults._encoding import N_RANKS, DesignMatrix, Encoder, TakesDesign
from .._defaults._shrinkage import (
    coefficient_variance,
    fit_penalised,
    linear_score,
    penalties_for,
    redundancy,
)
from .._learning._calls import fit_learner, predict_mean
from .._learning._copies import transformed
from .._rows import TrainingRows
from ._risk_sets import Exits, RiskSets

LINE_LIMIT, SCORE_LIMIT = 3.0, 8.0
COX_PENALTIES = (1.0, 1e6)
N_PERIODS = 12
HAZARD_RANGE = (1e-4, 0.999)
CURVE_CELLS_PER_CHUNK = 2 * 10**6


class SurvivalModel(Protocol):
    def survival(self, X: Table, times: Floats, just_before: bool = False) -> Floats:
        """Return each row's chance of staying beyond each time, or until just before it."""


class DefaultHazard(TakesDesign):
    """Asks for the default model, `CoxModel`."""


def is_survival_model(learner: Learner) -> bool:
    """Tell if a learner predicts survival curves, also inside a pipeline or a search."""
    while isinstance(learner, Pipeline):
        learner = learner[-1]
    inner = getattr(learner, "estimator", None)
    is_search = inner is not None and hasattr(learner, "refit")
    return (
        is_survival_model(inner)
        if is_search
        else may_offer(learner, "predict_survival_function")
    )


def fit_survival(learner: Learner, rows: TrainingRows, exits: Exits) -> SurvivalModel:
    """Fit the kind of survival model that suits the learner."""
    if not exits.happened.any():
        return NoExits()
    if isinstance(learner, DefaultHazard):
        return CoxModel.fit(rows, exits)
    if is_survival_model(learner):
        return StepFunctions.fit(learner, rows, exits)
    return PeriodHazards.fit(learner, rows, exits)


def _n_passed(exit_times: Floats, times: Floats, just_before: bool) -> Ints:
    return np.searchsorted(exit_times, times, side="left" if just_before else "right")


class NoExits:
    """The model of a cause by which nobody left, so that everyone stays."""

    def survival(self, X: Table, times: Floats, just_before: bool = False) -> Floats:
        return np.ones((X.shape[0], times.shape[1]))


@dataclass(frozen=True)
class CoxModel:
    """Proportional hazards in lines, bends and levels, each shrunk as far as the data say.

    Covariates that tell nothing leave the Kaplan-Meier curve. Each arm is fitted alone, since
    a prognosis shared between the arms shortens the interval by at most 1%.
    """

    encoder: Encoder
    coefficients: Floats
    times: Floats
    hazard: Floats  # cumulative, from 0

    @classmethod
    def fit(cls, rows: TrainingRows, exits: Exits) -> CoxModel:
        """Fit the penalised partial likelihood, and then the baseline hazard."""
        sets = RiskSets(exits, rows.weights)
        rows = rows.take(sets.order)
        blocks = _cox_blocks(rows.X)
        scores = -sets.cox_loss(np.zeros(len(rows.target)))[1]
        information = (sets.weights * exits.happened[sets.order] - scores).clip(min=0)
        families = [np.zeros(block.shape[1], int) for block in blocks[:2]]
        variance = np.concatenate(
            [
                coefficient_variance(block, family, scores, information, rows.clusters)
                / redundancy(block, information)
                for block, family in zip(
                    blocks, [*families, rows.X.encoder.families], strict=False
                )
            ]
        )
        coefficients: Floats = np.zeros(len(variance))
        if variance.any():
            penalties = penalties_for(variance, 1.0, *COX_PENALTIES)
            coefficients = fit_penalised(sets.cox_loss, blocks, penalties, information)
        steps = sets.hazard_steps(_risk(blocks, coefficients))
        return cls(rows.X.encoder, coefficients, sets.times, np.append(0, steps.cumsum()))

    def survival(self, X: Table, times: Floats, just_before: bool = False) -> Floats:
        risk = _risk(_cox_blocks(self.encoder.transform(X)), self.coefficients)
        return np.exp(-risk[:, None] * self.hazard[_n_passed(self.times, times, just_before)])


def _cox_blocks(X: DesignMatrix) -> list[Matrix]:
    """Return the features: clipped lines, a parabola in each rank, and indicators."""
    bend = np.linspace(-1, 1, N_RANKS) ** 2
    blocks = [
        X.lines.clip(-LINE_LIMIT, LINE_LIMIT),
        ((bend - bend.mean()) / bend.std())[X.ranks],
    ]
    return blocks if X.indicators is None else [*blocks, X.indicators]


def _risk(blocks: list[Matrix], coefficients: Floats) -> Floats:
    return np.exp(linear_score(blocks, coefficients).clip(-SCORE_LIMIT, SCORE_LIMIT))


@dataclass(frozen=True)
class PeriodHazards:
    """A classifier of leaving in each period, which it sees as a last column, "period".

    It says how the rows' risks compare. The level, and the course within a period, come
    from the observed exits, so coarse periods and a poorly calibrated classifier do no harm.
    """

    classifier: Learner
    ends: Ints  # the number of exit times up to each period's end
    times: Floats
    hazard: Floats

    @classmethod
    def fit(cls, learner: Learner, rows: TrainingRows, exits: Exits) -> PeriodHazards:
        """Fit the classifier to one record for each row and period at risk."""
        sets = RiskSets(exits, rows.weights)
        n_times = len(sets.times)
        ends = np.unique(np.ceil(np.linspace(0, n_times, N_PERIODS + 1)[1:]).astype(int))
        periods = list(zip([0, *ends[:-1]], ends, strict=True))
        at_risk, leaves = [], []
        for start, end in periods:
            first, middle, last = sets.times[[start, (start + end - 1) // 2, end - 1]]
            inside = exits.happened & (first <= exits.time) & (exits.time <= last)
            at_risk.append(np.flatnonzero(inside | exits.at_risk(middle)))
            leaves.append(inside[at_risk[-1]])
        stacked = rows.take(np.concatenate(at_risk))
        period = np.repeat(np.arange(len(ends)) / len(ends), [*map(len, at_risk)])
        X = with_column(stacked.X, "period", period)
        classifier = fit_learner(
            learner, replace(stacked, X=X, target=np.concatenate(leaves).astype(int))
        )

        risks = _period_risks(classifier, rows.X, len(ends))[sets.order]
        steps = [sets.hazard_steps(risks[:, k])[slice(*span)] for k, span in enumerate(periods)]
        return cls(classifier, ends, sets.times, np.append(0, np.concatenate(steps).cumsum()))

    def survival(self, X: Table, times: Floats, just_before: bool = False) -> Floats:
        risks = _period_risks(self.classifier, X, len(self.ends))
        passed = _n_passed(self.times, times, just_before)
        period = np.searchsorted(self.ends, passed)
        at_end = (risks * np.diff(self.hazard[self.ends], prepend=0)).cumsum(axis=1)
        row = np.arange(len(risks))[:, None]
        still_to_come = self.hazard[self.ends[period]] - self.hazard[passed]
        return np.exp(risks[row, period] * still_to_come - at_end[row, period])


def _period_risks(classifier: Learner, X: Table, n_periods: int) -> Floats:
    """Return each row's cumulative hazard in each period, -log(1 - p), as (rows, periods)."""
    tables = (
        with_column(X, "period", np.full(X.shape[0], k / n_periods)) for k in range(n_periods)
    )
    chances = np.column_stack([predict_mean(classifier, table) for table in tables])
    return -np.log1p(-chances.clip(*HAZARD_RANGE))


@dataclass(frozen=True)
class StepFunctions:
    """A model with scikit-survival's interface."""

    model: Learner
    delay: float  # of the exits, which puts them after those that go first at a tie
    n_times: int

    @classmethod
    def fit(cls, learner: Learner, rows: TrainingRows, exits: Exits) -> StepFunctions:
        times = np.unique(exits.time)
        delay = exits.goes_first.any() * np.diff(times).min(initial=2e-9 * (times[-1] or 1)) / 2
        y = np.zeros(len(exits.time), [("event", bool), ("time", float)])
        y["event"], y["time"] = exits.happened, exits.time + delay * ~exits.goes_first
        return cls(fit_learner(learner, replace(rows, target=y)), delay, len(times))  # type: ignore[arg-type]

    def survival(self, X: Table, times: Floats, just_before: bool = False) -> Floats:
        times = np.nextafter(times, -np.inf) if just_before else times + self.delay
        times = np.broadcast_to(times, (X.shape[0], times.shape[1]))
        chances, size = np.empty(times.shape), CURVE_CELLS_PER_CHUNK // self.n_times + 1
        for start in range(0, len(times), size):
            rows = np.arange(start, min(start + size, len(times)))
            for row, curve in zip(rows, _curves(self.model, take_rows(X, rows)), strict=True):
                # A curve raises after its last time, and is not 1 before its first.
                first, last = curve.x[0], curve.x[-1]
                chances[row] = np.where(
                    times[row] < first, 1, curve(times[row].clip(first, last))
                )
        if not np.isfinite(chances).all():
            raise ValueError("it predicted a chance of survival that is NaN or infinite.")
        return chances


def _curves(model: Learner, X: Table) -> Any:
    if isinstance(model, Pipeline):
        return _curves(model[-1], transformed(model[:-1], X) if len(model) > 1 else X)
    if hasattr(model, "best_estimator_"):
        return _curves(model.best_estimator_, X)
    return model.predict_survival_function(X)
