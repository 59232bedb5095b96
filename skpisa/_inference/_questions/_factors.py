"""Intervals for subgroups named in advance, and tests of interaction between them."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse, stats
from scipy.special import ndtr, ndtri

from ..._evidence import Evidence
from ..._inputs._factors import Factor
from ..._types import Floats
from .._levels import LevelEffects, estimate_levels
from .._moments import Terms
from .._perturbation import Draws, largest_errors
from .._scales import Scale

N_DRAWS = 20_000
MIN_TAIL_DRAWS = 100  # with fewer, Šidák's bound is more reliable than the draws
LEAST_UNITS = 2.0


def factor_effects(
    evidence: Evidence, factors: list[Factor], level: float, scale: Scale, simultaneous: bool
) -> tuple[dict[str, Any], list[str]]:
    """Return the table's columns, with a row for each level, and the reasons for doubt."""
    with np.errstate(divide="ignore", invalid="ignore"):
        terms = Terms(evidence.sample, scale)
        found = [estimate_levels(factor, terms, evidence) for factor in factors]
        errors = [effects.errors[np.flatnonzero(effects.doubts.usable)] for effects in found]
        family = _Family(sparse.vstack(errors) if simultaneous else None, evidence.seed)
        tables = [
            _sizes(effects, evidence) | _results(effects, family, level, scale, evidence)
            for effects in found
        ]
    columns = {
        "factor": [factor.name for factor in factors for _ in factor.labels],
        "level": [label for factor in factors for label in factor.labels],
        **{name: np.concatenate([table[name] for table in tables]) for name in tables[0]},
    }
    return columns, list(dict.fromkeys(m for effects in found for m in effects.doubts.messages))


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


def _sizes(effects: LevelEffects, evidence: Evidence) -> dict[str, Any]:
    levels, treated = effects.levels, evidence.sample.treated
    sizes = {
        "n": levels.count_rows(),
        "n_treated": levels.count_rows(treated),
        "n_control": levels.count_rows(~treated),
    }
    if evidence.sample.clusters is not None:
        sizes["n_clusters"] = levels.count_units()
    if evidence.events is not None:
        sizes["events_treated"] = levels.count_rows(evidence.events & treated)
        sizes["events_control"] = levels.count_rows(evidence.events & ~treated)
    return {name: counts.astype(int) for name, counts in sizes.items()}


def _results(
    effects: LevelEffects, family: _Family, level: float, scale: Scale, evidence: Evidence
) -> dict[str, Floats]:
    """Student's law allows for small levels, whose standard errors are rough."""
    estimate, n_units = effects.estimate, np.fmax(effects.n_units, LEAST_UNITS)
    law = stats.t(n_units - 1, scale=np.sqrt(n_units / (n_units - 1)))
    margin = np.fmax(law.isf(family.of_each(1 - level) / 2), -ndtri((1 - level) / 2))
    low, high = scale.report_limits(*estimate.limits(margin, margin))
    control, difference = estimate.means
    if evidence.sample.control_outcomes is None:
        control = control * np.nan
    results = {
        "mean_treated": control + difference,
        "mean_control": control,
        "estimate": scale.report(estimate.value),
        "low": low,
        "high": high,
        "standard_error": estimate.standard_error,
        "pvalue": family.of_any(2 * law.sf(abs(estimate.score("two-sided")))),
    }
    results = {name: np.where(effects.doubts.usable, v, np.nan) for name, v in results.items()}
    return results | {"interaction_pvalue": np.full(len(low), _interaction(effects, n_units))}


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
