"""The arms' outcomes as they were seen, with no model behind them."""

from __future__ import annotations

import numpy as np

from ..._inputs._outcomes import COMPETING, EVENT, Outcome, target_value
from ..._types import Bools, Floats


def raw_mean(outcome: Outcome, weights: Floats, rows: Bools) -> float:
    """Return the mean of the seen outcomes, or else Aalen-Johansen's estimate.

    With one cause, that is Kaplan-Meier's.
    """
    rows = rows & (weights > 0) & ~np.isnan(outcome.values)
    seen, weights = outcome.take(rows), weights[rows]
    if not rows.any() or not seen.is_timed:
        return float(weights @ seen.values / weights.sum()) if rows.any() else np.nan
    times, at = np.unique(seen.time, return_inverse=True)
    at_risk = np.bincount(at, weights)[::-1].cumsum()[::-1]
    event, competing = (
        np.bincount(at, weights * seen.ended_by(c)) / at_risk for c in (EVENT, COMPETING)
    )
    risks = event * np.append(1, (1 - event - competing).cumprod()[:-1])
    if_event, if_none = (target_value(seen.kind, seen.horizon, times, has) for has in (1, 0))
    return float(np.mean(if_none) + np.sum(risks * (if_event - if_none)))
