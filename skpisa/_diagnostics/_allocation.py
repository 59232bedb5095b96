"""One check of the propensities: the size of the bias that they leave.

Within any bin of X, an arm's inverse-propensity weights should add up to the bin's size.
Rescaling them so that they do moves the overall estimate by the product of the propensity
model's and the outcome model's errors, which is the bias itself.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._evidence._arm_sample import ArmSample
from .._inputs._coded import CodedColumn, codes_of
from .._inputs._study import Study
from .._types import Floats, Ints
from .._warnings import Diagnostic, overlap_remedy
from ..results._findings import RowsByLabel
from ._inspection import Inspection
from ._overlap import HARMFUL_SHARE, find_lack, rarely_observed

N_BINS, MAX_PAIR_LEVELS = 10, 4
# Both models may smooth over the same sharp edge, which shows only in narrow bins.
N_FINE_BINS, ROWS_FOR_FINE_BINS = 40, 2000
N_PAIRS, MAX_PAIR_FLAGS = 3, 400
# In standard errors. Sound studies move by under 1, and STAR by 1.1 without its schools.
# A pair is the worst of many, and moves ACIC 2016's second study by 2.
HARMFUL_MOVE, HARMFUL_PAIR_MOVE = 1.25, 2.5
FALSE_ALARMS = 0.005  # the chance that any move of a sound study is taken as sure
IMBALANCE_Z = 5.0  # sound studies with 200 columns stay under it
OVERALL_Z, MIN_FITTED_ERROR = 3.7, 0.1  # a fitted share is never exactly right


class _Source(NamedTuple):
    """Where the propensity came from, and what to do about each fault in it."""

    name: str
    if_biased: str
    if_wrong: str


KNOWN = _Source(
    "known propensity",
    "Give each row's own chance, or leave propensity out to have it estimated.",
    "Check propensity row by row, or leave it out to have it estimated.",
)
FITTED = _Source(
    "fitted propensity",
    "If it holds codes, give it as labels (a categorical column). Otherwise pass a flexible "
    "propensity_estimator and outcome_estimator, such as gradient boosting.",
    "Use a calibrated propensity_estimator, without class weights or resampling.",
)
WIDEN_THE_STRATA = (
    "Give strata every factor within which the arms were assigned. If they were not "
    "randomised, keep the stratum in X as a covariate instead, so that the propensity is "
    "estimated."
)
BY_STRATUM = _Source("propensity from the strata", WIDEN_THE_STRATA, WIDEN_THE_STRATA)


def _source_of(study: Study) -> _Source:
    if study.design.has_stratum_propensities:
        return BY_STRATUM
    return FITTED if study.known_propensities is None else KNOWN


@dataclass(frozen=True)
class _WeightedRows:
    """Arrays have shape (rows,)."""

    arm: Ints
    propensities: Floats  # (arms, rows)
    weights: Floats
    denominators: Floats  # the population that each arm is weighted to; they add up to 1
    ip_weights: Floats
    residuals: Floats
    clusters: Ints | None

    @classmethod
    def of(
        cls, sample: ArmSample, rows: Ints | slice, by_cluster: bool = True
    ) -> _WeightedRows:
        weights, denominators = sample.weights[rows], sample.score.denominator[rows]
        return cls(
            sample.arm[rows],
            sample.propensities[:, rows],
            weights / weights.sum(),
            denominators / denominators.sum(),
            weights * sample.ip_weights[rows] / denominators.sum(),
            sample.residuals[rows],
            sample.clusters[rows] if by_cluster and sample.clusters is not None else None,
        )

    @cached_property
    def weightings(self) -> Floats:
        """Each arm's weights as seen and then as weighted, of shape (2, arms, rows)."""
        is_in_arm = self.arm == np.c_[: len(self.propensities)]
        return np.array([self.weights, self.ip_weights])[:, None] * is_in_arm

    def by_bin(self, bins: Ints, values: Floats | None) -> Floats:
        """Return the totals of each arm (a row) in each bin (a column)."""
        n_arms = len(self.propensities)
        totals = np.bincount(bins * n_arms + self.arm, values, (bins.max() + 1) * n_arms)
        return totals.astype(float).reshape(-1, n_arms).T


@dataclass(frozen=True)
class Allocation:
    balance: RowsByLabel
    diagnostics: list[Diagnostic]
    notes: list[str]
    lacks_an_arm: str  # where, in words
    is_over_a_limit: bool


def check_allocation(
    inspection: Inspection, sample: ArmSample, is_explained: bool
) -> Allocation:
    """Poor overlap that `is_explained` by another warning gets none here."""
    study, size = inspection.study, inspection.n_random
    rows = _WeightedRows.of(_within_small_strata(study, sample), inspection.rows[:size])
    columns = [c.take(slice(size)) for c in (*inspection.columns, *inspection.cost_columns)]
    binned = {f"column {c.name!r}": c.bins(N_BINS) for c in columns}
    is_known, source = study.known_propensities is not None, _source_of(study)
    cuts = _cuts(columns, binned, rows, sample, study)

    with np.errstate(divide="ignore", invalid="ignore"):
        influence = sample.centred(sample.benefits) / sample.score.denominator.sum()
        errors = np.sqrt(sample.sum_of_squares(influence))
        sure = -ndtri(FALSE_ALARMS / 2 / max(len(cuts) * len(errors), 1))
        moves = [_move(cut.rows, cut.bins, errors, sure) for cut in cuts]
        balance: RowsByLabel = {
            c.name: _differences(c, bins, rows) | {"bias": move}
            for c, bins, (move, _) in zip(columns, binned.values(), moves, strict=False)
        }
        biases = sorted(
            (abs(move) <= cut.limit, cut.limit, -abs(move), cut.place)
            for cut, (move, is_sure) in zip(cuts, moves, strict=True)
            if is_sure
        )
        faults: list[str] = []
        notes: list[str] = []
        # In a live policy's log, an arm's weights need not add up to the size of a bin.
        for is_slight, _, move, place in [] if study.is_log else biases[:1]:
            (notes if is_slight else faults).append(_biased(place, -move, source))
        excess, lacks = find_lack(inspection, sample)
        if excess < HARMFUL_SHARE:
            notes, lacks = [*notes, lacks] if lacks else notes, ""
        if not lacks and not is_explained:
            of_shares = [*_wrong_shares(inspection, sample)]
            of_weights = [*_balancing_weights(inspection, sample)]
            contradictions = _contradictions(rows, binned if is_known else {}, source)
            # The likeliest cause comes first.
            faults = of_shares or of_weights or faults or [*islice(contradictions, 1)]
    diagnostics = [Diagnostic("allocation", message) for message in faults]
    if lacks and not is_explained:
        remedy = overlap_remedy(study.population, sample.n_treated_arms)
        remedy = KNOWN.if_wrong if source is KNOWN else remedy
        message = (
            f"Poor overlap. {lacks} Their effect rests on the outcome model and may be "
            f"biased. {remedy}"
        )
        diagnostics.append(Diagnostic("poor_overlap", message))
    diagnostics += islice(rarely_observed(inspection), 1)
    is_over = bool(notes) or any(abs(row["bias"]) > HARMFUL_MOVE for row in balance.values())
    return Allocation(balance, diagnostics, notes, lacks, is_over and not diagnostics)


def _within_small_strata(study: Study, sample: ArmSample) -> ArmSample:
    """Take each small stratum's mean off the residuals, since it cancels in the estimate."""
    strata = study.design.strata
    if strata is None:
        return sample
    weights = sample.weights * sample.ip_weights
    totals = np.bincount(strata, weights * sample.residuals)
    means = (totals / np.bincount(strata, weights).clip(min=1e-300))[strata]
    return replace(sample, residuals=sample.residuals - means * study.in_small_stratum)


class _Cut(NamedTuple):
    """One way to bin the rows, and the move from which it draws a warning."""

    place: str
    rows: _WeightedRows
    bins: Ints
    limit: float = HARMFUL_MOVE


def _cuts(
    columns: list[CodedColumn],
    binned: dict[str, Ints],
    rows: _WeightedRows,
    sample: ArmSample,
    study: Study,
) -> list[_Cut]:
    """Return a cut for each column, in their order, and then the further ones."""
    cuts = [_Cut(place, rows, bins) for place, bins in binned.items()]
    if len(rows.arm) >= ROWS_FOR_FINE_BINS:
        cuts += [
            _Cut(place, rows, c.bins(N_FINE_BINS))
            for c, (place, bins) in zip(columns, binned.items(), strict=True)
            if c.numbers is not None and bins is not c.codes
        ]
    if study.known_propensities is not None and np.ptp(known := rows.propensities[-1]):
        cuts.append(
            _Cut("the propensity", rows, CodedColumn("", codes_of(known), known).bins(N_BINS))
        )
    if study.design.groups is not None and sample.clusters is not None:
        cuts.append(
            _Cut(
                "groups",
                _WeightedRows.of(sample, slice(None), by_cluster=False),
                sample.clusters,
            )
        )
    return cuts + [
        _Cut(place, rows, bins, HARMFUL_PAIR_MOVE) for place, bins in _pairs(columns, rows)
    ]


def _move(rows: _WeightedRows, bins: Ints, errors: Floats, sure: float) -> tuple[float, bool]:
    """Return the largest move of an arm's effect, in standard errors, and if it is sure."""
    reached = rows.by_bin(bins, rows.ip_weights)
    residual = rows.by_bin(bins, rows.ip_weights * rows.residuals) / reached
    residual[:, (reached == 0).any(axis=0)] = 0  # a bin that lacks an arm cannot be rescaled
    moves = (residual * (np.bincount(bins, rows.denominators) - reached)).sum(axis=1)
    moves = (moves[1:] - moves[0]) / errors
    moves[~np.isfinite(moves)] = 0
    worst = abs(moves).argmax()
    if abs(moves[worst]) <= HARMFUL_MOVE:
        return float(moves[worst]), False
    arms = [0, worst + 1]
    means = residual[arms][:, bins] * [[-1], [1]]
    terms = np.sum(
        means * (rows.denominators - rows.ip_weights * (rows.arm == np.c_[arms])), axis=0
    )
    totals = terms if rows.clusters is None else np.bincount(rows.clusters, terms)
    # A bin that is short of an arm by chance shows too little variance, so expect it too.
    tilted = rows.ip_weights * np.take_along_axis(rows.propensities, rows.arm[None], 0)[0]
    expected = tilted**2 @ (np.sum(means**2 / rows.propensities[arms], 0) - means.sum(0) ** 2)
    return float(moves[worst]), terms.sum() ** 2 > sure**2 * max(totals @ totals, expected)


def _pairs(columns: list[CodedColumn], rows: _WeightedRows) -> Iterator[tuple[str, Ints]]:
    """Yield the pairs of columns whose halves, or labels, together unbalance an arm most."""
    columns = columns[:MAX_PAIR_FLAGS]
    coarse = [c.bins(2, MAX_PAIR_LEVELS) for c in columns]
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
    for a in range(1, len(rows.propensities)):
        imbalance = rows.ip_weights * ((rows.arm == a).astype(float) - (rows.arm == 0))
        scores = np.maximum(scores, abs(table * imbalance.astype(np.float32) @ table.T))
    scores[owner[:, None] >= owner] = 0
    for at in np.argsort(-scores, axis=None)[:N_PAIRS]:
        if scores.flat[at] > 0:
            j, k = owner[[*divmod(at, len(table))]]
            place = f"columns {columns[j].name!r} and {columns[k].name!r} together"
            yield place, coarse[j] * (coarse[k].max() + 1) + coarse[k]


def _differences(column: CodedColumn, bins: Ints, rows: _WeightedRows) -> dict[str, float]:
    """Return the largest standardised difference from control, before and after weighting."""
    if column.numbers is None:
        weightings = rows.weights, rows.ip_weights
        totals = np.array([rows.by_bin(bins, weights) for weights in weightings])
        means, share = (
            totals / totals.sum(axis=2, keepdims=True),
            np.bincount(bins, rows.weights),
        )
        spread = np.sqrt(share * (1 - share))
    else:
        known = np.isfinite(column.numbers)
        values = np.where(known, column.numbers, 0)
        means = rows.weightings @ values / (rows.weightings @ known)
        spread = values[known].std() if column.codes[known].any() else np.nan
    differences = ((means[:, 1:] - means[:, :1]) / spread).reshape(2, -1)
    differences[~np.isfinite(differences)] = 0
    as_seen, weighted = differences[[0, 1], abs(differences).argmax(axis=1)].tolist()
    return {"as_seen": as_seen, "weighted": weighted}


def _biased(place: str, move: float, source: _Source) -> str:
    remedy = source.if_biased
    if place == "groups":
        remedy = "Give each row's chance as propensity, or pass the groups as strata too."
    elif place.startswith("column ") and source is not BY_STRATUM:
        remedy += " If the arms were assigned within its levels, pass it as strata."
    return (
        f"The allocation of the arms varies with {place} in a way that the "
        f"{source.name} misses. Allowing for it would move "
        f"the overall effect by {move:.1f} standard errors, so the intervals may be biased. "
        f"{remedy}"
    )


def _imbalance(rows: _WeightedRows, bins: Ints, only_weighted: bool = False) -> float:
    """Return in standard errors how far the arms' shares in any bin are from those expected.

    Weights may depend on the arm, and sampling on the outcome, so the lesser counts.
    """
    by_weighting = []
    for weights in (rows.weights, (rows.weights > 0).astype(float)):
        found = 0.0
        for a, chance in enumerate(rows.propensities[1:], 1):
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
        if found < OVERALL_Z or only_weighted:
            break
    return min(by_weighting)


def _wrong_shares(inspection: Inspection, sample: ArmSample) -> Iterator[str]:
    is_known, study = inspection.study.known_propensities is not None, inspection.study
    seen = np.bincount(sample.arm, sample.weights) / study.n_rows
    expected = sample.propensities @ sample.weights / study.n_rows
    errors = abs(seen - expected) / seen
    a = 1 if len(seen) == 2 else int(errors.argmax())
    is_large = is_known or errors.max() > MIN_FITTED_ERROR
    if (
        is_large
        and _imbalance(_WeightedRows.of(sample, slice(None)), np.zeros_like(sample.arm))
        > OVERALL_Z
    ):
        yield (
            f"For the {study.arm_name(a)}, the {_source_of(study).name} "
            f"averages {expected[a]:.1%}, but {seen[a]:.1%} of the rows got that arm. The "
            "effect may be biased and the interval too short. "
        ) + _source_of(study).if_wrong


def _balancing_weights(inspection: Inspection, sample: ArmSample) -> Iterator[str]:
    """Warn where the propensity fits the rows as they are, but not once they are weighted."""
    rows = _WeightedRows.of(sample, slice(None))
    if inspection.study.design.weights is None or inspection.study.known_propensities is None:
        return
    chances = rows.propensities[-1]
    bins = CodedColumn("", codes_of(chances), chances).bins(2, 2)
    if _imbalance(rows, bins, only_weighted=True) > IMBALANCE_Z:
        yield (
            "Once sample_weight is applied, the arms' shares contradict the "
            f"{_source_of(inspection.study).name}, so the effect may be biased. Matching "
            "weights, and others that balance the arms, are not sampling weights: leave them "
            "out, and choose whom the effect describes with population."
        )


def _contradictions(
    rows: _WeightedRows, binned: dict[str, Ints], source: _Source
) -> Iterator[str]:
    for place, bins in binned.items():
        if _imbalance(rows, bins) > IMBALANCE_Z:
            yield (
                f"Weighted by the {source.name}, the arms still differ in {place} far "
                f"beyond chance, so the effect may be biased. {source.if_wrong}"
            )
