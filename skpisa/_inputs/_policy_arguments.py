"""Read what a question about a policy is given: budgets, prices and a rival's arms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import Floats, Ints
from ._arguments import is_number
from ._arms import Arms, by_label, read_treatment
from ._vectors import read_numbers

MAX_BUDGETS = 1000
RIVALS = ("nobody", "everybody", "random")


def read_budgets(budget: ArrayLike, has_price: bool) -> Floats:
    """Return one or several mean spends for each person in the population."""
    budgets = np.asarray(budget)
    is_flat = (
        budgets.dtype.kind in "iuf" and budgets.ndim <= 1 and 0 < budgets.size <= MAX_BUDGETS
    )
    if not is_flat or not np.all(budgets >= 0):
        raise ValueError(
            f"budget must be a number of at least 0, or a flat list of up to {MAX_BUDGETS}; "
            f"got {budget!r:.80}. It is the mean spend for each person in the population."
        )
    if not has_price and np.any((budgets > 1) & np.isfinite(budgets)):
        raise ValueError(
            f"budget={budget!r:.80} needs a price. Without one, every treatment costs 1, and "
            "the budget is the share of people to treat. With one, it is the total over the "
            "number of people."
        )
    return budgets.astype(float).ravel()


def read_prices(price: Any, arms: Arms, n_rows: int) -> Floats:
    """Return the prices, of shape (treated arms, rows or 1). None is 1 for all."""
    if price is None or is_number(price):
        prices = np.full((len(arms.treated), 1), 1.0 if price is None else price, float)
    elif isinstance(price, Mapping):
        prices = _prices_by_arm(by_label(price, arms.labels), arms, n_rows)
    elif isinstance(price, (str, bool)) or np.ndim(price) == 0:
        raise ValueError(
            "price must be a number, a dict by arm, or an array with a row for each person; "
            f"got {price!r:.60}. The model keeps no copy of X, so pass a column itself."
        )
    elif np.shape(price)[1:] in [(), (1,)]:
        prices = np.tile(read_numbers(price, "price", n_rows), (len(arms.treated), 1))
    else:
        prices = arms.read_by_treated_arm(price, "price", n_rows)
    if not np.all((prices >= 0) & np.isfinite(prices)):
        raise ValueError(
            f"price must be finite and at least 0, but runs from {prices.min():g} to "
            f"{prices.max():g}. Give what each treatment costs beyond control."
        )
    return prices


def _prices_by_arm(price: dict[Any, Any], arms: Arms, n_rows: int) -> Floats:
    if np.any(price.pop(arms.labels[0], 0)):
        raise ValueError(
            f"price gives the control arm, {arms.labels[0]!r}, a price. Leave it out, and give "
            "what each treatment costs beyond control."
        )
    is_common = all(map(is_number, price.values()))
    return arms.read_by_treated_arm(price, "price", 1 if is_common else n_rows)


def read_rival(against: Any, arms: Arms, n_rows: int) -> Ints:
    """Return the arm that another policy gives each row, from labels or from a flag."""
    if np.ndim(against) == 0 and not hasattr(against, "shape"):
        raise ValueError(
            f"against must be one of {list(RIVALS)}, or the arm that another policy gives each "
            f"row of fit; got {against!r:.60}."
        )
    given = read_treatment(against, n_rows, arms.labels[0], "against")
    if given.dtype == bool and len(arms.labels) == 2 and not isinstance(arms.labels[0], bool):
        return given.astype(np.int8)  # True is the treated arm, whatever its label
    return arms.positions(given, "against")
