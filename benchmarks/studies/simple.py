"""Plain randomised trials, for the benchmarks of budgets, decisions and follow-up trials."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import Bunch

from .study import study

N_COLUMNS = 6


def with_prices(common_effect: float, rng: Any, n: int) -> Bunch:
    """Everyone gains. Their own `prices` have a mean of 1, and rise with the effect."""
    X = rng.normal(size=(n, N_COLUMNS))
    trial = study(rng, X, X[:, 3], common_effect + 0.7 + 0.3 * X[:, 0] + 0.4 * (X[:, 1] > 0.5))
    trial.prices = np.exp(0.3 * X[:, 0] + 0.4 * X[:, 2] - 0.125)
    return trial


class Marker(NamedTuple):
    """A marker's group and the rest, with effects in the noise's standard deviations."""

    inside: float
    outside: float
    cut: float = 0.25  # on a standard normal column, which puts 40% inside
    is_flag: bool = False  # the marker is a 0/1 column, and not a step in a measurement

    def __call__(self, rng: Any, n: int) -> Bunch:
        X = rng.normal(size=(n, N_COLUMNS))
        has_marker = X[:, 0] > self.cut
        if self.is_flag:
            X[:, 0] = has_marker
        return study(rng, X, 0.5 * X[:, 1], np.where(has_marker, self.inside, self.outside))


def step_or_line(mean: float, spread: float, has_step: bool, rng: Any, n: int) -> Bunch:
    """The effect has this mean and this standard deviation."""
    X = rng.normal(size=(n, N_COLUMNS))
    shape = np.sign(X[:, 0]) if has_step else 0.8 * X[:, 0] + 0.6 * X[:, 1]
    return study(rng, X, 0.5 * X[:, 2], mean + spread * shape)


def normal_levels(n_levels: int, spread: float, rng: Any, n: int) -> Bunch:
    """The `effects` of a factor's levels are drawn from a normal law."""
    level, effects = rng.integers(n_levels, size=n), rng.normal(0.2, spread, n_levels)
    trial = study(rng, rng.normal(size=(n, 2)), np.zeros(n), effects[level])
    trial.level, trial.effects = level, effects
    return trial
