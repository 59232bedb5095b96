"""Allocate the arms and draw the outcomes, given the true means."""

from typing import Any

import numpy as np
from sklearn.utils import Bunch

# The standard error of the effect in all of 1000 rows, with unit noise and equal arms.
OVERALL_ERROR = 2 / np.sqrt(1000)


def study(
    rng: Any,
    X: Any,
    control: Any,
    effect: Any,
    chance: Any = 0.5,
    noise: str = "normal",
    groups: Any = None,
) -> Bunch:
    """With `groups`, whole clusters get an arm, and share a part of the noise."""
    chance, lottery = np.broadcast_to(chance, len(X)), rng.random(len(X))
    treatment = ((lottery if groups is None else lottery[groups]) < chance).astype(int)
    target = outcomes(rng, control + treatment * effect, noise)
    if groups is not None and noise == "normal":
        target += 0.5 * rng.standard_normal(len(X))[groups]
    means = np.array([control, control + effect])
    return Bunch(
        data=X,
        target=target,
        treatment=treatment,
        means=means,
        propensity=chance,
        groups=groups,
    )


def outcomes(rng: Any, mean: Any, noise: str) -> Any:
    if noise == "normal":
        return mean + rng.standard_normal(len(mean))
    if noise == "events":
        return (rng.random(len(mean)) < mean).astype(float)
    # 3 in 100 buy, for a log-normal amount
    return mean / 0.03 * (rng.random(len(mean)) < 0.03) * rng.lognormal(-0.5, 1, len(mean))


def best_site(n_sites: int, gap: float, rng: Any, n: int) -> Bunch:
    """The first site is better by `gap` of its own standard errors in 1000 rows."""
    X = np.column_stack([rng.integers(n_sites, size=n), rng.uniform(-1, 1, n)])
    return study(rng, X, X[:, 1], (X[:, 0] == 0) * gap * OVERALL_ERROR * np.sqrt(n_sites))
