"""A population whose true means are known, from which studies are drawn."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._inputs._amount_reader import read_cost_columns
from .._inputs._arguments import check_choice, is_number
from .._inputs._arms import Arms, by_label
from .._inputs._column_roles import cost_roles, find_column
from .._inputs._outcomes import Outcome
from .._inputs._settings import Settings
from .._inputs._study import Given
from .._inputs._tables import column, column_labels, take_rows
from .._inputs._vectors import check_indexes, columns_of, read_numbers, refuse_rows
from .._types import Floats, Table
from .._warnings import Diagnostic, warn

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
        arms, of_treated = _treated_arms(treated, settings)
        levels = np.array(
            [
                _level(control, "control", n_rows),
                *(_level(v, "treated", n_rows) for v in of_treated),
            ]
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
        chances = settings.propensity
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
        costs = arms.read_costs(settings.cost, read_cost_columns(own_costs)[0])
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
            (rng.random(size) < level).astype(float)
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


def _level(values: Any, name: str, n_rows: int) -> Floats:
    """Read one number for everyone, or one for each row."""
    return read_numbers(
        np.full(n_rows, values) if np.ndim(values) == 0 else values, name, n_rows
    )


def _treated_arms(treated: Any, settings: Settings) -> tuple[Arms, list[Any]]:
    """Return the arms, and each treated one's column of `treated`, by name if it has one."""
    if isinstance(treated, Mapping):
        names, columns = [*treated], [*treated.values()]
    else:
        names, columns = column_labels(treated) or [], columns_of(treated, "treated")
        if len(columns) == 1 or names == [*range(len(columns))]:  # default labels name nothing
            names = []
    in_settings = [
        label
        for given in (settings.propensity, settings.cost)
        if isinstance(given, Mapping)
        for label in given
    ]
    arms = _arms_of(in_settings, settings.control, len(columns))
    if settings.control is not None and any(name == settings.control for name in names):
        raise ValueError(
            f"treated names the control arm, {settings.control!r}. Pass that one as control."
        )
    if not names and (
        unknown := by_label(dict.fromkeys(in_settings), arms.labels).keys() - {*arms.labels}
    ):
        raise ValueError(
            f"The estimator's propensity or cost names the arm {unknown.pop()!r}, but not all "
            f"{len(columns)} treated arms. Pass treated as a dict by arm."
        )
    if not (names and in_settings):  # no name could be mismatched
        return arms, columns
    by_arm = by_label(dict(zip(names, columns, strict=True)), tuple(dict.fromkeys(in_settings)))
    mismatch = (
        f"treated is named {names}, but the estimator's propensity or cost names the arms "
        f"{list(dict.fromkeys(in_settings))}."
    )
    if not isinstance(treated, Mapping) and not by_arm.keys() & {*in_settings, *arms.treated}:
        advice = f"Its columns were taken as {list(arms.treated)}. Name them after the arms."
        warn([Diagnostic("unmatched_index", f"{mismatch} {advice}")])
        return arms, columns
    arms = _arms_of([*in_settings, *by_arm], settings.control, len(columns))
    if by_arm.keys() != set(arms.treated):
        raise ValueError(
            f"{mismatch} Name a column after each treated arm, or pass an array with the arms "
            "in sorted order."
        )
    return arms, [by_arm[label] for label in arms.treated]


def _arms_of(named: list[Any], control: Any, n_treated: int) -> Arms:
    """Return the arms as `fit` orders them. Unless all are `named`, invent the labels."""
    control = tuple(control) if isinstance(control, list) else control
    if control is None and len(set(named)) <= n_treated:
        control = 0
    labels = (
        dict.fromkeys(named)
        if control is None
        else by_label(dict.fromkeys(named), (control,)) | {control: None}
    )
    if len(labels) == n_treated + 1:
        return Arms.find(np.fromiter(labels, object), control, ())
    control, numbers = 0 if control is None else control, range(1, n_treated + 1)
    if is_number(control):
        return Arms((control, *(control + a for a in numbers)))
    names = [f"treated {a:03}" for a in numbers]
    if isinstance(control, tuple):
        return Arms((control, *((name,) * len(control) for name in names)))
    return Arms((control, *names))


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
