"""Answer `summary`, for a subgroup or for the policy that spends a budget."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from ..._analysis._analysis import Analysis
from ..._inputs._policy_arguments import check_one_policy, check_price_needs_budget
from ..._types import Prices, Table
from ...results._findings import Findings
from ._budget_findings import budget_findings
from ._findings import subgroup_findings


def summary_findings(
    analysis: Analysis, X: Table | None, budget: ArrayLike | None, price: Prices, **options: Any
) -> Findings:
    """Return the findings about a subgroup, or about the policy that spends a budget."""
    cuts = {name: options.get(name) for name in ("threshold", "quantile")}
    check_one_policy(**cuts, budget=budget)
    request = analysis.request(**options)
    if budget is not None and options.get("margin") is not None:
        raise ValueError(
            "A budget's policy is judged by its gain, so margin has no meaning for it. To ask "
            "for a least benefit from each treatment, set cost and fit again."
        )
    if budget is not None:
        return budget_findings(analysis, request, budget, price, X)
    check_price_needs_budget(price)
    return subgroup_findings(analysis, request, X)
