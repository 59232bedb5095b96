"""Two-arm studies on which the figures are reported."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit, ndtr
from sklearn.utils import Bunch

from skpisa.datasets import make_trial

from .study import best_site, study


def _markers(rng: Any, n: int) -> Bunch:
    X = (rng.random((n, 20)) < 0.3).astype(float)
    return study(rng, X, X[:, 1], 0.5 * X[:, 0] - 0.15)


def _constant(rng: Any, n: int) -> Bunch:
    X = rng.standard_normal((n, 5))
    return study(rng, X, np.abs(X[:, 0]) + X[:, 1], np.full(n, 0.15))


def _confounded(rng: Any, n: int) -> Bunch:
    X = rng.uniform(-1, 1, (n, 4))
    driver = X[:, 0] + np.abs(X[:, 1]) - 0.5
    return study(rng, X, 2 * driver, 0.5 * X[:, 2], expit(1.6 * driver))


def _rare(chance: float, noise: str, rng: Any, n: int) -> Bunch:
    X = rng.uniform(-1, 1, (n, 4))
    control = 0.015 * np.exp(0.4 * X[:, 1])
    return study(rng, X, control, control * np.expm1(0.4 * X[:, 0]), chance, noise)


def _biomarkers(n_columns: int, kind: str, rng: Any, n: int) -> Bunch:
    """Each column is one factor plus noise, and that factor sets the effect."""
    factor = rng.standard_normal(n)
    X = factor[:, None] + rng.standard_normal((n, n_columns))
    if kind == ", 0/1":
        return study(rng, X, np.full(n, 0.5), expit(2 * factor) - 0.5, noise="events")
    return study(rng, X, 0 * factor, factor, groups=np.arange(n) // 4 if kind else None)


def _few_treated_clusters(rng: Any, n: int) -> Bunch:
    """Of every 50 clusters of 20 people, exactly 8 are treated."""
    X, groups = rng.uniform(-1, 1, (n, 4)), np.arange(n) // 20
    trial = study(rng, X, X[:, 1], 0.6 * X[:, 0], 0.0, groups=groups)
    trial.treatment, trial.propensity = 1 * (groups % 50 < 8), np.full(n, 8 / 50)
    trial.target += trial.treatment * 0.6 * X[:, 0]
    return trial


def _sampled(setting: str, chance_of: Any, rng: Any, n: int) -> Bunch:
    """A sample that favours some rows, with the weights that restore the population."""
    seed = int(rng.integers(2**31))
    pool = (
        STUDIES[setting](rng, 30 * n)
        if setting in STUDIES
        else make_trial(setting, 3 * n, random_state=seed)
    )
    chance = chance_of(pool)
    rows = np.flatnonzero(rng.random(len(chance)) < chance)[:n]
    names = "data", "target", "treatment", "propensity"
    return Bunch(**{name: pool[name][rows] for name in names}, weights=1 / chance[rows])


def _side_effect(kind: str, rng: Any, n: int) -> Bunch:
    """A second outcome, whose noise is correlated with that of `chosen_on`."""
    X, (shared, own) = rng.uniform(-1, 1, (n, 5)), rng.standard_normal((2, n))
    correlation = {"opposed": -0.6, "changing": 0.9 * np.tanh(3 * X[:, 0] + 1)}.get(kind, 0.7)
    noise = correlation * shared + np.sqrt(1 - correlation**2) * own
    trial = study(rng, X, X[:, 1], 0.2 * X[:, 2] + 0.1)
    trial.chosen_on = X[:, 1] + trial.treatment * 0.4 * X[:, 0] + shared
    mean = trial.means[trial.treatment, np.arange(n)]
    trial.target = mean + noise
    if kind == "0/1":
        trial.target, trial.means = 1.0 * (trial.target > 0.5), ndtr(trial.means - 0.5)
    if kind == "timed":  # log-normal, with about a fifth censored before the horizon of 2
        time, lost, level = np.exp(trial.target), rng.exponential(5, n), np.log(2) - trial.means
        trial.update(target=np.minimum(time, lost), event=time <= lost, horizon=2)
        trial.means = np.exp(trial.means + 0.5) * ndtr(level - 1) + 2 * ndtr(-level)
    return trial


SAMPLED_FROM = {"weighted": "weak", "all events and a sample of the rest": "rare events"}
STUDIES = {
    **{f"{k} equal sites": partial(best_site, k, 0) for k in (2, 8, 40)},
    **{
        f"{k} sites, one better": partial(best_site, k, gap)
        for k, gap in [(2, 2), (8, 2.5), (40, 3)]
    },
    "one marker in 20": _markers,
    "one effect for all": _constant,
    "confounded": _confounded,
    "rare events": partial(_rare, 0.5, "events"),
    "rare events, 90/10": partial(_rare, 0.9, "events"),
    "rare spending, 90/10": partial(_rare, 0.9, "spending"),
    "8 treated clusters of 50": _few_treated_clusters,
    "weighted": partial(_sampled, "weak", lambda pool: np.where(pool.data[:, 0] < 0, 1, 0.25)),
    "all events and a sample of the rest": partial(
        _sampled, "rare events", lambda pool: np.where(pool.target > 0, 1, 0.04)
    ),
    **{
        f"{n_columns} marker columns{kind}": partial(_biomarkers, n_columns, kind)
        for n_columns in (100, 190, 400, 600)
        for kind in ("", ", clusters", ", 0/1")
    },
    **{
        f"{kind} side effect": partial(_side_effect, kind)
        for kind in ("correlated", "opposed", "changing", "0/1", "timed")
    },
}
