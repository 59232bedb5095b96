"""Who is in a subgroup: the criteria that they meet, and how their covariates differ."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, nan
from typing import Literal

import numpy as np

SECONDS_PER_DAY = 86_400
Relation = Literal[
    "=", "!=", ">", "<=", "in", "not in", "between", "not between", "missing", "known"
]


@dataclass(frozen=True)
class Criterion:
    """One condition on one column. `str` gives it as a formula, such as `age > 50`."""

    column: str
    relation: Relation
    values: tuple[str, ...] = ()  # labels, a cut, or the two ends of a range
    or_missing: bool = False
    means_known: bool = False  # the labels are all that were seen, so it asks only for a value

    def __str__(self) -> str:
        column, relation, values = self.column, self.relation, self.values
        if relation in ("missing", "known"):
            return f"{column} is {relation}"
        if relation in ("between", "not between"):
            text = f"{relation.removesuffix('between')}{values[0]} < {column} <= {values[1]}"
        elif relation in ("in", "not in"):
            text = f"{column} {relation} {{{', '.join(values)}}}"
        else:
            text = f"{column} {relation} {values[0]}"
        return f"({text} or missing)" if self.or_missing else text


@dataclass(frozen=True)
class Criteria:
    """The members meet all of the criteria, or if `any_suffices` at least one."""

    each: tuple[Criterion, ...]
    any_suffices: bool = False

    def __str__(self) -> str:
        return (" or " if self.any_suffices else " and ").join(map(str, self.each))


@dataclass(frozen=True)
class Offer:
    """An arm for those who meet the criteria, or with None for all who are left."""

    arm: int
    criteria: Criteria | None


@dataclass(frozen=True)
class Trait:
    """A column's quantity, or the indicator of one of its levels or of a missing value."""

    column: str
    level: str | None = None
    is_missing: bool = False

    def __str__(self) -> str:
        if self.is_missing:
            return f"{self.column} is missing"
        return self.column if self.level is None else f"{self.column} = {self.level}"


@dataclass(frozen=True)
class Contrast:
    """A trait's mean, or share, inside and outside the subgroup."""

    name: str
    inside: float
    outside: float
    standardised_difference: float
    is_share: bool
    is_date: bool
    trait: Trait | None = None


@dataclass(frozen=True)
class Profile:
    """How the subgroup differs from the rest, and a short rule that comes close to it."""

    contrasts: list[Contrast]
    rule: str | None = None
    agreement: float = nan  # share of all rows on which the rule and the subgroup agree
    captured: float = nan  # share of the smaller side that the rule puts there
    rest_rule: str | None = None  # given where the rest is the smaller side
    kappa: float = nan  # the agreement beyond chance
    n_smaller: float = inf  # rows on the smaller side
    criteria: Criteria | None = None  # of `rule`


def as_date(days: float, with_time: bool = False) -> str:
    """Write days since 1970 as a date."""
    if not np.isfinite(days):
        return "nan"
    moment = np.datetime64(round(days * SECONDS_PER_DAY), "s")
    return str(moment if with_time and days % 1 else moment.astype("datetime64[D]"))
