"""Compute the table behind `PostHocSubgroupInference.effects_by`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._evidence import Evidence
from .._inference._draws import Draws
from .._inference._intervals import analyse, compute_interval, judged_subgroups
from .._inference._questions._factors import factor_effects, sizes_of
from .._inference._request import Cuts, Request
from .._inference._scales import read_scale
from .._inputs._factors import Factor
from ._factor_table import FactorTable
from ._measure import Measure

LUCKY = 0.5  # the optimism, in standard errors, from which a level's interval misleads


def tabulate(
    evidence: Evidence,
    factors: list[Factor],
    level: float,
    measure: Measure,
    simultaneous: bool,
    subgroup: tuple[Request, Draws] | None,
) -> FactorTable:
    scale = read_scale(measure.scale, evidence)
    levels, doubts = factor_effects(evidence, factors, level, scale, simultaneous)
    doubts += _found_by_the_model(evidence, factors)
    if evidence.stored_method:
        levels = evidence.stored_method.amend(levels)
    if subgroup:
        for row, messages in _found_rows(evidence, *subgroup):
            levels = {name: [*values, row.get(name, np.nan)] for name, values in levels.items()}
            doubts += [message for message in messages if message not in doubts]
    return FactorTable(
        levels, each_arm(evidence, level, measure), measure, level, simultaneous, doubts
    )


def each_arm(evidence: Evidence, level: float, measure: Measure) -> dict[str, Any]:
    """Return each treated arm's effect in everyone."""
    whole = Factor("rows", ["all"], np.zeros(len(evidence.rows_before), int))
    return factor_effects(evidence, [whole], level, read_scale(measure.scale, evidence), False)[
        0
    ]


def _found_rows(
    evidence: Evidence, request: Request, draws: Draws
) -> Iterator[tuple[dict[str, Any], list[str]]]:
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
        with np.errstate(divide="ignore", invalid="ignore"):
            columns = computed.fields | sizes_of(judged_subgroups(evidence, asked)[0])
        row = {column: values[0] for column, values in columns.items()}
        labels = {"arm": 0, "factor": f"Found by the model ({kind})", "level": name}
        yield row | labels | {"interaction_pvalue": interaction}, computed.doubts


def _found_by_the_model(evidence: Evidence, factors: list[Factor]) -> Iterator[str]:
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
            with np.errstate(divide="ignore", invalid="ignore"):
                bias = analyse(
                    evidence, Request(0.95, cuts, "debiased", "auto", "two-sided", side, False)
                ).bias()
            if abs(bias[0]) > LUCKY:
                yield (
                    f"The factor {factor.name!r} splits the rows just as the effect model "
                    "does. If it was made from the model, its intervals and its test are too "
                    "rosy: leave it out, and pass subgroup=True for corrected rows."
                )
                break
