"""Answer `confidence_interval`: the effect in the subgroup that the model found.

`judge` estimates the effect by the requested method, and `effect_interval` forms its limits.
docs/contributing.md follows the whole call.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from .._analysis._analysis import Analysis, question
from .._diagnostics._selection import check_rule_threshold, check_ties
from .._inference._intervals import effect_interval
from .._inference._methods import judge
from .._inference._request import Request
from .._warnings import Diagnostic, warn
from ..results import SubgroupInterval


def confidence_interval(
    analysis: Analysis, confidence_level: float, **options: Any
) -> SubgroupInterval:
    """Return the interval for the subgroups' effects, and warn of any doubts."""
    request = analysis.request(confidence_level, **options)
    interval, diagnostics = interval_and_doubts(analysis, request)
    warn([*check_cuts(analysis, request), *diagnostics])
    return interval


@question
def interval_and_doubts(
    analysis: Analysis, request: Request
) -> tuple[SubgroupInterval, list[Diagnostic]]:
    """Return the interval for the subgroups' effects, and the reasons to doubt it."""
    answer = effect_interval(judge(analysis.evidence, request), request.alternative)
    return analysis.finish(answer, request), answer.diagnostics


def check_cuts(analysis: Analysis, request: Request) -> Iterator[Diagnostic]:
    """Warn where the subgroup is not the one that a quantile, or a rule, seems to name."""
    cuts, rules = request.cuts, analysis.own_rules()
    if cuts.are_quantiles and not request.simultaneous:
        yield from check_ties(
            analysis.evidence, cuts.values, cuts.thresholds(*analysis.evidence.cut_basis)
        )
    elif rules and len(rules) == 1 and cuts.is_scalar and not cuts.is_mean:
        yield from check_rule_threshold(rules[0].inside, rules[0].outside, cuts.values[0])
