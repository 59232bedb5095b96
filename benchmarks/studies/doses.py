"""Studies of a dose, which draw every feature of a design so that each pair can meet.

As in `crossed.py`, each stratum has a *trait* that X shows only in part. It drives the dose,
the outcome, the slope and the weights.
"""

from typing import Any

import numpy as np
from scipy.special import expit, ndtr
from sklearn.utils import Bunch

FEATURES: dict[str, tuple[Any, ...]] = {
    "dose": ("randomised", "confounded", "uneven spread", "many zeros"),
    "clusters": (False, True),
    "strata": ("none", "none", "blocks", "large"),
    "weights": (False, True),
    "outcome": ("numeric", "0/1"),
    "cost": ("none", "common", "own"),
    "lower is better": (False, True),
    "learner": ("default", "tree", "linear"),
    "effect": ("constant", "varying"),
}
PLAIN = {name: levels[0] for name, levels in FEATURES.items()} | {"effect": "varying"}
WORLDS = {
    "one slope for all": PLAIN | {"effect": "constant", "cost": "common"},
    "a varying slope": PLAIN,
    "a confounded dose": PLAIN | {"dose": "confounded"},
    "a spread that follows X": PLAIN | {"dose": "uneven spread"},
    "a skewed dose with many zeros": PLAIN | {"dose": "many zeros"},
    "clusters": PLAIN | {"clusters": True},
}
N_PEOPLE, CLUSTER_SIZES, BLOCK_SIZE = 1000, (5, 11), 4
CONSTANT_SLOPE = 0.2
# The constant slope on each outcome's scale, so that it all but repays this cost.
COSTS = {"numeric": CONSTANT_SLOPE, "0/1": 0.06}
N_REDRAWN = 8  # doses for each person, over which the truth is averaged


def draw_design(rng: np.random.Generator) -> dict[str, Any]:
    return {name: levels[rng.integers(len(levels))] for name, levels in FEATURES.items()}


def _doses(kind: str, X: Any, level: Any, unit: Any, rng: np.random.Generator) -> Any:
    """Return each row's expected dose, and several draws of its dose, one for each unit."""
    shape = N_REDRAWN, len(X)
    if kind == "many zeros":
        chance = expit(0.5 * X[:, 0] + 0.5 * level - 0.5)
        amounts = rng.exponential(1.3, shape)[:, unit]
        return 1.3 * chance, amounts * (rng.random(shape)[:, unit] < chance)
    expected, noise = 3 + level, rng.standard_normal(shape)[:, unit]
    if kind == "confounded":
        expected = expected + 0.7 * X[:, 0] + np.sin(1.5 * X[:, 1])
    return expected, expected + noise * (
        np.exp(0.4 * X[:, 0]) if kind == "uneven spread" else 1
    )


def draw_study(design: dict[str, Any], rng: np.random.Generator, n: int = N_PEOPLE) -> Bunch:
    """Return the data, with each row's true slope in `means`, and its Var(W) given X."""
    rows, X = np.arange(n), rng.standard_normal((n, 6))
    unit, strata, trait = rows, None, np.zeros(n)
    if design["clusters"]:  # a cluster shares its dose, and the columns that the dose follows
        unit = rows.repeat(np.resize(CLUSTER_SIZES, n))[:n]
        X[:, :2] = X[unit, :2]
    if design["strata"] != "none":
        is_large = design["strata"] == "large"
        strata = rng.integers(3, size=n)[unit] if is_large else unit // BLOCK_SIZE
        trait = 0.8 * (strata - 1) if is_large else rng.uniform(-1, 1, n)[strata]
        X[:, 1] = 0.9 * X[:, 1] + 0.6 * trait
    expected, doses = _doses(design["dose"], X, trait, unit, rng)

    slope = np.full(n, CONSTANT_SLOPE)
    if design["effect"] == "varying":
        slope = 0.1 * X[:, 0] + 0.15 * (X[:, 2] > 0) - 0.075 + 0.05 * trait
        slope += CONSTANT_SLOPE * (design["cost"] != "none")
    prognosis = 0.5 * X[:, 0] + 0.3 * X[:, 1] ** 2 + 0.5 * X[:, 3] + 0.6 * trait - 0.3
    levels = prognosis + slope * (np.vstack([doses, expected]) - expected.mean())
    shared, own = rng.standard_normal((2, n))
    outcome = levels[0] + 0.4 * shared[unit] + np.sqrt(0.84) * own
    means = levels
    if design["outcome"] == "0/1":
        outcome, means = 1.0 * (outcome > 0), ndtr(levels)
    weights = (1.5 + np.tanh(X[:, 2]) + (X[:, 3] > 0)) * np.exp(0.3 * trait)
    variances = np.mean((doses - expected) ** 2, axis=0)
    covariances = np.mean((doses - expected) * (means[:-1] - means[-1]), axis=0)
    return Bunch(
        data=np.column_stack(
            [X, COSTS[design["outcome"]] * (1 + np.tanh(X[:, 2] + X[:, 4]) / 2)]
        ),
        target=outcome,
        dose=doses[0],
        weights=weights if design["weights"] else np.ones(n),
        groups=unit if design["clusters"] else None,
        strata=strata,
        means=np.array([np.zeros(n), covariances / variances]),
        variances=variances,
    )
