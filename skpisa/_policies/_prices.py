"""Read the prices and the budgets of a question, and find the policies that spend them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._analysis._analysis import Analysis
from .._diagnostics._fixed_in_advance import check_prices
from .._inference._request import Cuts, Request
from .._inputs._policy_arguments import per_row_parts, read_budgets, read_prices
from .._inputs._row_identity import check_row_labels
from .._types import Floats, Prices
from .._warnings import Diagnostic
from ._allocated import Allocated
from ._spending import is_solved_again

SOLVED_AGAIN = Diagnostic(
    "budget_solved_again",
    "The prices differ between people, so the cut that the rows of fit gave is not known here, "
    "and the budget was solved again on these rows. A policy that was shipped may treat other "
    "people. To judge that one, call gain(policy=shipped.predict(X, price), price=price).",
)


def prices_of(analysis: Analysis, price: Prices) -> tuple[Floats, list[Diagnostic]]:
    """Return the prices of the analysis's rows, and any doubts about them."""
    evidence, arms = analysis.evidence, analysis.predictor.arms
    notes = [
        note
        for name, values in per_row_parts(price, "price", arms).items()
        for note in check_row_labels(name, values, analysis.rows.order)
    ]
    prices = read_prices(price, arms, len(evidence.rows_before))
    return prices, [*notes, *check_prices(evidence, prices)]


def spend(
    analysis: Analysis, request: Request, budget: ArrayLike, price: Prices, prices: Floats
) -> tuple[Request, Allocated, list[Diagnostic]]:
    """Return the request for some budgets, the policies that spend them, and any caveat."""
    amounts, evidence = read_budgets(budget, price is not None), analysis.evidence
    request = replace(request, cuts=Cuts(amounts, False, is_scalar=np.ndim(budget) == 0))
    allocated = Allocated.by_budgets(evidence, request, amounts, prices)
    return request, allocated, [SOLVED_AGAIN] if is_solved_again(evidence, prices) else []
