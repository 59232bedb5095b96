"""Compute the table behind `effects_by`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._diagnostics._doses import check_factors
from .._diagnostics._selection import factor_from_the_model
from .._evidence._dose_sample import DoseSample
from .._evidence._evidence import Evidence
from .._inference._correction import bias, correct
from .._inference._intervals import effect_interval
from .._inference._methods import judge
from .._inference._questions._factors import each_arm, factor_effects, sizes_of
from .._inference._request import EVERYONE, Cuts, Request
from .._inference._scales import read_scale
from .._inference._subgroups import Subgroups
from .._inputs._factors import Factor
from .._warnings import Diagnostic
from ..results._factor_table import Columns, LevelTable
from ..results._measure import Measure
from ..results._provenance import CORRECTION_LABELS

SUBGROUP_OPTIONS = ("threshold", "quantile", "side", "method", "perturbation_size")
MISLEADING_BIAS = 0.5  # the optimism, in standard errors, from which an interval misleads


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
    by_the_model: Columns | None = None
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
        judgement = judge(evidence, replace(request, side=side))
        answer = effect_interval(judgement, request.alternative)
        columns = vars(answer.interval) | sizes_of(judgement.subgroups)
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
