"""A population whose true means are known, from which studies are drawn."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._inputs._arguments import check_choice, is_number
from .._inputs._arms import Arms
from .._inputs._column_roles import cost_roles, find_column
from .._inputs._outcomes import Outcome
from .._inputs._settings import Settings
from .._inputs._study import Given
from .._inputs._tables import as_frame_or_array, column, take_rows
from .._inputs._vectors import check_indexes, read_numbers, refuse_rows
from .._types import Floats, Table

OUTCOMES = ("numeric", "binary", "survival")


@dataclass(frozen=True)
class World:
    """People, with each one's mean outcome, chance or hazard under every arm."""

    X: Table
    levels: Floats  # (arms, rows)
    arms: Arms
    propensities: Floats  # (arms, rows)
    benefits: Floats  # (treated arms, rows): true, on the estimator's own terms
    outcome: str
    noise: float
    dropout: float
    horizon: float
    possible_effects: tuple[float, float]  # the range of a difference, net of cost

    @classmethod
    def read(
        cls,
        X: Table,
        control: ArrayLike,
        treated: ArrayLike,
        outcome: str,
        noise: float,
        dropout: float,
        settings: Settings,
    ) -> World:
        """Check the arguments of `plan_study`, also against the estimator's settings."""
        _check_outcome(outcome, noise, dropout, settings)
        check_indexes(X=X, control=control, treated=treated)
        n_rows = X.shape[0]
        levels = np.array(
            [*_columns(control, "control", n_rows)[:1], *_columns(treated, "treated", n_rows)]
        )
        if outcome == "binary":
            advice = 'With outcome="binary", give chances from 0 to 1.'
            refuse_rows(
                abs(levels - 0.5).max(axis=0) > 0.5,
                "control or treated",
                "impossible",
                advice,
            )
        if outcome == "survival":
            advice = 'With outcome="survival", give hazards: events for each unit of time.'
            refuse_rows(
                levels.min(axis=0) <= 0, "control or treated", "zero or negative", advice
            )
        arms, chances = _arms_of(settings, len(levels)), settings.propensity
        if isinstance(chances, str):
            chances = column(X, find_column(X, chances, "propensity"))
            if settings.population != "all":
                raise ValueError(
                    f"plan_study cannot take population={settings.population!r} with a column "
                    'of propensities. Use population="all", or give X only the people in '
                    "question."
                )
        if chances is None:
            chances = dict.fromkeys(arms.labels, 1 / len(levels))
        propensities = arms.read_propensities(chances, np.zeros(n_rows, int), "all")
        own_costs = {
            name: column(X, find_column(X, name, "cost"))
            for name in cost_roles(settings.cost).values()
        }
        means = _mean_outcomes(levels, settings) if outcome == "survival" else levels
        sign = -1 if settings.direction is False else 1
        costs = arms.read_costs(settings.cost, own_costs, n_rows)
        kind = settings.survival_target if outcome == "survival" else outcome
        reach = Outcome(kind, np.empty(0), horizon=settings.horizon).highest_mean
        least, most = sorted([sign * (-reach - costs.max()), sign * (reach - costs.min())])
        return cls(
            X=X,
            levels=levels,
            arms=arms,
            propensities=propensities,
            benefits=sign * (means[1:] - means[0]) - costs,
            outcome=outcome,
            noise=noise,
            dropout=dropout,
            horizon=settings.horizon,
            possible_effects=(least, most),
        )

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Table, Given]:
        """Return a study of so many people, who are drawn with replacement."""
        rows = rng.integers(self.X.shape[0], size=size)
        arm = np.sum(rng.random(size) > self.propensities[:-1, rows].cumsum(axis=0), axis=0)
        level, X, treatment = (
            self.levels[arm, rows],
            take_rows(self.X, rows),
            self.arms.as_array()[arm],
        )
        if self.outcome == "survival":
            time = rng.exponential(1 / level)
            leaving = np.full(size, np.inf)
            if self.dropout:
                leaving = rng.exponential(-self.horizon / np.log1p(-self.dropout), size)
            return X, Given(np.minimum(time, leaving), treatment, event=time <= leaving)
        y = (
            1.0 * (rng.random(size) < level)
            if self.outcome == "binary"
            else rng.normal(level, self.noise)
        )
        return X, Given(np.where(rng.random(size) < self.dropout, np.nan, y), treatment)


def _check_outcome(outcome: str, noise: float, dropout: float, settings: Settings) -> None:
    check_choice("outcome", outcome, OUTCOMES)
    if not is_number(noise) or not 0 < noise < np.inf:
        raise ValueError(
            f"noise must be a positive standard deviation, such as 1.0; got {noise!r}."
        )
    if not is_number(dropout) or not 0 <= dropout < 1:
        raise ValueError(f"dropout must be a share in [0, 1), such as 0.1; got {dropout!r}.")
    if outcome == "survival" and not is_number(settings.horizon):
        raise ValueError(
            'outcome="survival" needs an estimator whose horizon is a number, in the unit of '
            f"time of the hazards; got horizon={settings.horizon!r}."
        )
    if outcome != "survival" and settings.horizon is not None:
        raise ValueError(
            f"The estimator has a horizon, but outcome={outcome!r}. Pass hazards with "
            'outcome="survival", or leave the horizon out.'
        )


def _columns(values: Any, name: str, n_rows: int) -> list[Floats]:
    """Read one number for everyone, one for each row, or a column of them for each arm."""
    if is_number(values):
        values = np.full(n_rows, values)
    table = as_frame_or_array(values, name)
    if name == "treated" and len(table.shape) == 2:
        return [read_numbers(column(table, j), name, n_rows) for j in range(table.shape[1])]
    return [read_numbers(table, name, n_rows)]


def _arms_of(settings: Settings, n_arms: int) -> Arms:
    """Label the arms as the estimator's settings do, or else from 0."""
    by_arm = [
        given for given in (settings.propensity, settings.cost) if isinstance(given, Mapping)
    ]
    control = 0 if settings.control is None else settings.control
    treated = sorted({label for given in by_arm for label in given} - {control}, key=str)
    if len(treated) == n_arms - 1:
        return Arms((control, *treated))
    if control == 0:
        return Arms(tuple(range(n_arms)))
    if isinstance(control, str):
        return Arms((control, *(f"{control}, treated {a:03}" for a in range(1, n_arms))))
    return Arms((control, *(control + a for a in range(1, n_arms))))


def _mean_outcomes(hazards: Floats, settings: Settings) -> Floats:
    """Return the survival target of people with constant hazards."""
    risks = -np.expm1(-hazards * settings.horizon)
    return {
        "restricted_mean": risks / hazards,
        "probability": 1 - risks,
        "risk": risks,
        "time_lost": settings.horizon - risks / hazards,
    }[settings.survival_target]


def lead_attained(
    members: Floats, benefits: Floats, best_benefits: Floats | None = None
) -> float:
    """Return a subgroup's true lead over everyone, as a share of the best one's of that size.

    With several arms, `benefits` are those of the arms that the model gives, and
    `best_benefits` those of each person's truly best arm.
    """
    best = np.sort(benefits if best_benefits is None else best_benefits)[::-1]
    size, overall = int(members.sum()), benefits.mean()
    if best[0] - overall <= 1e-12 * abs(best).max():  # one effect for everyone
        return np.nan
    if size in (0, len(members)):
        return 0.0
    return float((members @ benefits / size - overall) / (best[:size].mean() - overall))
