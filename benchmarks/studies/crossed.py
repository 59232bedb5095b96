"""Studies that draw every feature of a design at random, so that each pair meets.

The features depend on one another. Each stratum has a *trait* that X shows only in part, and it
drives the allocation, the outcome, the effect, the weights, the dropout and the censoring.
Without strata, the trait is a column of X. The clusters' sizes, and the costs, follow the
effect.
"""

from typing import Any

import numpy as np
from scipy.special import ndtr, softmax
from sklearn.utils import Bunch

FEATURES: dict[str, tuple[Any, ...]] = {
    "clusters": (False, True),
    "strata": ("none", "none", "blocks", "large"),
    "weights": (False, True),
    "outcome": ("numeric", "0/1", "restricted mean", "competing risk"),
    "missing outcomes": (False, True),
    "arms": (2, 2, 3),
    "cost": ("none", "common", "own"),
    "lower is better": (False, True),
    "scale": ("difference", "difference", "ratio"),
    "population": ("all", "all", "treated", "untreated", "overlap"),
    "learner": ("default", "tree", "linear"),
    "effect": ("none", "varying"),
    "propensity": ("known", "estimated"),
}
N_PEOPLE, CLUSTER_SIZES, BLOCK_SIZE, HORIZON = 720, (5, 11), 6, 2.0
# Whatever they are assigned, never-takers go untreated and always-takers are treated.
KINDS = {"complier": 0.7, "never-taker": 0.2, "always-taker": 0.1}
SHIFTS = np.array([0, -0.4, 0.3])  # of each kind's prognosis
COMPETING_RATE, CENSORING_RATE = 0.1, 0.15
COSTS = {"numeric": 0.1, "0/1": 0.02, "restricted mean": 0.04, "competing risk": 0.02}


def is_possible(design: dict[str, Any]) -> bool:
    """The others are refused by name, or have no meaning."""
    is_timed = design["outcome"] in ("restricted mean", "competing risk")
    return not (is_timed and design["missing outcomes"]) and (
        design["arms"] == 2 or design["population"] == "all"
    )


def draw_design(rng: np.random.Generator) -> dict[str, Any]:
    while True:
        design = {name: levels[rng.integers(len(levels))] for name, levels in FEATURES.items()}
        if is_possible(design):
            return design


def _mean(outcome: str, level: Any) -> Any:
    """Return the mean outcome of people with this linear predictor."""
    if outcome in ("numeric", "0/1"):
        return 4 + level if outcome == "numeric" else ndtr(level - 0.4)
    rate = _rate(level)
    if outcome == "restricted mean":
        return -np.expm1(-rate * HORIZON) / rate
    return -rate / (rate + COMPETING_RATE) * np.expm1(-(rate + COMPETING_RATE) * HORIZON)


def _rate(level: Any) -> Any:
    return 0.35 * np.exp(level)


def _allocate(design: dict[str, Any], X: Any, unit: Any, rng: np.random.Generator) -> Any:
    """Return the strata, their traits, the propensities and the arms."""
    strata, trait, n_arms = None, X[:, 1].copy(), design["arms"]
    if design["strata"] == "large":
        strata = rng.integers(3, size=len(X))[unit]
        trait = 0.8 * (strata - 1)
    if design["strata"] == "blocks":
        strata = unit // BLOCK_SIZE
        trait = rng.uniform(-1, 1, len(X))[strata]
    X[:, 1] = 0.7 * X[:, 1] + 0.3 * trait
    propensities = softmax(np.outer(trait, np.linspace(0, 1, n_arms)), axis=1)
    lottery = rng.random(len(X))
    if design["strata"] == "blocks":  # permuted, so that each arm has a fixed count in each
        edges = np.round(BLOCK_SIZE * propensities.cumsum(axis=1)) / BLOCK_SIZE
        propensities = np.diff(edges, prepend=0)
        lottery = (lottery.reshape(-1, BLOCK_SIZE).argsort().ravel() + 0.5) / BLOCK_SIZE
    arm = (lottery[unit, None] > propensities.cumsum(axis=1)).sum(axis=1)
    return strata, trait, propensities, arm


def draw_study(design: dict[str, Any], rng: np.random.Generator, n: int = N_PEOPLE) -> Bunch:
    """Return the data, with each row's true means under each arm that it may be assigned."""
    rows, n_arms, outcome = np.arange(n), design["arms"], design["outcome"]
    unit, X = rows, rng.uniform(-1, 1, (n, 4))
    if design["clusters"]:
        unit = rows.repeat(np.resize(CLUSTER_SIZES, n))[:n]
        X[:, :2] = X[unit, :2]  # these describe the whole cluster
        X[:, 0] = 0.8 * X[:, 0] + 0.4 * (unit % 2) - 0.2
    strata, trait, propensities, arm = _allocate(design, X, unit, rng)

    effects = np.array([0 * X[:, 0], 0.7 * X[:, 0] + 0.4 * trait, 0.7 * (X[:, 2] > 0) - 0.3])
    levels = 0.6 * trait + 0.5 * X[:, 3] + effects[:n_arms] * (design["effect"] == "varying")
    taken = np.array([np.arange(n_arms), np.zeros(n_arms, int), np.arange(n_arms).clip(min=1)])
    by_kind = _mean(outcome, levels[taken] + SHIFTS[:, None, None])
    kind = rng.choice(3, n, p=[*KINDS.values()])
    received = taken[kind, arm]
    level = levels[received, rows] + SHIFTS[kind]

    # The second outcome shares all of the clusters' noise, and little of the people's own.
    shared, own, other = rng.standard_normal((3, n))
    noise, second = 0.4 * shared[unit] + np.sqrt(0.84) * np.array(
        [own, 0.3 * own + 0.954 * other]
    )
    other_means = X[:, 3] + np.outer(np.arange(n_arms), 0.2 * X[:, 0] + 0.1)
    weights = (1 + X[:, 2] ** 2 + (X[:, 3] > 0)) * np.exp(0.3 * trait)
    study = Bunch(
        data=np.column_stack([X, COSTS[outcome] * (1 + (X[:, 0] + rng.uniform(-1, 1, n)) / 2)]),
        treatment=arm,
        received=received,
        event=None,
        propensities=propensities,
        weights=weights if design["weights"] else np.ones(n),
        groups=unit if design["clusters"] else None,
        strata=strata,
        means=np.tensordot([*KINDS.values()], by_kind, 1),
        complier_means=by_kind[0],
        other=other_means[arm, rows] + second,
        other_means=other_means,
    )
    if outcome in ("numeric", "0/1"):
        study.target = (
            4 + level + noise if outcome == "numeric" else 1.0 * (level + noise > 0.4)
        )
        is_lost = rng.random(n) < 0.25 + (0.1 * X[:, 3] + 0.15 * trait) * (2 * (arm > 0) - 1)
        study.target[is_lost & design["missing outcomes"]] = np.nan
        return study
    # Censoring that follows a small block's trait differently by arm is only warned of.
    by_trait = trait * (1 if design["strata"] == "blocks" else 1 + (arm > 0))
    lost = rng.exponential(1 / (CENSORING_RATE * np.exp(0.5 * X[:, 3] + 0.7 * by_trait)))
    competing = (
        rng.exponential(1 / COMPETING_RATE, n) if outcome == "competing risk" else lost + 1
    )
    times = np.array([lost, -np.log(ndtr(noise)) / _rate(level), competing])
    study.target, study.event = times.min(axis=0), times.argmin(axis=0)
    return study
