"""Compute the table behind `PostHocSubgroupInference.effects_by`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._evidence import Evidence
from .._inference._diagnostics import allowing_empty_subgroups
from .._inference._draws import Draws
from .._inference._intervals import bias, compute_interval, correct
from .._inference._questions._factors import factor_effects, sizes_of
from .._inference._request import Cuts, Request
from .._inference._scales import read_scale
from .._inference._subgroups import Subgroups
from .._inputs._factors import Factor
from .._warnings import Diagnostic
from ._factor_table import FactorTable
from ._measure import Measure

SUBGROUP_OPTIONS = ("threshold", "quantile", "side", "method", "perturbation_size")
MISLEADING_BIAS = 0.5  # the optimism, in standard errors, from which an interval misleads


@allowing_empty_subgroups
def tabulate(
    evidence: Evidence,
    factors: list[Factor],
    level: float,
    measure: Measure,
    simultaneous: bool,
    subgroup: tuple[Request, Draws] | None,
) -> FactorTable:
    scale = read_scale(measure.scale, evidence)
    levels, diagnostics = factor_effects(evidence, factors, level, scale, simultaneous)
    diagnostics += _found_by_the_model(evidence, factors)
    if subgroup:
        for row, messages in _found_rows(evidence, *subgroup):
            levels = {name: [*values, row.get(name, np.nan)] for name, values in levels.items()}
            diagnostics += [message for message in messages if message not in diagnostics]
    return FactorTable(
        levels, each_arm(evidence, level, measure), measure, level, simultaneous, diagnostics
    )


def each_arm(evidence: Evidence, level: float, measure: Measure) -> dict[str, Any]:
    """Return each treated arm's effect in everyone."""
    whole = Factor("rows", ["all"], np.zeros(len(evidence.rows_before), int))
    return factor_effects(evidence, [whole], level, read_scale(measure.scale, evidence), False)[
        0
    ]


def _found_rows(
    evidence: Evidence, request: Request, draws: Draws
) -> Iterator[tuple[dict[str, Any], list[Diagnostic]]]:
    """Yield a row for the subgroup that was found and, with two arms, one for the rest."""
    sides = ["above", "below"][:: -1 if request.side == "below" else 1]
    interaction = np.nan
    if evidence.n_treated_arms == 1:
        both = compute_interval(evidence, replace(request, side="difference"), draws)
        interaction = both.fields["pvalue"][0]
    kind = "adjusted" if request.method == "naive" else "corrected"
    for side, name in zip(
        sides[: 1 + (evidence.n_treated_arms == 1)], ("subgroup", "rest"), strict=False
    ):
        asked = replace(request, side=side)
        computed = compute_interval(evidence, asked, draws)
        columns = computed.fields | sizes_of(computed.subgroups)
        row = {column: values[0] for column, values in columns.items()}
        labels = {"arm": 0, "factor": f"Found by the model ({kind})", "level": name}
        yield row | labels | {"interaction_pvalue": interaction}, computed.diagnostics


def _found_by_the_model(evidence: Evidence, factors: list[Factor]) -> Iterator[Diagnostic]:
    """Warn of a level that is just the top, or the bottom, of the model's own ranking."""
    benefit = evidence.fitted.benefit
    for factor in factors if evidence.refits else ():
        ends = {
            factor.level_of_row[benefit.argmax()]: 1,
            factor.level_of_row[benefit.argmin()]: -1,
        }
        for level, sign in ends.items() if len(factor.labels) > 1 else ():
            inside = factor.level_of_row == level
            if (sign * benefit[inside]).min() <= (sign * benefit[~inside]).max():
                continue
            cuts = Cuts(benefit[inside == (sign > 0)].min(keepdims=True), False, True)
            side = "above" if sign > 0 or evidence.n_treated_arms > 1 else "below"
            level_as_cut = Subgroups(
                evidence, evidence.sample, evidence.fitted, cuts.values, side
            )
            scale = read_scale("difference", evidence)
            correction = correct(evidence, level_as_cut, scale, cuts)
            if (
                abs(bias(level_as_cut.effect(scale), correction, level_as_cut)[0])
                > MISLEADING_BIAS
            ):
                yield Diagnostic(
                    "uncorrected_selection",
                    f"The factor {factor.name!r} splits the rows just as the effect model "
                    "does. If it was made from the model, its intervals and its test are too "
                    "optimistic: leave it out, and pass subgroup=True for corrected rows.",
                )
                break
