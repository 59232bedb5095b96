"""Describe who is in a subgroup: covariates inside and outside, and a short rule."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._inputs._column_kinds import find_kind
from ..._inputs._tables import is_categorical, shown_column
from ..._inputs._values import as_labels
from ..._types import Bools, Floats, Table
from ._short_rule import Criteria, short_rule

MAX_CATEGORIES = 20
MAX_RULE_COLUMNS = 30  # those that differ most are the candidates


@dataclass(frozen=True)
class Term:
    """A number, or the indicator of a category or of a missing value."""

    name: str
    values: Floats
    is_date: bool = False


@dataclass(frozen=True)
class Contrast:
    name: str
    inside: float
    outside: float
    standardised_difference: float
    is_share: bool
    is_date: bool


@dataclass(frozen=True)
class Profile:
    contrasts: list[Contrast]
    rule: str | None
    agreement: float  # share of all rows on which the rule and the subgroup agree
    captured: float  # share of the smaller side that the rule puts there
    rest_rule: str | None = None  # given where the rest is the smaller side
    kappa: float = np.nan  # the agreement beyond chance
    n_smaller: float = np.inf  # rows on the smaller side
    criteria: Criteria | None = None  # of `rule`


def describe(X: Table, names: list[str], members: Bools, weights: Floats) -> Profile | None:
    """Return None if all rows lie on one side."""
    n_smaller = int(min(np.count_nonzero(weights * side) for side in (members, ~members)))
    if not n_smaller:
        return None
    X = X.tocsc() if sparse.issparse(X) else X
    inside, outside = weights * members, weights * ~members
    with np.errstate(divide="ignore", invalid="ignore"):
        # Terms are built one at a time, so that a wide X is never held densely.
        found = [
            (j, _contrast(term, inside, outside))
            for j, name in enumerate(names)
            for term in terms_of(X, j, name)
        ]
    found.sort(key=lambda pair: -np.nan_to_num(abs(pair[1].standardised_difference)))
    columns = sorted(list(dict.fromkeys(j for j, _ in found))[:MAX_RULE_COLUMNS])
    contrasts = [contrast for _, contrast in found]
    if (rule := short_rule(X, {j: names[j] for j in columns}, members, weights)) is None:
        return Profile(contrasts, None, np.nan, np.nan, n_smaller=n_smaller)
    return Profile(contrasts, **rule._asdict(), n_smaller=n_smaller)


def terms_of(X: Table, position: int, name: str) -> Iterator[Term]:
    values = shown_column(X, position)
    kind = find_kind(values, is_categorical(X, position))
    if not kind.is_quantity:
        levels, codes = as_labels(values)
        texts = np.array(levels, object)[codes]
        for text, n_rows in Counter(texts).most_common(MAX_CATEGORIES):
            if n_rows > 1:  # an identifier describes no group
                yield Term(f"{name} = {text}", (texts == text) * 1.0)
        return
    numbers = kind.numbers(values)
    known = np.isfinite(numbers)
    if known.any():
        yield Term(name, np.where(known, numbers, np.nan), is_date=kind.is_date)
    if not known.all():
        yield Term(f"{name} is missing", ~known * 1.0)


def _contrast(term: Term, inside: Floats, outside: Floats) -> Contrast:
    known = ~np.isnan(term.values)
    values = term.values[known]
    means, variances = [], []
    for weights in (inside[known], outside[known]):
        means.append(weights @ values / weights.sum())
        variances.append(weights @ (values - means[-1]) ** 2 / weights.sum())
    difference = (means[0] - means[1]) / np.sqrt(np.mean(variances)) if np.ptp(values) else 0.0
    is_share = bool(np.all((values == 0) | (values == 1)))
    return Contrast(term.name, means[0], means[1], difference, is_share, term.is_date)
