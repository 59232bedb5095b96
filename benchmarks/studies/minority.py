"""Trials in which the treatment does not help on average, and only some people gain."""

from functools import partial
from typing import Any

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit, ndtri
from sklearn.utils import Bunch

from .study import study

HORIZON = 3.0


def neighbouring_columns(rng: Any, n: int, n_columns: int, correlation: float) -> Any:
    """Return standard normal columns, each with this correlation to the one before it."""
    noise = rng.standard_normal((n, n_columns))
    noise[:, 1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], noise, axis=1)


def _five_lines(share: float, size: float, rng: Any, n: int) -> Bunch:
    """The linear trial of Cheng, Spector and Janson's paper on chiseling."""
    X = neighbouring_columns(rng, n, 100, 0.2)
    spread = size * np.sqrt(np.sum(0.2 ** abs(np.arange(5) - np.c_[:5])) / 5)
    effect = size * X[:, :5].sum(axis=1) / np.sqrt(5) + spread * ndtri(share)
    trial = study(rng, X, np.zeros(n), effect)
    trial.target = trial.treatment * effect + rng.exponential(size=n) - 1
    return trial


def _marker(rng: Any, n: int) -> Bunch:
    X = 1.0 * (rng.random((n, 30)) < 0.2)
    return study(rng, X, 0.5 * X[:, 1], np.where(X[:, 0], 0.4, -0.25))


def _step(rng: Any, n: int) -> Bunch:
    X = rng.uniform(size=(n, 20))
    return study(rng, X, X[:, 1], np.where(X[:, 0] > 0.75, 0.4, -0.3))


def _events(rng: Any, n: int) -> Bunch:
    X = rng.standard_normal((n, 20))
    log_odds = 0.5 * X[:, 3] - 0.4
    treated = expit(log_odds + 0.6 * X[:, :3].sum(axis=1) - 0.6)
    return study(rng, X, expit(log_odds), treated - expit(log_odds), noise="events")


def _times(rng: Any, n: int) -> Bunch:
    X, arm = rng.standard_normal((n, 20)), rng.integers(2, size=n)
    log_hazard_ratio = 0.35 - 0.45 * (X[:, 0] + X[:, 1])
    rates = 0.3 * np.exp(0.4 * X[:, 2] + np.outer([0, 1], log_hazard_ratio))
    time, lost = rng.exponential(1 / rates[arm, np.arange(n)]), rng.exponential(10, n)
    return Bunch(
        data=X,
        target=np.minimum(time, lost),
        event=time <= lost,
        horizon=HORIZON,
        treatment=arm,
        means=-np.expm1(-rates * HORIZON) / rates,
        propensity=np.full(n, 0.5),
    )


STUDIES = {
    **{
        f"five weak lines in 100, {name} gaining": partial(_five_lines, share, size)
        for name, share, size in [
            ("half", 0.5, 0.45),
            ("a quarter", 0.25, 0.45),
            ("a tenth", 0.1, 0.4),
        ]
    },
    "a marker's fifth gaining": _marker,
    "a quarter gaining, by a step": _step,
    "a minority gaining, 0/1": _events,
    "a minority gaining, time to an event": _times,
}
