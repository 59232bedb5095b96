"""Awkward designs with one effect for everyone. Each gives the arguments of `fit`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

EFFECT = 0.3
Design = Callable[[np.random.Generator], dict[str, Any]]


def stratified(n_strata: int, size: int, rng: np.random.Generator) -> dict[str, Any]:
    """Strata that treat a larger share have higher outcomes."""
    n_treated = np.round(rng.choice([0.25, 0.5, 0.75], n_strata) * size).clip(1, size - 1)
    strata = np.arange(n_strata).repeat(size)
    arm = np.concatenate([rng.permutation(size) < k for k in n_treated])
    X, level = rng.normal(size=(len(arm), 3)), 4 * n_treated / size + rng.normal(size=n_strata)
    y = level[strata] + EFFECT * arm + rng.normal(size=len(arm))
    return {"X": X, "y": y, "treatment": arm, "strata": strata}


def clustered(
    sizes: Any, is_assigned_whole: bool, spread: float, rng: np.random.Generator
) -> dict[str, Any]:
    """Clusters differ by `spread`: in outcome if assigned whole, or else in effect."""
    groups = np.arange(len(sizes)).repeat(sizes)
    arm = (
        rng.permutation(len(sizes))[groups] % 2
        if is_assigned_whole
        else rng.integers(2, size=len(groups))
    )
    shared = spread * rng.normal(size=len(sizes))[groups] * (1 if is_assigned_whole else arm)
    y = shared + EFFECT * arm + rng.normal(size=len(groups))
    return {
        "X": rng.normal(size=(len(y), 3)),
        "y": y,
        "treatment": arm,
        "groups": groups,
        "propensity": np.full(len(y), 0.5),
    }


def extreme_weights(rng: np.random.Generator) -> dict[str, Any]:
    """A few rows had almost no chance of the arm that they got."""
    X = rng.normal(size=(1000, 3))
    chance = expit(2 * X[:, 0]).clip(0.002, 0.998)
    arm = rng.random(1000) < chance
    return {
        "X": X,
        "y": X[:, 0] + EFFECT * arm + rng.normal(size=1000),
        "treatment": arm,
        "propensity": chance,
    }


# The largest of 36 holds a third of the people, as among the countries of the stroke trial.
SKEWED = np.maximum(1300 / np.arange(1, 37) ** 1.25, 3).astype(int)
UNEQUAL = np.geomspace(10, 300, 14).astype(int)
DESIGNS: dict[str, Design] = {
    **{
        f"{n} strata of {size}": partial(stratified, n, size)
        for n, size in [(300, 2), (150, 4), (60, 10), (20, 30), (3, 1000)]
    },
    **{
        f"{name}, arms within them, effects differ by {spread}": partial(
            clustered, sizes, False, spread
        )
        for name, sizes in [("36 skewed clusters", SKEWED), ("14 unequal clusters", UNEQUAL)]
        for spread in (0, 0.1, 0.4)
    },
    **{
        f"{name}, assigned whole, means differ by {spread}": partial(
            clustered, sizes, True, spread
        )
        for name, sizes in [("36 skewed clusters", SKEWED), ("14 unequal clusters", UNEQUAL)]
        for spread in (0.1, 0.4)
    },
    "Propensities from 0.002 to 0.998": extreme_weights,
}


def mixed_columns(rng: np.random.Generator) -> dict[str, Any]:
    """500 people have 30 covariates of four kinds, of which three predict the outcome."""
    columns = [
        *rng.normal(size=(10, 500)),
        *rng.lognormal(size=(5, 500)),
        *(rng.random((10, 500)) < np.linspace(0.05, 0.5, 10)[:, None]),
        *(np.array([*"abcdefg"])[rng.integers(k, size=500)] for k in range(3, 8)),
    ]
    X, arm = (
        pd.DataFrame({f"x{j}": v for j, v in enumerate(columns)}),
        rng.integers(2, size=500),
    )
    y = X.x0 + 0.3 * X.x10 + X.x20 + EFFECT * arm + rng.normal(size=500)
    return {"X": X, "y": y, "treatment": arm}
