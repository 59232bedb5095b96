"""One check of the propensities: the size of the bias that they leave.

Within any bin of X, an arm's inverse-propensity weights should add up to the bin's size.
Rescaling them so that they do moves the overall estimate by the product of the propensity
model's and the outcome model's errors, which is the bias itself.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy.special import ndtri

from ..._evidence import Sample
from ..._inputs._study import Study
from ..._types import Floats, Ints
from ._columns import Column, Inspection, codes_of, ranks_of

N_BINS, MAX_LEVELS, MAX_PAIR_LEVELS = 10, 100, 4
N_PAIRS, MAX_PAIR_FLAGS = 3, 400
# In standard errors. Sound studies move by under 1, and STAR by 1.1 without its schools.
# A pair is the worst of many, and moves ACIC 2016's second study by 2.
HARMFUL_MOVE, HARMFUL_PAIR_MOVE = 1.25, 2.5
FALSE_ALARMS = 0.005  # the chance that any move of a sound study is taken as sure
IMBALANCE_Z = 5.0  # sound studies with 200 columns stay under it
OVERALL_Z, MIN_FITTED_ERROR = 3.7, 0.1  # a fitted share is never exactly right
LARGE_BIN_SHARE = 0.09  # a smaller bin that lacks an arm is only noted in the summary
EXPECTED_UNITS = 30  # that an arm should have had in a bin, for none to be no chance
RARELY_SEEN = 0.03


@dataclass(frozen=True)
class _Rows:
    """Arrays have shape (rows,). `pulls` are the inverse-propensity weights."""

    arm: Ints
    chances: Floats  # (arms, rows)
    weights: Floats
    pulls: Floats
    residuals: Floats
    clusters: Ints | None

    @classmethod
    def of(cls, sample: Sample, rows: Ints | slice, by_cluster: bool = True) -> _Rows:
        weights = sample.weights[rows] / sample.weights[rows].sum()
        clusters = sample.clusters[rows] if by_cluster and sample.clusters is not None else None
        pulls, chances = weights * sample.pulls[rows], sample.chances[:, rows]
        return cls(sample.arm[rows], chances, weights, pulls, sample.residuals[rows], clusters)

    def by_bin(self, bins: Ints, values: Floats | None) -> Floats:
        """Return the totals of each arm (a row) in each bin (a column)."""
        shape = len(self.chances), bins.max() + 1
        cells = self.arm.astype(np.intp) * shape[1] + bins
        return np.bincount(cells, values, shape[0] * shape[1]).reshape(shape)


@dataclass(frozen=True)
class Allocation:
    balance: dict[str, dict[str, float]]
    doubts: list[str]
    notes: list[str]
    lacks_an_arm: str = ""  # where, in words


def check_allocation(inspection: Inspection, sample: Sample, is_clipped: bool) -> Allocation:
    """Clipped propensities have their own warning of poor overlap."""
    study, size = inspection.study, inspection.n_random
    rows, is_known = _Rows.of(sample, inspection.rows[:size]), study.known_chances is not None
    columns = [c.take(slice(size)) for c in inspection.columns]
    binned = {f"column {c.name!r}": _bins(c) for c in columns}
    cuts = [(place, rows, bins, HARMFUL_MOVE) for place, bins in binned.items()]
    if is_known and np.ptp(chance := rows.chances[-1]):
        cuts.append(
            ("that propensity", rows, _bins(Column("", codes_of(chance), chance)), HARMFUL_MOVE)
        )
    if sample.clusters is not None:
        within = _Rows.of(sample, slice(None), by_cluster=False)
        cuts.append(("groups", within, sample.clusters, HARMFUL_MOVE))
    cuts += [(place, rows, bins, HARMFUL_PAIR_MOVE) for place, bins in _pairs(columns, rows)]

    with np.errstate(divide="ignore", invalid="ignore"):
        deviations = sample.benefits - np.average(sample.benefits, 1, sample.weights)[:, None]
        errors = np.sqrt(sample.sum_of_squares(deviations * sample.weights)) / study.n_rows
        sure = -ndtri(FALSE_ALARMS / 2 / max(len(cuts) * len(errors), 1))
        moves = [_move(of, bins, errors, sure) for _, of, bins, _ in cuts]
        balance = {
            c.name: _differences(c, bins, rows) | {"bias": move}
            for c, bins, (move, _) in zip(columns, binned.values(), moves, strict=False)
        }
        biases = sorted(
            (abs(move) <= limit, limit, -abs(move), place)
            for (place, _, _, limit), (move, is_sure) in zip(cuts, moves, strict=True)
            if is_sure
        )
        doubts: list[str] = []
        notes: list[str] = []
        for is_slight, _, move, place in biases[:1]:
            (notes if is_slight else doubts).append(_biased(place, -move, is_known))
        share, lacks = max([(0.0, ""), *_lacking_an_arm(study, rows, binned)])
        if share < LARGE_BIN_SHARE:
            notes, lacks = notes + [lacks] * bool(lacks), ""
        if lacks and not is_clipped:
            doubts.append(
                f"Poor overlap. {lacks} Their effect rests on the outcome model and may be "
                "biased. Restrict the data to people who could get every arm."
            )
        elif not is_clipped:
            wrong = [*_wrong_shares(inspection, sample)]
            doubts = (
                wrong
                or doubts
                or [*islice(_contradictions(rows, binned if is_known else {}), 1)]
            )
        doubts += islice(_rarely_seen(inspection, rows, binned), 1)
    return Allocation(balance, doubts, notes, lacks)


def _bins(column: Column, n_bins: int = N_BINS, max_levels: int = MAX_LEVELS) -> Ints:
    """Return a column's levels, or else equal shares of it, with gaps apart."""
    size = len(column.codes)
    most = min(max_levels, max(n_bins, size // 20))
    if column.codes.max() < most:
        return column.codes
    if column.numbers is None:  # the commonest labels, and one bin for the others
        return np.argsort(np.argsort(-np.bincount(column.codes))).clip(max=most)[column.codes]
    bins = (ranks_of(column.codes) * (n_bins / size)).astype(np.intp)
    return np.where(np.isnan(column.numbers), n_bins, bins)


def _move(rows: _Rows, bins: Ints, errors: Floats, sure: float) -> tuple[float, bool]:
    """Return the largest move of an arm's effect, in standard errors, and if it is sure."""
    reached = rows.by_bin(bins, rows.pulls)
    residual = rows.by_bin(bins, rows.pulls * rows.residuals) / reached
    residual[:, (reached == 0).any(axis=0)] = 0  # a bin that lacks an arm cannot be rescaled
    moves = (residual * (np.bincount(bins, rows.weights) - reached)).sum(axis=1)
    moves = np.nan_to_num((moves[1:] - moves[0]) / errors, posinf=0, neginf=0)
    worst = abs(moves).argmax()
    if abs(moves[worst]) <= HARMFUL_MOVE:
        return float(moves[worst]), False
    arms = [0, worst + 1]
    means = residual[arms][:, bins] * [[-1], [1]]
    terms = np.sum(means * (rows.weights - rows.pulls * (rows.arm == np.c_[arms])), axis=0)
    totals = terms if rows.clusters is None else np.bincount(rows.clusters, terms)
    # A bin that is short of an arm by chance shows too little variance, so expect it too.
    expected = rows.weights**2 @ (np.sum(means**2 / rows.chances[arms], 0) - means.sum(0) ** 2)
    return float(moves[worst]), terms.sum() ** 2 > sure**2 * max(totals @ totals, expected)


def _pairs(columns: list[Column], rows: _Rows) -> Iterator[tuple[str, Ints]]:
    """Yield the pairs of columns whose halves, or labels, together unbalance an arm most."""
    coarse = [_bins(c, 2, MAX_PAIR_LEVELS) for c in columns]
    flags = [
        (j, bins > bins.mean() if level is None else bins == level)
        for j, (c, bins) in enumerate(zip(columns, coarse, strict=True))
        for level in (range(bins.max()) if c.numbers is None else [None])
    ][:MAX_PAIR_FLAGS]
    if not flags:
        return
    owner, table = np.array([j for j, _ in flags]), np.array([f for _, f in flags], np.float32)
    table = (table - table.mean(axis=1, keepdims=True)) / (
        table.std(axis=1, keepdims=True) + 1e-3
    )
    scores = np.zeros((len(table), len(table)), np.float32)
    for a in range(1, len(rows.chances)):
        imbalance = rows.pulls * ((rows.arm == a) * 1.0 - (rows.arm == 0))
        scores = np.maximum(scores, abs(table * imbalance.astype(np.float32) @ table.T))
    scores[owner[:, None] >= owner] = 0
    for at in np.argsort(-scores, axis=None)[:N_PAIRS]:
        if scores.flat[at] > 0:
            j, k = owner[[*divmod(at, len(table))]]
            place = f"columns {columns[j].name!r} and {columns[k].name!r} together"
            yield place, coarse[j] * (coarse[k].max() + 1) + coarse[k]


def _differences(column: Column, bins: Ints, rows: _Rows) -> dict[str, float]:
    """Return the largest standardised difference from control, before and after weighting."""
    found = {}
    for name, weights in [("as_seen", rows.weights), ("weighted", rows.pulls)]:
        if column.numbers is None:
            totals, share = rows.by_bin(bins, weights), np.bincount(bins, rows.weights)
            means = totals / totals.sum(axis=1, keepdims=True)
            spread = np.sqrt(share * (1 - share))
        else:
            known = np.isfinite(column.numbers)
            values, weights = np.where(known, column.numbers, 0), weights * known
            means = np.bincount(rows.arm, weights * values) / np.bincount(rows.arm, weights)
            spread = values[known].std() if np.ptp(column.codes * known) else np.nan
        gaps = np.nan_to_num((means[1:] - means[0]) / spread, posinf=0, neginf=0).ravel()
        found[name] = float(gaps[abs(gaps).argmax()]) if gaps.size else 0.0
    return found


def _biased(place: str, move: float, is_known: bool) -> str:
    remedy = "Pass a flexible propensity_estimator, or give a column of codes as labels."
    if is_known:
        remedy = "Give each row's own chance, or leave propensity out to have it estimated."
    if place == "groups":
        remedy = "Give each row's chance as propensity, or add the groups to X as labels."
    return (
        f"The allocation of the arms varies with {place} in a way that the "
        f"{'known' if is_known else 'fitted'} propensity misses. Allowing for it would move "
        f"the overall effect by {move:.1f} standard errors, so the intervals may be biased. "
        f"{remedy}"
    )


def _imbalance(rows: _Rows, bins: Ints) -> float:
    """Return in standard errors how far the arms' shares in any bin are from their chances.

    Weights may depend on the arm, and sampling on the outcome, so the lesser counts.
    """
    by_weighting = []
    for weights in (rows.weights, 1.0 * (rows.weights > 0)):
        found = 0.0
        for a, chance in enumerate(rows.chances[1:], 1):
            terms = weights * ((rows.arm == a) - chance)
            variance = np.bincount(bins, weights**2 * chance * (1 - chance))
            if rows.clusters is not None:
                cell = codes_of(rows.clusters * len(variance) + bins)
                own = np.bincount(bins, terms * np.bincount(cell, terms)[cell])
                variance = np.maximum(variance, own)
            # One row's term is added, since small bins are far from normal.
            z = abs(np.bincount(bins, terms)) / np.sqrt(variance + weights.max() ** 2)
            found = max(found, z.max())
        by_weighting.append(found)
        if found < OVERALL_Z:
            break
    return min(by_weighting)


def _wrong_shares(inspection: Inspection, sample: Sample) -> Iterator[str]:
    is_known, study = inspection.study.known_chances is not None, inspection.study
    seen = np.bincount(sample.arm, sample.weights) / study.n_rows
    expected = sample.chances @ sample.weights / study.n_rows
    errors = abs(seen - expected) / seen
    a = 1 if len(seen) == 2 else int(errors.argmax())
    is_large = is_known or errors.max() > MIN_FITTED_ERROR
    if is_large and _imbalance(_Rows.of(sample, slice(None)), 0 * sample.arm) > OVERALL_Z:
        yield (
            f"The {'known' if is_known else 'fitted'} propensity of the {study.arm_name(a)} "
            f"averages {expected[a]:.1%}, but {seen[a]:.1%} of the rows got that arm. The "
            "effect may be biased and the interval too short. "
        ) + (
            "Check propensity, or leave it out to have it estimated."
            if is_known
            else "Use a calibrated propensity_estimator, without class weights or resampling."
        )


def _contradictions(rows: _Rows, binned: dict[str, Ints]) -> Iterator[str]:
    for place, bins in binned.items():
        if _imbalance(rows, bins) > IMBALANCE_Z:
            yield (
                f"Weighted by the known propensity, the arms still differ in {place} far "
                "beyond chance, so the effect may be biased. Check propensity row by row, or "
                "leave it out to have it estimated."
            )


def _lacking_an_arm(
    study: Study, rows: _Rows, binned: dict[str, Ints]
) -> Iterator[tuple[float, str]]:
    """Yield, column by column, the share of the largest bin without an arm, and words."""
    units = np.minimum(study.units_by_arm, np.bincount(rows.arm, None, len(rows.chances)))
    for place, bins in binned.items() if study.known_chances is None else ():
        counts = rows.by_bin(bins, None)
        share = counts.sum(axis=0) / len(bins)
        empty = share * (counts == 0) * (np.outer(units, share) >= EXPECTED_UNITS)
        if empty[a := int(empty.max(axis=1).argmax())].any():
            yield (
                empty.max(),
                (
                    f"Some levels or bands of {place} hold {empty[a].sum():.0%} of the rows, "
                    f"and nobody in the {study.arm_name(a)}."
                ),
            )


def _rarely_seen(inspection: Inspection, rows: _Rows, binned: dict[str, Ints]) -> Iterator[str]:
    study = inspection.study
    is_missing = np.isnan(study.outcome.values[inspection.rows[: inspection.n_random]])
    for place, bins in binned.items() if is_missing.any() else ():
        counts, missing = rows.by_bin(bins, None), rows.by_bin(bins, 1.0 * is_missing)
        for a, b in np.argwhere(
            (counts >= EXPECTED_UNITS) & (missing > (1 - RARELY_SEEN) * counts)
        ):
            yield (
                f"Some kinds of people are almost never seen: in a level or band of {place}, "
                f"{missing[a, b]:.0f} of {counts[a, b]} outcomes of the {study.arm_name(a)} "
                "are missing. Their effect rests on the outcome model and may be biased. "
                "Restrict the study to kinds of people whose outcomes can be seen."
            )
