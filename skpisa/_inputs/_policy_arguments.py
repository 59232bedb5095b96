"""Read what a question about a policy is given: budgets, prices and a rival's arms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import Floats, Ints
from ._arguments import is_number
from ._arms import Arms, by_label, read_treatment
from ._cells import as_plain_number, plain_cell
from ._column_kinds import Kind
from ._tables import pandas_index
from ._vectors import read_numbers

MAX_BUDGETS = 1000
RIVALS = ("nobody", "everybody", "random")


def check_one_policy(**ways: Any) -> None:
    """Refuse more than one of the arguments that each say who is treated."""
    if len(given := [name for name, value in ways.items() if value is not None]) > 1:
        raise ValueError(
            f"Both {given[0]} and {given[1]} were given, and each alone says who is treated. "
            "Pass only one of them."
        )


def check_price_needs_budget(price: Any) -> None:
    """Refuse a price where there is no budget."""
    if price is not None:
        raise ValueError(
            "price was given without a budget, and matters only for one. Pass budget too."
        )


def read_budgets(budget: ArrayLike, has_price: bool) -> Floats:
    """Return one or several mean spends for each person in the population."""
    budgets = np.asarray(as_plain_number(budget))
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


def per_row_parts(price: Any, name: str, arms: Arms) -> dict[str, Any]:
    """Return the parts of a price that may have an index, by their names in a message."""
    price = _by_arm_if_labelled_so(price, arms)
    if isinstance(price, Mapping):
        return {f"{name}[{arm!r}]": values for arm, values in price.items()}
    return {name: price}


def _by_arm_if_labelled_so(price: Any, arms: Arms) -> Any:
    """Turn a series whose index names the arms into a dict. Numbers might name rows too."""
    index = pandas_index(price)
    if index is None or np.ndim(price) != 1 or not 0 < len(index) <= len(arms.labels):
        return price
    names_arms = all(label in arms.labels and not is_number(label) for label in index)
    return price.to_dict() if names_arms else price


def read_prices(price: Any, arms: Arms, n_rows: int, kind: Kind | None = None) -> Floats:
    """Return the prices, of shape (treated arms, rows), with one row if they are common.

    None is 1 for all. An infinite price marks an arm that a row cannot get. `kind` is
    as in `read_numbers`.
    """
    price = _by_arm_if_labelled_so(1 if price is None else price, arms)
    if isinstance(price, Mapping):
        prices = _prices_by_arm(by_label(price, arms.labels), arms, n_rows, kind)
    elif _is_amount(price):
        prices = np.full((len(arms.treated), 1), float(price))
    elif isinstance(price, (str, bool)) or np.ndim(price) == 0:
        raise ValueError(
            "price must be a number, a dict by arm, or an array with a row for each person; "
            f"got {price!r:.60}. The model keeps no copy of X, so pass a column itself."
        )
    elif np.shape(price)[1:] in [(), (1,)]:
        own = read_numbers(price, "price", n_rows, may_be_infinite=True, kind=kind)
        prices = np.broadcast_to(own, (len(arms.treated), n_rows))
    else:
        prices = arms.read_by_treated_arm(
            price, "price", n_rows, may_be_infinite=True, kind=kind
        )
    if prices.min() < 0:
        raise ValueError(
            f"price must be at least 0, but runs from {prices.min():g} to {prices.max():g}. "
            "Give what each treatment costs beyond control."
        )
    return prices[:, :1].copy() if np.all(prices == prices[:, :1]) else prices


def _is_amount(value: Any) -> bool:
    return is_number(as_plain_number(value))


def _prices_by_arm(price: dict[Any, Any], arms: Arms, n_rows: int, kind: Kind | None) -> Floats:
    if np.any(price.pop(arms.labels[0], 0)):
        raise ValueError(
            f"price gives the control arm, {arms.labels[0]!r}, a price. Leave it out, and give "
            "what each treatment costs beyond control."
        )
    n_rows = 1 if all(map(_is_amount, price.values())) else n_rows
    return arms.read_by_treated_arm(price, "price", n_rows, may_be_infinite=True, kind=kind)


def read_named_rival(against: Any, arms: Arms) -> int | str | None:
    """Return the position of one arm for all, "random" or "best arm"; None for a row's own."""
    label = against.item() if isinstance(against, np.generic) else against
    is_factorial = isinstance(label, tuple) and isinstance(arms.labels[0], tuple)
    if not (is_factorial and len(label) == len(arms.labels[0])) and np.ndim(label):
        return None
    label = label if label in arms.labels else plain_cell(label)
    meanings: list[int | str] = [arms.labels.index(label)] if label in arms.labels else []
    if label in RIVALS:
        everybody = 1 if len(arms.treated) == 1 else "best arm"
        meanings.append({"nobody": 0, "everybody": everybody}.get(label, "random"))
    if len(set(meanings)) > 1:
        raise ValueError(
            f"against={label!r} names both an arm and another rival. For that arm, pass it "
            "once for each row; for the other rival, rename the arm and fit again."
        )
    if not meanings:
        raise ValueError(
            f"against must be one of {list(RIVALS)}, one of the arms {list(arms.labels)}, or "
            f"the arm that another policy gives each row; got {against!r:.60}."
        )
    return meanings[0]


def read_policy(given: Any, arms: Arms, n_rows: int, name: str) -> Ints:
    """Return the arm that a policy gives each row, from labels or from a flag."""
    if np.ndim(given) == 0:
        raise ValueError(
            f"{name} must hold the arm that a policy gives each row, as SubgroupPolicy.predict "
            f"returns it; got {given!r:.60}."
        )
    labels = read_treatment(given, n_rows, arms.labels[0], name)
    if labels.dtype == bool and len(arms.labels) == 2 and not isinstance(arms.labels[0], bool):
        return labels.astype(np.int8)  # True is the treated arm, whatever its label
    return arms.positions(labels, name)
