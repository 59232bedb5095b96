"""Describe who is in a subgroup: covariates inside and outside, and a short rule."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import sparse

from ..._analysis._short_rule import short_rule
from ..._evidence._sample import Sample
from ..._inputs._column_kinds import find_kind
from ..._inputs._tables import is_categorical, shown_column
from ..._inputs._values import MISSING_LABEL, as_labels
from ..._types import Bools, Floats, Ints, Table
from ...results._criteria import Contrast, Profile, Trait
from ...results._report import Baseline, BaselineLine

MAX_CATEGORIES = 20
MAX_BASELINE_LINES = 60
MAX_RULE_COLUMNS = 30  # those that differ most are the candidates


@dataclass(frozen=True)
class Term:
    """A number, or the indicator of a category or of a missing value."""

    trait: Trait
    values: Floats
    is_date: bool = False


@dataclass(frozen=True)
class People:
    """Rows to describe."""

    X: Table
    names: list[str]
    weights: Floats
    reach: Callable[[float], Bools]  # tells which rows' predicted benefits reach a threshold
    positions: Ints | None  # among the rows of `fit`; None if these are others


def describe(X: Table, names: list[str], members: Bools, weights: Floats) -> Profile | None:
    """Compare the members with the other rows, or return None if all lie on one side."""
    n_smaller = int(min(np.count_nonzero(weights * side) for side in (members, ~members)))
    if not n_smaller:
        return None
    X = X.tocsc() if sparse.issparse(X) else X
    inside, outside = weights * members, weights * ~members
    with np.errstate(divide="ignore", invalid="ignore"):
        # Terms are built one at a time, so that a wide X is never held densely.
        by_column = [
            (j, _contrast(term, inside, outside))
            for j, name in enumerate(names)
            for term in terms_of(X, j, name)
        ]
    by_column.sort(key=lambda pair: -np.nan_to_num(abs(pair[1].standardised_difference)))
    columns = sorted(list(dict.fromkeys(j for j, _ in by_column))[:MAX_RULE_COLUMNS])
    contrasts = [contrast for _, contrast in by_column]
    if (rule := short_rule(X, {j: names[j] for j in columns}, members, weights)) is None:
        return Profile(contrasts, n_smaller=n_smaller)
    return Profile(contrasts, **rule._asdict(), n_smaller=n_smaller)


def terms_of(X: Table, position: int, name: str) -> Iterator[Term]:
    """Yield a column's quantity and the flag of its missing values, or else its levels."""
    values = shown_column(X, position)
    kind = find_kind(values, is_categorical(X, position))
    if not kind.is_quantity:
        levels, codes = as_labels(values)
        texts = np.array(levels, object)[codes]
        for text, n_rows in Counter(texts).most_common(MAX_CATEGORIES):
            if n_rows > 1:  # an identifier describes no group
                yield Term(
                    Trait(name, is_missing=True)
                    if text == MISSING_LABEL
                    else Trait(name, text),
                    (texts == text).astype(float),
                )
        return
    numbers = kind.numbers(values)
    known = np.isfinite(numbers)
    if known.any():
        yield Term(Trait(name), np.where(known, numbers, np.nan), is_date=kind.is_date)
    if not known.all():
        yield Term(Trait(name, is_missing=True), (~known).astype(float))


def _contrast(term: Term, inside: Floats, outside: Floats) -> Contrast:
    """Compare a term's weighted means inside and outside the subgroup."""
    known = ~np.isnan(term.values)
    values = term.values[known]
    means, variances = [], []
    for weights in (inside[known], outside[known]):
        means.append(weights @ values / weights.sum())
        variances.append(weights @ (values - means[-1]) ** 2 / weights.sum())
    difference = (means[0] - means[1]) / np.sqrt(np.mean(variances)) if np.ptp(values) else 0.0
    is_share = bool(np.all((values == 0) | (values == 1)))
    return Contrast(
        str(term.trait), means[0], means[1], difference, is_share, term.is_date, term.trait
    )


def baseline(people: People, sample: Sample) -> Baseline:
    """Describe each arm of the rows of `fit` that have any weight."""
    arm, counted = sample.treatment[people.positions], sample.weights[people.positions] > 0
    arms = (arm == np.arange(sample.n_treated_arms + 1)[:, None]) & counted
    X = people.X.tocsc() if sparse.issparse(people.X) else people.X
    terms = (term for j, name in enumerate(people.names) for term in terms_of(X, j, name))
    lines = [_baseline_line(term, arms) for term in islice(terms, MAX_BASELINE_LINES + 1)]
    return Baseline(
        arms.sum(axis=1), lines[:MAX_BASELINE_LINES], len(lines) > MAX_BASELINE_LINES
    )


def _baseline_line(term: Term, arms: Bools) -> BaselineLine:
    known, values = arms & ~np.isnan(term.values), np.nan_to_num(term.values)
    n_known = known.sum(axis=1)
    means, deviations = known @ values / n_known, None
    if not np.isin(values, (0, 1)).all():
        deviations = np.sqrt(
            np.sum(known * (values - means[:, None]) ** 2, axis=1) / (n_known - 1)
        )
    return BaselineLine(term.trait, n_known, means, deviations, term.is_date)
