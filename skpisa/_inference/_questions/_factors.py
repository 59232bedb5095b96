"""Intervals for subgroups named in advance, and tests of interaction between them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse, stats
from scipy.special import ndtr, ndtri, softmax

from ..._diagnostics._review import Review
from ..._evidence._counts import effective_units
from ..._evidence._evidence import Evidence
from ..._inputs._factors import Factor
from ..._types import Bools, Floats, Ints
from ..._warnings import Diagnostic
from ...results._factor_table import Columns
from .._draws import Draws, largest_errors
from .._effects import Estimand
from .._limits import Estimate, Margins, for_small_samples, normal_score, reported
from .._scales import Scale
from .._subgroups import Levels, RowSets, review_ratio

N_DRAWS = 20_000
MIN_TAIL_DRAWS = 100  # with fewer, Šidák's bound is more reliable than the draws
LEAST_UNITS = 2.0
N_SPREADS = 400  # equally likely values of tau, over which `_shrunk` averages


@dataclass(frozen=True)
class LevelEffects:
    """One arm's effects in the levels of one factor."""

    levels: Levels
    estimate: Estimate
    influence: sparse.csr_array  # of each unit on each level's estimate
    review: Review


def factor_effects(
    evidence: Evidence, factors: list[Factor], level: float, scale: Scale, simultaneous: bool
) -> tuple[Columns, list[Diagnostic]]:
    """Return the table's columns, with a row for each arm and level, and the diagnostics."""
    pairs = [(arm, factor) for arm in range(evidence.n_treated_arms) for factor in factors]
    estimated = [_estimate_levels(evidence, factor, arm, scale) for arm, factor in pairs]
    influence = [e.influence[np.flatnonzero(e.review.usable)] for e in estimated]
    family = _Family(sparse.vstack(influence) if simultaneous else None, evidence.seed)
    tables = [sizes_of(e.levels) | _results(e, family, level, scale) for e in estimated]
    columns: Columns = {
        "arm": [arm + 1 for arm, factor in pairs for _ in factor.labels],
        "factor": [factor.name for _, factor in pairs for _ in factor.labels],
        "level": [label for _, factor in pairs for label in factor.labels],
        **{name: np.concatenate([table[name] for table in tables]) for name in tables[0]},
    }
    return columns, list(dict.fromkeys(d for e in estimated for d in e.review.diagnostics))


def _estimate_levels(
    evidence: Evidence, factor: Factor, arm: int, scale: Scale
) -> LevelEffects:
    """Estimate one treated arm's effect in each level, and check each level's data."""
    sample, estimand = evidence.sample, Estimand(evidence.sample, scale)
    levels = Levels(evidence, factor.level_of_row, len(factor.labels), arm)
    effect, of_rows = levels.effect(scale), np.zeros(sample.n_rows)

    def add_influence(at: Ints) -> Ints:
        of_rows[:] += np.nan_to_num(estimand.linearised(levels.memberships(at))[1]).sum(axis=0)
        return at

    levels.map(add_influence)
    units = np.arange(len(of_rows)) if sample.clusters is None else sample.clusters
    influence = sparse.csr_array(
        (of_rows, (factor.level_of_row, units)), (levels.size, units.max() + 1)
    )
    review = Review(
        levels.size,
        lambda k: f"{factor.name} = {factor.labels[k]}",
        "levels",
        "Merge small levels",
    )
    levels.review_size(review, effect)
    review_ratio(review, effect, scale)
    levels.review_information(review)
    estimate = for_small_samples(Estimate.plain(effect), levels.counts, scale)
    return LevelEffects(levels, estimate, influence, review)


class _Family:
    """Convert between one interval's chance to miss and the chance that any does."""

    def __init__(self, influence: sparse.csr_array | None, seed: int) -> None:
        self.size = 1 if influence is None else max(influence.shape[0], 1)
        self.least_pvalues = np.empty(0)
        if influence is not None and self.size > 1:
            largest = largest_errors((influence @ influence.T).toarray(), Draws(N_DRAWS, seed))
            self.least_pvalues = np.sort(2 * ndtr(-largest))

    def of_each(self, of_any: float) -> float:
        """Return one interval's chance to miss, given the chance that any does."""
        bound, n_tail = -np.expm1(np.log1p(-of_any) / self.size), int(of_any * N_DRAWS)
        if self.size == 1 or n_tail < MIN_TAIL_DRAWS:
            return float(bound)
        return float(np.clip(self.least_pvalues[n_tail - 1], bound, of_any))

    def of_any(self, of_each: Floats) -> Floats:
        """Return the adjusted p-values of single ones."""
        bound = -np.expm1(np.log1p(-of_each) * self.size)
        if self.size == 1:
            return bound
        n_tail = np.maximum(self.least_pvalues.searchsorted(of_each), MIN_TAIL_DRAWS)
        return np.clip(n_tail / N_DRAWS, of_each, bound)


def sizes_of(sets: RowSets) -> dict[str, Ints]:
    """Return the counts of people, clusters and events in each set, by column."""
    counts = sets.counts
    sizes = {"n": counts.rows, "n_treated": counts.arm_rows[1], "n_control": counts.arm_rows[0]}
    if is_dose := sets.evidence.is_dose:
        sizes = {"n": counts.rows}
    if sets.evidence.design.groups is not None:
        sizes["n_clusters"] = counts.units
    if sets.evidence.outcome.kind != "numeric" and not is_dose:
        sizes["events_treated"], sizes["events_control"] = counts.events[::-1]
    if np.isnan(sets.evidence.outcome.values).any():
        sizes["observed_treated"], sizes["observed_control"] = counts.known[::-1]
    return {name: of_parts[0].astype(int) for name, of_parts in sizes.items()}


def _results(
    effects: LevelEffects, family: _Family, level: float, scale: Scale
) -> dict[str, Floats]:
    """Return the columns of estimates, limits and tests for one factor."""
    estimate = effects.estimate
    margin = np.full(effects.levels.size, -ndtri(family.of_each(1 - level) / 2))
    pvalue = family.of_any(2 * ndtr(-abs(estimate.less(scale.null).score("two-sided"))))
    results = reported(estimate, Margins(margin, margin, pvalue), scale, effects.review.usable)
    if effects.levels.evidence.is_dose:
        del results["mean_treated"], results["mean_control"]
    return results | {
        "interaction_pvalue": np.full(len(margin), _interaction(effects)),
        "shrunk": scale.report(_shrunk(estimate, effects.review.usable)),
    }


def _shrunk(estimate: Estimate, usable: Bools) -> Floats:
    """Return each level's posterior mean, if the levels' true effects are N(mu, tau²).

    mu has a flat prior. tau has a half-Cauchy prior, scaled by the standard error of all the
    levels together, so that chance differences shrink much and clear ones hardly at all.
    """
    shrunk = np.where(usable, estimate.value, np.nan)
    if usable.sum() < 2:
        return shrunk
    values = estimate.value[usable]
    # A level that is small by chance looks precise, so the widened errors are used.
    variances = np.maximum(estimate.lower[0].error, estimate.upper[0].error)[usable] ** 2
    quantiles = (np.arange(N_SPREADS) + 0.5) / N_SPREADS
    spreads = np.tan(np.pi / 2 * quantiles)[:, None] / np.sqrt(np.sum(1 / variances))
    precisions = 1 / (variances + spreads**2)
    means = (precisions @ values / precisions.sum(axis=1))[:, None]
    log_evidence = np.sum(np.log(precisions) - precisions * (values - means) ** 2, axis=1)
    weights = softmax((log_evidence - np.log(precisions.sum(axis=1))) / 2)
    shrunk[usable] = weights @ (values - variances * precisions * (values - means))
    return shrunk


def _interaction(effects: LevelEffects) -> float:
    """Test for one effect in all levels that can be judged.

    Welch's law allows for small levels, and Hotelling's for few clusters that span them.
    """
    usable = np.flatnonzero(effects.review.usable)
    if (n_contrasts := len(usable) - 1) < 1:
        return np.nan
    estimate, influence = effects.estimate, effects.influence[usable]
    n_units = np.fmax(effects.levels.counts.effective_units[0, usable], LEAST_UNITS)
    covariance = (influence @ influence.T).toarray()
    # Where rare events widen the limits, they weaken the test too.
    widened = np.mean([bounds[0].error ** 2 for bounds in (estimate.lower, estimate.upper)], 0)
    np.fill_diagonal(covariance, widened[usable])
    covariance *= np.sqrt(np.outer(*[n_units / (n_units - 1)] * 2))
    contrasts = np.diff(np.eye(len(usable)), axis=0)
    differences = contrasts @ estimate.value[usable]
    mean_square = (
        differences
        @ np.linalg.pinv(contrasts @ covariance @ contrasts.T)
        @ differences
        / n_contrasts
    )

    precision = 1 / np.diag(covariance)
    roughness = np.sum((1 - precision / precision.sum()) ** 2 / (n_units - 1))
    roughness /= len(usable) ** 2 - 1
    welch = stats.f.sf(
        mean_square / (1 + 2 * (n_contrasts - 1) * roughness), n_contrasts, 1 / (3 * roughness)
    )
    n_all = np.count_nonzero(abs(influence).sum(axis=0))
    if n_all <= n_contrasts:
        return np.nan
    hotelling = stats.f.sf(
        mean_square * (n_all - n_contrasts) / (n_all - 1), n_contrasts, n_all - n_contrasts
    )
    return float(max(welch, hotelling))


def each_arm(
    evidence: Evidence, level: float, scale: Scale, simultaneous: bool = False
) -> Columns:
    """Return each treated arm's effect in everyone."""
    whole = Factor("rows", ["all"], np.zeros(len(evidence.rows_before), int))
    return factor_effects(evidence, [whole], level, scale, simultaneous)[0]


def beats_other_arms(evidence: Evidence, arm: int, level: float) -> bool:
    """Tell if the treated arm with the largest estimate is shown to beat each of the others.

    Each pair gets a two-sided test, which allows for having picked the winner.
    """
    sample = evidence.arm_sample
    contrasts = np.delete(sample.benefits[arm - 1] - sample.benefits, arm - 1, axis=0)
    scores = contrasts.sum(axis=1) / np.sqrt(sample.sum_of_squares(sample.centred(contrasts)))
    others = np.delete(np.arange(1, sample.n_treated_arms + 1), arm - 1)
    pairs = (sample.arm == arm) | (sample.arm == others[:, None])
    n_units = effective_units(evidence, sample, 1.0 * pairs)
    return bool(np.all(normal_score(scores, n_units) > -ndtri((1 - level) / 2)))
