"""Intervals for subgroups named in advance, and tests of interaction between them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, stats
from scipy.special import ndtr, ndtri

from ..._evidence import Evidence
from ..._inputs._factors import Factor
from ..._types import Floats, Ints
from .._doubts import Doubts
from .._draws import Draws, largest_errors
from .._effects import Judge
from .._limits import Estimate
from .._scales import Scale
from .._subgroups import Groups, Levels

N_DRAWS = 20_000
MIN_TAIL_DRAWS = 100  # with fewer, Šidák's bound is more reliable than the draws
LEAST_UNITS = 2.0


@dataclass(frozen=True)
class LevelEffects:
    levels: Levels
    estimate: Estimate
    errors: sparse.csr_array  # each unit's term of each level's error
    doubts: Doubts


def factor_effects(
    evidence: Evidence, factors: list[Factor], level: float, scale: Scale, simultaneous: bool
) -> tuple[dict[str, Any], list[str]]:
    """Return the table's columns, with a row for each arm and level, and the doubts."""
    pairs = [(arm, factor) for arm in range(evidence.n_treated_arms) for factor in factors]
    with np.errstate(divide="ignore", invalid="ignore"):
        found = [_estimate_levels(evidence, factor, arm, scale) for arm, factor in pairs]
        errors = [effects.errors[np.flatnonzero(effects.doubts.usable)] for effects in found]
        family = _Family(sparse.vstack(errors) if simultaneous else None, evidence.seed)
        tables = [sizes_of(e.levels) | _results(e, family, level, scale) for e in found]
    columns = {
        "arm": [arm + 1 for arm, factor in pairs for _ in factor.labels],
        "factor": [factor.name for _, factor in pairs for _ in factor.labels],
        "level": [label for _, factor in pairs for label in factor.labels],
        **{name: np.concatenate([table[name] for table in tables]) for name in tables[0]},
    }
    return columns, list(dict.fromkeys(m for effects in found for m in effects.doubts.messages))


def _estimate_levels(
    evidence: Evidence, factor: Factor, arm: int, scale: Scale
) -> LevelEffects:
    sample, judge = evidence.sample, Judge(evidence.sample, scale)
    levels = Levels(evidence, factor.level_of_row, len(factor.labels), arm)
    effect, of_rows = levels.effect(scale), np.zeros(len(sample.arm))

    def add_errors(at: Ints) -> Ints:
        of_rows[:] += np.nan_to_num(judge.linearised(levels.memberships(at))[1]).sum(axis=0)
        return at

    levels.map(add_errors)
    units = np.arange(len(of_rows)) if sample.clusters is None else sample.clusters
    errors = sparse.csr_array(
        (of_rows, (factor.level_of_row, units)), (levels.size, units.max() + 1)
    )
    doubts = Doubts(
        levels.size,
        lambda k: f"{factor.name} = {factor.labels[k]}",
        "levels",
        "Merge small levels",
    )
    doubts.check_size(levels, effect)
    doubts.check_means(effect, scale)
    doubts.check_data(levels)
    estimate = Estimate.symmetric(effect.value, effect.variance, effect.means[0])
    if not scale.is_ratio:
        estimate = levels.counts.widen(estimate, judge.signs)
    return LevelEffects(levels, estimate, errors, doubts)


class _Family:
    """Convert between one interval's chance to miss and the chance that any does."""

    def __init__(self, errors: Any, seed: int) -> None:
        self.size = 1 if errors is None else max(errors.shape[0], 1)
        self.least_pvalues = np.empty(0)
        if self.size > 1:
            largest = largest_errors((errors @ errors.T).toarray(), Draws(N_DRAWS, seed))
            self.least_pvalues = np.sort(2 * ndtr(-largest))

    def of_each(self, of_any: float) -> float:
        bound, n_tail = -np.expm1(np.log1p(-of_any) / self.size), int(of_any * N_DRAWS)
        if self.size == 1 or n_tail < MIN_TAIL_DRAWS:
            return float(bound)
        return float(np.clip(self.least_pvalues[n_tail - 1], bound, of_any))

    def of_any(self, of_each: Floats) -> Floats:
        bound = -np.expm1(np.log1p(-of_each) * self.size)
        if self.size == 1:
            return bound
        n_tail = np.maximum(self.least_pvalues.searchsorted(of_each), MIN_TAIL_DRAWS)
        return np.clip(n_tail / N_DRAWS, of_each, bound)


def sizes_of(groups: Groups) -> dict[str, Any]:
    counts = groups.counts
    sizes = {"n": counts.rows, "n_treated": counts.arm_rows[1], "n_control": counts.arm_rows[0]}
    if groups.sample.clusters is not None:
        sizes["n_clusters"] = counts.units
    if groups.evidence.outcome.kind != "numeric":
        sizes["events_treated"], sizes["events_control"] = counts.events[::-1]
    return {name: of_parts[0].astype(int) for name, of_parts in sizes.items()}


def _results(
    effects: LevelEffects, family: _Family, level: float, scale: Scale
) -> dict[str, Floats]:
    """Student's law allows for small levels, whose standard errors are rough."""
    estimate = effects.estimate
    n_units = np.fmax(effects.levels.counts.effective_units[0], LEAST_UNITS)
    law = stats.t(n_units - 1, scale=np.sqrt(n_units / (n_units - 1)))
    margin = np.fmax(law.isf(family.of_each(1 - level) / 2), -ndtri((1 - level) / 2))
    results = estimate.fields(scale, *estimate.limits(margin, margin))
    results["pvalue"] = family.of_any(2 * law.sf(abs(estimate.score("two-sided"))))
    results = {name: np.where(effects.doubts.usable, v, np.nan) for name, v in results.items()}
    return results | {
        "interaction_pvalue": np.full(len(margin), _interaction(effects, n_units))
    }


def _interaction(effects: LevelEffects, n_units: Floats) -> float:
    """Test for one effect in all levels that can be judged.

    Welch's law allows for small levels, and Hotelling's for few clusters that span them.
    """
    usable = np.flatnonzero(effects.doubts.usable)
    if (n_contrasts := len(usable) - 1) < 1:
        return np.nan
    estimate, n_units, errors = effects.estimate, n_units[usable], effects.errors[usable]
    covariance = (errors @ errors.T).toarray()
    # Where rare events widen the limits, they weaken the test too.
    widened = np.mean([bounds[0][1] ** 2 for bounds in (estimate.lower, estimate.upper)], 0)
    np.fill_diagonal(covariance, widened[usable])
    covariance *= np.sqrt(np.outer(*[n_units / (n_units - 1)] * 2))
    contrasts = np.diff(np.eye(len(usable)), axis=0)
    gaps = contrasts @ estimate.value[usable]
    mean_square = (
        gaps @ np.linalg.pinv(contrasts @ covariance @ contrasts.T) @ gaps / n_contrasts
    )

    precision = 1 / np.diag(covariance)
    roughness = np.sum((1 - precision / precision.sum()) ** 2 / (n_units - 1))
    roughness /= len(usable) ** 2 - 1
    welch = stats.f.sf(
        mean_square / (1 + 2 * (n_contrasts - 1) * roughness), n_contrasts, 1 / (3 * roughness)
    )
    n_all = np.count_nonzero(abs(errors).sum(axis=0))
    if n_all <= n_contrasts:
        return np.nan
    hotelling = stats.f.sf(
        mean_square * (n_all - n_contrasts) / (n_all - 1), n_contrasts, n_all - n_contrasts
    )
    return float(max(welch, hotelling))
