"""Find a few columns of which the outcome is a smooth function, as a percent change is."""

from __future__ import annotations

from itertools import combinations_with_replacement

import numpy as np

from .._inputs._coded import CodedColumn
from .._types import Floats

N_ROWS, MAX_COLUMNS = 600, 60
N_CHOSEN, DEGREE = 3, 4  # a polynomial of 35 terms follows a ratio or a product closely
ROWS_PER_TERM = 3
PROMISING = 0.6  # the share of the variance that a quadratic must explain, to go on
LEAST_RESIDUAL = 0.02  # the typical residual, over the outcome's typical deviation


def smooth_leak(columns: list[CodedColumn], y: Floats) -> list[str]:
    """Return the names of the columns that give y away together, if any do."""
    y = y[:N_ROWS]
    spread = np.median(abs(y - np.median(y)))
    numbers = {c.name: c.numbers[:N_ROWS] for c in columns if c.numbers is not None}
    numbers = {name: v for name, v in numbers.items() if np.isfinite(v).mean() > 0.8}
    n_terms = len(_polynomial(np.zeros((N_CHOSEN, 1)), DEGREE))
    if len(numbers) < 2 or not spread > 0 or len(y) < ROWS_PER_TERM * n_terms:
        return []
    table = np.array([*numbers.values()])
    chosen = _likely_columns(_standardised(table), _standardised(y))
    complete = np.isfinite(table[chosen]).all(axis=0)
    if complete.sum() < ROWS_PER_TERM * n_terms:
        return []
    table, y = table[chosen][:, complete], y[complete]
    for x, target in [(table, y), (_logs(table), y), (_logs(table), _logs(y))]:
        x, scatter = _standardised(x), float(np.median(abs(target - np.median(target))))
        if _residuals(x, target, 2).var() > (1 - PROMISING) * target.var():
            continue

        def gives_away(kept: Floats, target: Floats = target, spread: float = scatter) -> bool:
            typical = float(np.median(abs(_residuals(kept, target, DEGREE))))
            return typical < LEAST_RESIDUAL * spread

        if gives_away(x):
            needed = [
                j for k, j in enumerate(chosen) if not gives_away(np.delete(x, k, axis=0))
            ]
            return [[*numbers][j] for j in sorted(needed or chosen)]
    return []


def _standardised(values: Floats) -> Floats:
    values = np.nan_to_num(
        values - np.nanmean(values, axis=-1, keepdims=True), posinf=0, neginf=0
    )
    varies = np.ptp(values, axis=-1, keepdims=True) > 0
    return values / np.where(varies, values.std(axis=-1, keepdims=True), np.inf)


def _logs(values: Floats) -> Floats:
    """Take logarithms of the columns that are positive."""
    return np.log(values, out=values.copy(), where=(values > 0).all(axis=-1, keepdims=True))


def _likely_columns(table: Floats, y: Floats) -> list[int]:
    """Return those with the strongest slopes in one regression, or the strongest product.

    The two ends of a change may each say little alone, so the slopes are fitted together.
    """
    ties = table @ y
    kept = np.argsort(-abs(ties))[: min(MAX_COLUMNS, len(y) // 4)]
    # One end may say nothing alone, and so shows only beside one of the leading columns.
    overlaps = table[kept[:N_CHOSEN]] @ table.T / len(y)
    beside = (ties - overlaps * ties[kept[:N_CHOSEN], None]) ** 2 / (1 - overlaps**2).clip(1e-6)
    kept = np.array([*dict.fromkeys([*kept, *beside.argmax(axis=1)])])
    x = table[kept]
    inverse = np.linalg.inv(x @ x.T + 1e-6 * len(y) * np.eye(len(x)))
    slopes = inverse @ x @ y
    products = abs(x * (y - slopes @ x) @ x.T) / np.sqrt(x**2 @ (x**2).T).clip(min=1e-300)
    strength = np.maximum(abs(slopes) / np.sqrt(np.diag(inverse)), products.max(axis=1))
    return kept[np.argsort(-strength)[:N_CHOSEN]].tolist()


def _polynomial(x: Floats, degree: int) -> Floats:
    with_one = np.vstack([np.ones(x.shape[1]), x])
    return with_one[[*combinations_with_replacement(range(len(with_one)), degree)]].prod(axis=1)


def _residuals(x: Floats, y: Floats, degree: int) -> Floats:
    terms = _polynomial(x, degree).T
    return y - terms @ np.linalg.lstsq(terms, y, rcond=None)[0]
