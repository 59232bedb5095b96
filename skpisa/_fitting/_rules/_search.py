"""Search for the conjunction whose rows have the highest mean, allowing for their number.

A rule's merit is the sum of squares that it explains, if its mean is above the rest's.
A beam search over binned columns finds the conditions; each cut is then placed exactly,
and moved to the roundest number that costs almost nothing.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._inputs._column_kinds import Kind, find_kind
from ..._inputs._tables import category_order, is_categorical, is_ordered, shown_column
from ..._inputs._values import as_labels, label_of
from ..._types import Bools, Floats, Ints, Table
from ._conditions import LARGEST, Condition, roundings

N_BINS = 50  # then one more for missing values, or for labels too rare to name
BEAM_WIDTH = 5
# What a rounder cut may lose, and a further condition must gain: the lesser of these shares
# of the explained and the unexplained sum of squares.
ROUNDING_LOSS, CONDITION_GAIN = (0.02, 0.05), (0.05, 0.25)


@dataclass(frozen=True)
class _Feature:
    template: Condition
    bins: Ints
    numbers: Floats | None = None
    edges: Any = None  # each bin's highest value, or its label


class _Clause(NamedTuple):
    feature: _Feature
    condition: Condition
    holds: Bools


class _Rule(NamedTuple):
    merit: float
    clauses: tuple[_Clause, ...]


def _features(
    X: Table, rows: Ints, weights: Floats, names: dict[int, str]
) -> Iterator[_Feature]:
    for j, name in names.items():
        values = shown_column(X, j)[rows]
        kind = find_kind(values, is_categorical(X, j))
        if is_ordered(X, j) and (order := category_order(X, j)):
            kind = Kind(True, False, order=tuple(map(label_of, order)))
        template = Condition(j, name, kind, reads_as_shown=True, reads_plain_cells=True)
        if kind.is_quantity:
            yield _binned(template, kind.numbers(values).clip(-LARGEST, LARGEST), weights)
        if kind.is_label:
            labels, codes = as_labels(values)
            counts = np.bincount(codes)
            common = np.sort(np.argsort(-np.bincount(codes, weights), kind="stable")[:N_BINS])
            common = common[counts[common] > 1]
            bins = np.full(len(labels), N_BINS)
            bins[common] = np.arange(len(common))
            if 2 * np.sum(counts == 1) < len(codes):  # an identifier describes no group
                template = replace(template, other_labels=tuple(labels))
                yield _Feature(template, bins[codes], None, [labels[k] for k in common])


def _binned(template: Condition, numbers: Floats, weights: Floats) -> _Feature:
    known = ~np.isnan(numbers)
    edges, level = np.unique(numbers[known], return_inverse=True)
    is_flag = edges.tolist() == [0, 1] and not template.kind.order
    bin_of_level = np.arange(len(edges))
    if len(edges) > N_BINS:
        reached = np.bincount(level, weights[known]).cumsum()
        targets = np.arange(1, N_BINS + 1) / N_BINS * reached[-1] * (1 - 1e-12)
        last = np.unique(np.searchsorted(reached, targets))
        edges, bin_of_level = edges[last], np.searchsorted(last[:-1], bin_of_level)
    bins = np.full(len(numbers), N_BINS)
    bins[known] = bin_of_level[level]
    return _Feature(
        replace(
            template,
            has_missing=not known.all(),
            is_flag=is_flag,
            other_labels=("0",) if is_flag else (),
        ),
        bins,
        numbers,
        edges,
    )


class RuleSearch:
    """One table's binned columns, in which the best rule for any target can be sought."""

    def __init__(
        self, X: Table, weights: Floats, names: dict[int, str], min_share: float
    ) -> None:
        self.rows = np.flatnonzero(weights > 0)
        self.weights = weights[self.rows] / weights.sum()
        X = X.tocsc() if sparse.issparse(X) else X
        self.features = list(_features(X, self.rows, self.weights, names))
        offsets = (N_BINS + 1) * np.arange(len(self.features))
        self.cells = (
            np.transpose([f.bins for f in self.features]).reshape(len(self.rows), -1) + offsets
        )
        self.are_labels = np.array([f.numbers is None for f in self.features], bool)
        # A few outlying rows are no "rest" worth leaving out.
        self.shares = min_share * (1 - 1e-9), 1 - max(min(min_share, 1 - min_share) / 2, 1e-9)

    def best(self, y: Floats, max_conditions: int) -> list[Condition]:
        """Return the best rule's conditions for this target; none if no rule explains it."""
        y = y[self.rows] - self.weights @ y[self.rows]
        if not self.features or np.ptp(y) == 0:
            return []
        self.gains = self.weights * y / np.sqrt(self.weights @ y**2)
        best = _Rule(0.0, ())
        beam = [best]
        for _ in range(max_conditions):
            longer = [new for rule in beam for new in self._extend(rule.clauses, BEAM_WIDTH)]
            # The same merit is the same rule, with its conditions in another order.
            beam = sorted({r.merit: r for r in longer[::-1]}.values(), key=lambda r: -r.merit)
            if not (beam := beam[:BEAM_WIDTH]):
                break
            rule = self._settle(beam[0])
            if rule.merit > best.merit + _allowance(best.merit, CONDITION_GAIN):
                best = rule
        for k in range(len(best.clauses)):
            best = self._place_cut(best, k, may_round=True)
        return [clause.condition for clause in best.clauses if not clause.condition.is_empty]

    def _merits(self, share: Floats, gain: Floats) -> Floats:
        """Return the share of the target's variance that some rules explain: gain² / (s (1 -
        s)).

        s is a rule's `share` of the rows, and `gain` its weighted sum of the standardised
        target. A rule that is too small, too large or below the mean gets 0.
        """
        is_allowed = (
            (share >= self.shares[0]) & (share <= self.shares[1]) & (share > 0) & (gain > 0)
        )
        spread = np.where(is_allowed, share * (1 - share), np.inf)
        return (gain**2 / spread).round(11)  # so that rounding noise breaks no tie

    def _inside(self, clauses: Sequence[_Clause]) -> Ints:
        return np.flatnonzero(np.all([self.weights > 0, *(c.holds for c in clauses)], axis=0))

    def _extend(self, clauses: tuple[_Clause, ...], count: int) -> Iterator[_Rule]:
        """Yield the best further condition on each of the `count` best columns."""
        rows, n_features = self._inside(clauses), len(self.features)
        cells = self.cells[rows].ravel()
        sums = np.array(
            [
                np.bincount(
                    cells, np.repeat(values[rows], n_features), n_features * (N_BINS + 1)
                )
                for values in (self.weights, self.gains)
            ]
        ).reshape(2, n_features, -1)
        missing, sums = sums[..., -1:], sums[..., :-1]
        order = np.tile(np.arange(N_BINS), (n_features, 1))
        with np.errstate(divide="ignore", invalid="ignore"):
            order[self.are_labels] = np.argsort(-sums[1] / sums[0], kind="stable")[
                self.are_labels
            ]
        up_to = np.take_along_axis(sums, order[None], axis=2).cumsum(axis=2)
        above = up_to[..., -1:] - up_to
        merits = self._merits(
            *np.stack([up_to, above, up_to + missing, above + missing], axis=2)
        )
        merits[self.are_labels, 1:] = 0
        for clause in clauses:
            self._forbid_repeats(clause.condition, merits)
        of_feature = merits.reshape(n_features, -1).max(axis=1)
        for f in np.argsort(-of_feature, kind="stable")[:count]:
            if of_feature[f] > 0:
                form, at = divmod(int(merits[f].argmax()), N_BINS)
                clause = _clause(self.features[f], form, order[f, : at + 1], sums[0, f])
                yield _Rule(of_feature[f], (*clauses, clause))

    def _forbid_repeats(self, used: Condition, merits: Floats) -> None:
        """A column may come again only to close a range."""
        is_one_bound = np.isfinite(used.low) != np.isfinite(used.high)
        same_direction = slice(int(np.isfinite(used.low)), None, 2)
        for f, feature in enumerate(self.features):
            if feature.template.position == used.position:
                may_close = is_one_bound and feature.numbers is not None
                merits[f, same_direction if may_close else slice(None)] = 0

    def _settle(self, rule: _Rule) -> _Rule:
        """Choose each condition afresh, given the others."""
        for _ in range(len(rule.clauses) - 1):
            again = next(self._extend(rule.clauses[1:], 1), rule)
            rule = again if again.merit > rule.merit else rule
        for k in [*range(len(rule.clauses))] * min(len(rule.clauses), 2):
            rule = self._place_cut(rule, k, may_round=False)
        return rule

    def _place_cut(self, rule: _Rule, k: int, may_round: bool) -> _Rule:
        """Move the cut of condition k to the best exact value, or to a round one nearly as
        good.
        """
        feature, condition, _ = rule.clauses[k]
        bound = "low" if np.isfinite(condition.low) else "high"
        if feature.numbers is None or np.isinf(getattr(condition, bound)):
            return rule
        rows = self._inside(rule.clauses[:k] + rule.clauses[k + 1 :])
        terms = np.array([self.weights[rows], self.gains[rows]])
        known = ~np.isnan(feature.numbers[rows])
        values, level = np.unique(feature.numbers[rows[known]], return_inverse=True)
        if len(values) < 2:
            return rule
        up_to = np.array([np.bincount(level, term[known]) for term in terms]).cumsum(axis=1)
        sums = up_to if bound == "high" else up_to[:, -1:] - up_to
        merits = self._merits(
            *sums + condition.with_missing * terms[:, ~known].sum(1, keepdims=True)
        )[:-1]
        at = int(merits.argmax())
        cut = values[at]
        # The bound only tells missing values from numbers here.
        if merits[at] < rule.merit - 1e-9:
            return rule
        if may_round:
            near = np.flatnonzero(merits >= merits[at] - _allowance(merits[at], ROUNDING_LOSS))
            near = near[np.argsort(-merits[near], kind="stable")]
            for cuts in roundings(values[near], condition.kind.is_date):
                if (fits := (values[near] <= cuts) & (cuts < values[near + 1])).any():
                    at, cut = near[fits.argmax()], cuts[fits.argmax()]
                    break
        condition = replace(condition, **{bound: float(cut)})  # type: ignore[arg-type]
        clause = _Clause(feature, condition, condition.holds_for(feature.numbers))
        return _Rule(merits[at], (*rule.clauses[:k], clause, *rule.clauses[k + 1 :]))


def _allowance(merit: float, shares: tuple[float, float]) -> float:
    """Return the change in merit that counts as negligible."""
    return max(min(shares[0] * merit, shares[1] * (1 - merit)), 1e-9)


def _clause(feature: _Feature, form: int, bins: Ints, bin_weights: Floats) -> _Clause:
    """The forms are up to the last of `bins` or above it, with or without missing values."""
    template = feature.template
    if feature.numbers is None:
        labels = tuple(feature.edges[k] for k in np.sort(bins[bin_weights[bins] > 0]))
        others = tuple(label for label in template.other_labels if label not in labels)
        condition = replace(
            template, labels=labels, other_labels=others if len(others) == 1 else ()
        )
        return _Clause(feature, condition, np.isin(feature.bins, bins[bin_weights[bins] > 0]))
    is_last = not bin_weights[bins[-1] + 1 :].any()
    bound = {"low" if form % 2 else "high": np.inf if is_last else feature.edges[bins[-1]]}
    condition = replace(template, with_missing=form >= 2, **bound)  # type: ignore[arg-type]
    return _Clause(feature, condition, condition.holds_for(feature.numbers))
