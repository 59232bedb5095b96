"""Answer `effects_by`: the effect in each level of some factors, and tests of interaction.

The levels were named in advance, so each gets its plain mean score and needs no correction for
selection. Simultaneous limits come from the joint normal law of all levels. If the subgroup
that the model found joins the table, its rows are corrected as usual.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse, stats
from scipy.special import ndtr, ndtri, softmax

from .._analysis._analysis import Analysis, question
from .._diagnostics._doses import check_factors
from .._diagnostics._review import Review
from .._diagnostics._selection import factor_from_the_model
from .._evidence._dose_sample import DoseSample
from .._evidence._evidence import Evidence
from .._inference._correction import bias, correct
from .._inference._draws import Draws, largest_errors
from .._inference._effects import EffectStatistic
from .._inference._intervals import effect_interval
from .._inference._limits import CriticalValues, Estimate, for_small_samples, reported
from .._inference._methods import judge
from .._inference._request import EVERYONE, Cuts, Request
from .._inference._scales import Scale, read_scale
from .._inference._subgroups import Levels, RowSets, Subgroups, review_ratio
from .._inputs._arguments import check_flag, check_share
from .._inputs._factors import Factor, read_factors
from .._types import Bools, Floats, Ints, Table
from .._warnings import Diagnostic, warn
from ..results import FactorTable
from ..results._factor_table import LevelTable, TableColumns
from ..results._measure import Measure
from ..results._provenance import CORRECTION_LABELS

SUBGROUP_OPTIONS = ("threshold", "quantile", "side", "method", "perturbation_size")
MISLEADING_BIAS = 0.5  # the optimism, in standard errors, from which an interval misleads
N_DRAWS = 20_000
MIN_TAIL_DRAWS = 100  # with fewer, Šidák's bound is more reliable than the draws
LEAST_UNITS = 2.0
N_SPREADS = 400  # equally likely values of tau, over which `_shrunk` averages


def effects_by(
    analysis: Analysis,
    factors: Table,
    level: float,
    scale: str,
    simultaneous: bool,
    subgroup: bool | Mapping[str, Any],
) -> FactorTable:
    """Return the public table of the factors' levels, and warn of any doubts."""
    table = level_table(analysis, factors, level, scale, simultaneous, subgroup)
    warn(table.diagnostics)
    return FactorTable(table)


@question
def level_table(
    analysis: Analysis,
    factors: Table,
    level: float,
    scale: str,
    simultaneous: bool,
    subgroup: bool | Mapping[str, Any],
) -> LevelTable:
    """Estimate the effect in each level of some factors, and perhaps in the subgroup."""
    check_share("confidence_level", level, 0.95)
    check_flag("simultaneous", simultaneous)
    measure, request = analysis.measure(read_scale(scale, analysis.evidence).name), None
    is_flag = isinstance(subgroup, (bool, np.bool_))
    if not is_flag or subgroup:
        options = {} if is_flag else subgroup
        if isinstance(options, Mapping) and set(options) <= set(SUBGROUP_OPTIONS):
            request = analysis.request(level, scale=scale, **options)
        if not request or not request.cuts.is_scalar or request.side == "difference":
            raise ValueError(
                f"subgroup must be True, False, or a dict of {list(SUBGROUP_OPTIONS)} that "
                f'names one subgroup, such as {{"quantile": 0.8}}; got {subgroup!r:.80}.'
            )
    read = read_factors(factors, len(analysis.evidence.rows_before), analysis.rows.order)
    return tabulate(analysis.evidence, read, float(level), measure, bool(simultaneous), request)


def tabulate(
    evidence: Evidence,
    factors: list[Factor],
    level: float,
    measure: Measure,
    simultaneous: bool,
    subgroup: Request | None,
) -> LevelTable:
    """Return the effects in the factors' levels, and in the subgroup if one is requested."""
    scale = read_scale(measure.scale, evidence)
    levels, diagnostics = factor_effects(evidence, factors, level, scale, simultaneous)
    if isinstance(evidence.sample, DoseSample):
        diagnostics += check_factors(evidence.sample, factors)
    diagnostics += [
        factor_from_the_model(f.name) for f in factors if _mirrors_the_model(evidence, f)
    ]
    for row, of_row in _found_rows(evidence, subgroup) if subgroup else ():
        levels = {name: [*values, row.get(name, np.nan)] for name, values in levels.items()}
        diagnostics += [one for one in of_row if one not in diagnostics]
    by_the_model: TableColumns | None = None
    if subgroup and evidence.n_treated_arms > 1:
        by_the_model = {**sizes_of(judge(evidence, replace(subgroup, cuts=EVERYONE)).subgroups)}
    return LevelTable(
        levels=levels,
        everyone=each_arm(evidence, level, scale),
        measure=measure,
        confidence_level=level,
        simultaneous=simultaneous,
        warnings=[*map(str, diagnostics)],
        diagnostics=diagnostics,
        counts_by_the_model=by_the_model,
    )


def _found_rows(
    evidence: Evidence, request: Request
) -> Iterator[tuple[dict[str, object], list[Diagnostic]]]:
    """Yield a row for the subgroup that was found and, with two arms, one for the rest."""
    sides, interaction = {"subgroup": request.side}, np.nan
    if evidence.n_treated_arms == 1:
        sides["rest"] = "above" if request.side == "below" else "below"
        both = judge(evidence, replace(request, side="difference"))
        interaction = effect_interval(both, request.alternative).interval.pvalue[0]
    kind = CORRECTION_LABELS[evidence.provenance.correction(request.method)]
    for name, side in sides.items():
        estimated = judge(evidence, replace(request, side=side))
        answer = effect_interval(estimated, request.alternative)
        columns = vars(answer.interval) | sizes_of(estimated.subgroups)
        row = {column: values[0] for column, values in columns.items() if np.ndim(values)}
        labels = {"arm": 0, "factor": f"Found by the model ({kind})", "level": name}
        others = {"interaction_pvalue": interaction, "shrunk": row["estimate"]}
        yield row | labels | others, answer.diagnostics


def _mirrors_the_model(evidence: Evidence, factor: Factor) -> bool:
    """Tell if a level is just the top, or the bottom, of the model's ranking, and is biased."""
    benefit = evidence.fitted.benefit
    if not evidence.refits or len(factor.labels) < 2:
        return False
    ends = {factor.level_of_row[benefit.argmax()]: 1, factor.level_of_row[benefit.argmin()]: -1}
    for level, sign in ends.items():
        inside = factor.level_of_row == level
        if (sign * benefit[inside]).min() <= (sign * benefit[~inside]).max():
            continue
        cuts = Cuts(benefit[inside == (sign > 0)].min(keepdims=True), False, True)
        side = "above" if sign > 0 or evidence.n_treated_arms > 1 else "below"
        level_as_cut = Subgroups(evidence, evidence.sample, evidence.fitted, cuts.values, side)
        scale = read_scale("difference", evidence)
        correction = correct(evidence, level_as_cut, scale, cuts)
        if abs(bias(level_as_cut.effect(scale), correction, level_as_cut)[0]) > MISLEADING_BIAS:
            return True
    return False


@dataclass(frozen=True)
class LevelEffects:
    """One arm's effects in the levels of one factor."""

    levels: Levels
    estimate: Estimate
    influence: sparse.csr_array  # of each unit on each level's estimate
    review: Review


def factor_effects(
    evidence: Evidence, factors: list[Factor], level: float, scale: Scale, simultaneous: bool
) -> tuple[TableColumns, list[Diagnostic]]:
    """Return the table's columns, with a row for each arm and level, and the diagnostics."""
    pairs = [(arm, factor) for arm in range(evidence.n_treated_arms) for factor in factors]
    estimated = [_estimate_levels(evidence, factor, arm, scale) for arm, factor in pairs]
    influence = [e.influence[np.flatnonzero(e.review.usable)] for e in estimated]
    family = _Family(sparse.vstack(influence) if simultaneous else None, evidence.seed)
    tables = [sizes_of(e.levels) | _results(e, family, level, scale) for e in estimated]
    columns: TableColumns = {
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
    sample, statistic = evidence.sample, EffectStatistic(evidence.sample, scale)
    levels = Levels(evidence, factor.level_of_row, len(factor.labels), arm)
    effect, of_rows = levels.effect(scale), np.zeros(sample.n_rows)

    def add_influence(at: Ints) -> Ints:
        of_rows[:] += np.nan_to_num(statistic.linearised(levels.memberships(at)).influence).sum(
            axis=0
        )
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
    """Converts between one interval's chance to miss, and the chance that any does.

    It uses draws from the estimates' joint normal law. Šidák's bound, 1 - (1 - p)^size, caps
    the result, and takes over where the draws are too few.
    """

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
    z = np.full(effects.levels.size, -ndtri(family.of_each(1 - level) / 2))
    pvalue = family.of_any(2 * ndtr(-abs(estimate.less(scale.null).z_score("two-sided"))))
    results = reported(estimate, CriticalValues(z, z, pvalue), scale, effects.review.usable)
    if effects.levels.evidence.is_dose:
        del results["mean_treated"], results["mean_control"]
    return results | {
        "interaction_pvalue": np.full(len(z), _interaction(effects)),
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
    """Return the p-value of a Wald test of one effect in all the levels that can be judged.

    The statistic is d' C⁻¹ d / k for the k differences d between neighbouring levels, with the
    covariance C. Welch's law allows for small levels, and Hotelling's for few clusters that
    span them. The larger p-value counts.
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
) -> TableColumns:
    """Return each treated arm's effect in everyone."""
    whole = Factor("rows", ["all"], np.zeros(len(evidence.rows_before), int))
    return factor_effects(evidence, [whole], level, scale, simultaneous)[0]
