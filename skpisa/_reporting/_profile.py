"""Describe who is in a subgroup: covariates inside and outside, and a short rule."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy import sparse

from .._inputs._column_kinds import find_kind
from .._inputs._tables import column, column_labels, is_categorical
from .._inputs._values import as_labels
from .._types import Bools, Floats, Table

MAX_CATEGORIES = 20
MAX_RULE_TERMS = 20  # those that differ most are the candidates
MAX_CONDITIONS = 3
MIN_GAIN = 0.01  # of the smaller side, for one more condition


@dataclass(frozen=True)
class Term:
    """A number, or the indicator of a category or of a gap."""

    name: str
    values: Floats
    opposite: str | None = None  # the name of an indicator's negation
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
    captured: float  # share of the subgroup that meets the rule


def describe(X: Table, members: Bools, weights: Floats) -> Profile:
    X = X.tocsc() if sparse.issparse(X) else X
    inside, outside = weights * members, weights * ~members
    with np.errstate(divide="ignore", invalid="ignore"):
        # Terms are built one at a time, twice, so that a wide X is never held densely.
        found = [
            (j, _contrast(term, inside, outside))
            for j in range(X.shape[1])
            for term in _terms(X, j)
        ]
    found.sort(key=lambda pair: -np.nan_to_num(abs(pair[1].standardised_difference)))
    columns = dict.fromkeys(j for j, _ in found[:MAX_RULE_TERMS])
    candidates = [term for j in columns for term in _terms(X, j)]
    rule, selected = _short_rule(candidates, members, weights)
    return Profile(
        [contrast for _, contrast in found],
        rule,
        float(np.average(selected == members, weights=weights)),
        float(inside @ selected / inside.sum()),
    )


def _terms(X: Table, position: int) -> Iterator[Term]:
    labels, values = column_labels(X), column(X, position)
    name = f"X[:, {position}]" if labels is None else str(labels[position])
    kind = find_kind(values, is_categorical(X, position))
    if not kind.is_quantity:
        levels, codes = as_labels(values)
        texts = np.array(levels, object)[codes]
        counts = Counter(texts)
        for text, n_rows in counts.most_common(MAX_CATEGORIES):
            others = f"= {(counts.keys() - {text}).pop()}" if len(counts) == 2 else f"!= {text}"
            if n_rows > 1:  # an identifier describes no group
                yield Term(f"{name} = {text}", (texts == text) * 1.0, f"{name} {others}")
        return
    numbers = kind.numbers(values)
    known = np.isfinite(numbers)
    if known.any():
        yield Term(name, np.where(known, numbers, np.nan), is_date=kind.is_date)
    if not known.all():
        yield Term(f"{name} is missing", ~known * 1.0, f"{name} is known")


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


def _short_rule(terms: list[Term], members: Bools, weights: Floats) -> tuple[str | None, Bools]:
    """Join a few conditions by "and"; or by "or", which is "and" for the rest."""
    rules = [_conjunction(terms, members, weights, negate) for negate in (False, True)]
    return max(rules, key=lambda rule: weights @ (rule[1] == members) * bool(rule[0]))


def _conjunction(
    terms: list[Term], members: Bools, weights: Floats, negate: bool
) -> tuple[str | None, Bools]:
    """Greedily narrow down to the subgroup, or with `negate` to the rest."""
    gains = np.where(members != negate, weights, -weights)
    least_gain = MIN_GAIN * min(weights @ members, weights @ ~members)
    selected = np.ones(len(members), bool)
    conditions: list[str] = []
    while len(conditions) < MAX_CONDITIONS:
        options = [c for term in terms for c in _conditions(term, selected, gains, negate)]
        best = max(options, key=lambda option: gains @ (selected & option[1]), default=None)
        if best is None or gains @ (selected & best[1]) - gains @ selected <= least_gain:
            break
        conditions.append(best[0])
        selected &= best[1]
    return (" or " if negate else " and ").join(conditions) or None, selected != negate


def _conditions(
    term: Term, selected: Bools, gains: Floats, negate: bool
) -> Iterator[tuple[str, Bools]]:
    """Yield a term's best conditions: the words (negated if asked) and the rows kept."""

    def condition(words: str, holds: Bools) -> tuple[str, Bools]:
        return words, ~holds if negate else holds

    if term.opposite is not None:
        yield condition(term.name, term.values == 1)
        yield condition(term.opposite, term.values == 0)
        return
    rows = selected & ~np.isnan(term.values)
    levels, level_of_row = np.unique(term.values[rows], return_inverse=True)
    if len(levels) < 2:
        return
    gain_below = np.bincount(level_of_row, gains[rows]).cumsum()[:-1]
    for at in (gain_below.argmax(), gain_below.argmin()):
        if np.all(np.isin(term.values, (0, 1)) | np.isnan(term.values)):
            yield from (condition(f"{term.name} = {v}", term.values == v) for v in (0, 1))
            return
        cut = _round_cut(levels[at], levels[at + 1], slack=np.std(term.values[rows]) / 50)
        words = as_date(cut) if term.is_date else f"{cut:.12g}"
        yield condition(f"{term.name} <= {words}", term.values <= cut)
        yield condition(f"{term.name} > {words}", term.values > cut)


def _round_cut(low: float, high: float, slack: float) -> float:
    """Return a number with few digits in [low, high), give or take `slack`."""
    if high - low > slack:  # well-separated values: the cut must not cross either
        slack = 0
    for decimals in count(-int(np.log10(max(abs(low), abs(high)))) - 1):
        for cut in (round(low, decimals), round((low + high) / 2, decimals)):
            if low - slack <= cut < high + slack:
                return float(cut) + 0.0
    raise AssertionError("unreachable: enough decimals give `low` itself")


def as_date(days: float) -> str:
    return str(np.datetime64(int(np.floor(days)), "D")) if np.isfinite(days) else "nan"
