"""Mistakes that the data gives away: leaks into X, hidden clusters, false propensities.

Every test is strict enough that a sound study almost never fails it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._inputs._column_kinds import find_kind
from ..._inputs._study import Study
from ..._inputs._tables import column, column_names, is_categorical, take_rows
from ..._inputs._values import as_labels
from ..._types import Bools, Floats, Ints

MIN_SAMPLE, RARE_ROWS_ADDED = 2000, 100
MAX_SPARSE_COLUMNS = 500
FEW_LEVELS = 7
MIN_UNUSUAL_ROWS = 8
MAX_RANK_CORRELATION = 0.999
MAX_IMPURITY = 0.1  # the mixing of arms within a level, over what chance would give
OVERALL_Z, COLUMN_Z = 3.7, 4.6
MIN_FITTED_ERROR, MIN_FITTED_IMBALANCE = 0.1, 0.3  # a model is never exactly right


@dataclass(frozen=True)
class _Column:
    name: str
    codes: Ints  # for a quantity in its order, with gaps last
    known: Bools | None  # None for labels


class Giveaways:
    """Inspect a fixed sample of the rows, large enough to hold pairs from small clusters."""

    def __init__(self, study: Study) -> None:
        self.study, rng = study, np.random.default_rng(0)
        counted = np.flatnonzero(study.counted)
        size = min(len(counted), max(MIN_SAMPLE, int(8 * np.sqrt(len(counted)))))
        rows = np.sort(rng.choice(counted, size, replace=False))
        self.sampled_share, self.n_random = size / len(counted), size
        unusual = study.outcome != np.median(study.outcome[rows])
        if unusual[rows].sum() < RARE_ROWS_ADDED:  # a leak shows only in the rare outcomes
            extra = np.setdiff1d(counted[unusual[counted]], rows)[:RARE_ROWS_ADDED]
            rows = np.r_[rows, extra]
        self.rows, self.treated = rows, study.treated[rows]
        self.columns = list(self._read_columns())

    def _read_columns(self) -> Iterator[_Column]:
        X = take_rows(self.study.X, self.rows)
        names, positions = column_names(X), np.arange(X.shape[1])
        if sparse.issparse(X):
            X = X.tocsc()
            positions = np.argsort(-np.diff(X.indptr), kind="stable")[:MAX_SPARSE_COLUMNS]
        for j in positions.tolist():
            values = column(X, j)
            kind = find_kind(values, is_categorical(X, j))
            if kind.is_quantity and not kind.doubt:
                numbers = kind.numbers(values)
                yield _Column(names[j], _codes(numbers), ~np.isnan(numbers))
            else:
                yield _Column(names[j], as_labels(values)[1], None)

    def before_fitting(self) -> list[str]:
        arms = [c.name for c in self.columns if _gives_the_arm(c, self.treated)]
        messages = [
            f"Column {name!r} of X gives away the arm, so no row has a comparable row in the "
            "other arm and the effect is not to be trusted. Drop it, or name it as "
            "treatment_column."
            for name in arms
        ]
        for what, values in self.study.observed.items():
            outcome = _codes(values[self.rows])
            messages += [
                f"Column {c.name!r} of X gives away {what}, so the models explain the effect "
                "away and the interval is wrong. Keep only what was known before treatment."
                for c in self.columns
                if _gives_the_outcome(c, outcome)
            ]
        return messages if arms else messages + self._hidden_clusters()

    def _hidden_clusters(self) -> list[str]:
        whole_row = np.zeros(len(self.rows), np.uint64)
        for c in self.columns:
            whole_row = whole_row * np.uint64(1_000_003) + c.codes.astype(np.uint64)
        outcome = _codes(self.study.outcome[self.rows])
        with_outcome = whole_row * np.uint64(1_000_003) + outcome.astype(np.uint64)
        remedy = "so the rows are not independent and the interval is too short"
        if any(self._fixes_the_arm(_codes(key)) for key in (whole_row, with_outcome, outcome)):
            labels = [c.name for c in self.columns if self._fixes_the_arm(c.codes)]
            within = f" (as do the values of {labels[0]!r})" if labels else ""
            return [
                f"Rows repeat, each time in the same arm{within}, {remedy}. Remove copies, "
                "or pass the person or cluster that each row belongs to as groups."
            ]
        fixed = [c for c in self.columns if self._fixes_the_arm(c.codes)]
        if not fixed:
            return []
        name = min(fixed, key=lambda c: c.known is not None).name
        return [
            f"The arm is the same for all rows that share a value of column {name!r}, "
            f"{remedy}. Pass the unit that was assigned an arm as groups: groups={name!r} if "
            "it is this column."
        ]

    def _fixes_the_arm(self, codes: Ints) -> bool:
        """Whether many values repeat, each within one arm, beyond the known clusters."""
        treated = self.treated
        if self.study.clusters is not None:
            pairs = self.study.clusters[self.rows] * (codes.max() + 1) + codes
            first = np.unique(pairs, return_index=True)[1]
            codes, treated = codes[first], treated[first]
        sizes = np.bincount(codes)
        n_repeats = len(codes) - np.count_nonzero(sizes)
        are_many = n_repeats >= 0.05 * self.sampled_share * len(codes)
        return bool(are_many and (sizes > 1).sum() > FEW_LEVELS) and _is_pure(
            codes, treated, 10
        )

    def of_propensities(self, propensities: Floats) -> list[str]:
        study, is_known = self.study, self.study.known_propensities is not None
        source = "known propensity" if is_known else "fitted propensity"
        remedy = (
            "Check that propensity is the chance of the treated arm, row by row, or leave it "
            "out to have it estimated."
            if is_known
            else "Use a calibrated propensity_estimator, without class weights or resampling."
        )
        weights = np.ones(study.n_rows) if study.weights is None else study.weights
        seen, expected = (np.average(v, weights=weights) for v in (study.treated, propensities))
        variances = weights**2 * propensities * (1 - propensities)
        z = _score(weights * (study.treated - propensities), variances, study.clusters)
        error = abs(seen - expected) / min(seen, 1 - seen)
        if z > OVERALL_Z and (is_known or error > MIN_FITTED_ERROR):
            return [
                f"The {source} averages {expected:.1%}, but {seen:.1%} of the rows are "
                f"treated. The effect may be biased and the interval too short. {remedy}"
            ]

        rows = self.rows[: self.n_random]
        chance, weights = propensities[rows], weights[rows] / weights[rows].mean()
        clusters = None if study.clusters is None else study.clusters[rows]
        balance = weights / np.where(study.treated[rows], chance, chance - 1)
        variances = weights**2 / (chance * (1 - chance))
        for name, values in self._directions(chance if is_known else None):
            values = (values - values.mean()) / (values.std() or np.inf)
            is_large = is_known or abs(np.mean(balance * values)) > MIN_FITTED_IMBALANCE
            if (
                is_large
                and _score(balance * values, variances * values**2, clusters) > COLUMN_Z
            ):
                return [
                    f"Weighted by the {source}, the arms still differ in {name} far beyond "
                    f"chance, so the effect may be biased. {remedy}"
                ]
        return []

    def _directions(self, known: Floats | None) -> Iterator[tuple[str, Floats]]:
        if known is not None and np.ptp(known):
            yield "that propensity", known
        for c in self.columns:
            codes = c.codes[: self.n_random]
            if c.known is not None:
                yield f"column {c.name!r}", _ranks(codes)
                continue
            for level in np.argsort(-np.bincount(codes))[:FEW_LEVELS]:
                yield f"column {c.name!r}", (codes == level) * 1.0


def _codes(values: np.ndarray) -> Ints:
    return np.unique(values, return_inverse=True)[1]


def _ranks(codes: Ints) -> Floats:
    counts = np.bincount(codes)
    return (counts.cumsum() - counts / 2)[codes]


def _score(terms: Floats, variances: Floats, clusters: Ints | None) -> float:
    """Standardise a sum by the larger of its expected and its observed variance."""
    totals = terms if clusters is None else np.bincount(clusters, terms)
    return float(abs(terms.sum()) / np.sqrt(max(totals @ totals, variances.sum(), 1e-300)))


def _is_pure(codes: Ints, flag: Bools, least_evidence: float) -> bool:
    """Whether rows that share a code nearly always share the flag, and not by chance."""
    sizes, flagged = np.bincount(codes), np.bincount(codes, flag)
    sizes, flagged = sizes[sizes > 1], flagged[sizes > 1]
    share = flagged.sum() / max(sizes.sum(), 1)
    by_chance = share * (1 - share) * sizes.sum()
    mixing = np.sum(flagged * (sizes - flagged) / (sizes - 1))
    return bool(by_chance >= least_evidence and mixing < MAX_IMPURITY * by_chance)


def _gives_the_arm(c: _Column, treated: Bools) -> bool:
    if min(treated.sum(), (~treated).sum()) < MIN_UNUSUAL_ROWS:
        return False
    counts = np.bincount(c.codes)
    if len(counts) <= FEW_LEVELS:
        return _is_pure(c.codes, treated, 4)
    if _is_pure((c.codes == counts.argmax()) * 1, treated, 4):  # a dose, or a date of dosing
        return True
    one, other = c.codes[treated], c.codes[~treated]
    return c.known is not None and bool(one.max() < other.min() or other.max() < one.min())


def _gives_the_outcome(c: _Column, outcome: Ints) -> bool:
    codes = c.codes
    if outcome.max() == 1 and codes.max() < FEW_LEVELS:
        return _is_pure(codes, outcome == 1, 5)
    if c.known is None:
        if codes.max() >= FEW_LEVELS:
            return False
        codes = _codes((np.bincount(codes, outcome) / np.bincount(codes))[codes])
    elif _is_pure(c.known * 1, outcome == np.bincount(outcome).argmax(), 5):
        return True  # such as the date of an event
    else:
        codes, outcome = codes[c.known], outcome[c.known]
    if any(
        len(v) - np.bincount(v, minlength=1).max() < MIN_UNUSUAL_ROWS for v in (codes, outcome)
    ):
        return False
    correlation = np.corrcoef(_ranks(codes), _ranks(outcome))[0, 1]
    if abs(correlation) > MAX_RANK_CORRELATION or abs(correlation) < 0.1:
        return bool(abs(correlation) > MAX_RANK_CORRELATION)
    # One may be a rounding of the other, or a cut through it.
    codes = codes * int(np.sign(correlation))
    order = np.lexsort((codes, outcome))
    steps, outcome_steps = np.diff(codes[order]), np.diff(outcome[order])
    is_function = not steps[outcome_steps == 0].any() or not outcome_steps[steps == 0].any()
    return bool(steps.min() >= 0 and is_function)
