"""The simulated studies: those of `make_trial`, and some that only the benchmark needs."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.utils import Bunch

from skpisa.datasets import make_trial

# The standard error of the effect in all of 1000 rows, with unit noise and equal arms.
OVERALL_ERROR = 2 / np.sqrt(1000)


def _study(
    rng: Any, X: Any, control: Any, effect: Any, chance: Any, noise: str = "normal"
) -> Bunch:
    chance = np.broadcast_to(chance, len(X))
    treatment = (rng.random(len(X)) < chance).astype(int)
    mean = control + treatment * effect
    if noise == "normal":
        target = mean + rng.standard_normal(len(X))
    elif noise == "events":
        target = (rng.random(len(X)) < mean).astype(float)
    else:  # 3 in 100 buy, for a log-normal amount
        target = mean / 0.03 * (rng.random(len(X)) < 0.03) * rng.lognormal(-0.5, 1, len(X))
    return Bunch(
        data=X,
        target=target,
        treatment=treatment,
        effect=effect,
        control_mean=control,
        propensity=chance,
        groups=None,
    )


def _sites(n_sites: int, gap: float, rng: Any, n: int) -> Bunch:
    """The first site is better by `gap` of its own standard errors in 1000 rows."""
    X = np.column_stack([rng.integers(n_sites, size=n), rng.uniform(-1, 1, n)])
    effect = (X[:, 0] == 0) * gap * OVERALL_ERROR * np.sqrt(n_sites)
    return _study(rng, X, X[:, 1], effect, 0.5)


def _markers(rng: Any, n: int) -> Bunch:
    X = (rng.random((n, 20)) < 0.3).astype(float)
    return _study(rng, X, X[:, 1], 0.5 * X[:, 0] - 0.15, 0.5)


def _constant(rng: Any, n: int) -> Bunch:
    X = rng.standard_normal((n, 5))
    return _study(rng, X, np.abs(X[:, 0]) + X[:, 1], np.full(n, 0.15), 0.5)


def _confounded(rng: Any, n: int) -> Bunch:
    X = rng.uniform(-1, 1, (n, 4))
    driver = X[:, 0] + np.abs(X[:, 1]) - 0.5
    return _study(rng, X, 2 * driver, 0.5 * X[:, 2], expit(1.6 * driver))


def _rare(chance: float, noise: str, rng: Any, n: int) -> Bunch:
    X = rng.uniform(-1, 1, (n, 4))
    control = 0.015 * np.exp(0.4 * X[:, 1])
    return _study(rng, X, control, control * np.expm1(0.4 * X[:, 0]), chance, noise)


def _oversampled(rng: Any, n: int) -> Bunch:
    """A sample that favours low x1, with the weights that restore the population."""
    pool = make_trial("weak", 3 * n, random_state=int(rng.integers(2**31)))
    chance = np.where(pool.data[:, 0] < 0, 1.0, 0.25)
    rows = np.flatnonzero(rng.random(len(chance)) < chance)[:n]
    names = "data", "target", "treatment", "effect", "control_mean"
    return Bunch(
        **{name: pool[name][rows] for name in names}, groups=None, weights=1 / chance[rows]
    )


WORLDS = {
    **{f"{k} equal sites": partial(_sites, k, 0) for k in (2, 8, 40)},
    **{
        f"{k} sites, one better": partial(_sites, k, gap)
        for k, gap in [(2, 2), (8, 2.5), (40, 3)]
    },
    "one marker in 20": _markers,
    "one effect for all": _constant,
    "confounded": _confounded,
    "rare events": partial(_rare, 0.5, "events"),
    "rare events, 90/10": partial(_rare, 0.9, "events"),
    "rare spending, 90/10": partial(_rare, 0.9, "spending"),
    "weighted": _oversampled,
}
ESTIMATED_PROPENSITY = {
    *("A", "B", "C", "D", "null", "weak", "strong", "discrete", "binary", "skewed"),
    *("confounded", "weighted"),
}
WITH_ONE_EFFECT = {"null", "survival_null", "one effect for all"} | {
    name for name in WORLDS if "equal" in name
}


def draw(world: str, n: int, seed: int) -> Bunch:
    if world in WORLDS:
        return WORLDS[world](np.random.default_rng(seed), n)
    return make_trial(world, n, random_state=seed)
