"""Trials for the gate: with no signal, a doubtful one, several that tie, or a clear one."""

from functools import partial
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .study import OVERALL_ERROR, study

# The steps in the effect, and its standard deviation in standard errors of everyone's effect.
SIGNALS = {"no signal": (1, 0), "half open": (1, 4.5), "tied": (4, 8), "clear": (1, 9)}
# The good sites among twenty, and their lead in a site's standard errors.
SITES = {"no signal": (0, 0), "half open": (1, 4), "tied": (2, 4), "many tied": (8, 5)}
RARE_CHANCE, RARE_ROWS = 0.03, 3000  # the other studies are meant for 1,000 rows


def _steps(design: str, signal: str, rng: Any, n: int) -> Bunch:
    """The effect is a sum of equal steps, with a mean of 0."""
    X, groups, error = rng.uniform(size=(n, 8)), None, OVERALL_ERROR
    if design == "0/1 columns":
        X = 1.0 * (X > 0.6)
    if design == "clusters":  # of 10 people, who share their first four columns
        groups, error = np.arange(n) // 10, error * np.sqrt(1 + 10 * 0.5**2)
        X[:, :4] = X[10 * groups, :4]
    n_steps, strength = SIGNALS[signal]
    effect = (
        strength * error * np.sum((X[:, :n_steps] > 0.6) - 0.4, 1) / np.sqrt(0.24 * n_steps)
    )
    if design == "rare events":
        effect = np.maximum(effect * np.sqrt(RARE_CHANCE * 1000 / RARE_ROWS), -RARE_CHANCE)
        return study(rng, X, np.full(n, RARE_CHANCE), effect, noise="events")
    return study(rng, X, np.zeros(n), effect, groups=groups)


def _plateau(rng: Any, n: int) -> Bunch:
    """A marker's group gains, and the rest's effect is exactly the threshold of 0."""
    X = np.column_stack([rng.random(n) < 0.4, rng.uniform(size=(n, 7))])
    return study(rng, X, np.zeros(n), 0.6 * X[:, 0])


def _sites(signal: str, rng: Any, n: int) -> Bunch:
    X, (n_good, lead) = 1.0 * rng.integers(20, size=(n, 1)), SITES[signal]
    return study(rng, X, np.zeros(n), (X[:, 0] < n_good) * lead * OVERALL_ERROR * np.sqrt(20))


STUDIES = {
    "the rest gain nothing": _plateau,
    **{
        f"{design}, {signal}": partial(_steps, design, signal)
        for design in ("steps", "0/1 columns", "clusters", "rare events")
        for signal in SIGNALS
    },
    **{f"20 sites, {signal}": partial(_sites, signal) for signal in SITES},
}
