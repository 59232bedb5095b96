"""Simulated studies whose true treatment effect is known."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.random import RandomState
from scipy.special import expit
from sklearn.utils import Bunch, check_random_state

from .._inputs._arguments import check_choice
from .._types import Floats
from ._survival_scenarios import SURVIVAL_SCENARIOS, draw_survival_trial

Surface = Callable[[Floats], Floats]
Covariates = Callable[[RandomState, int], Floats]

MAX_ROWS = 100_000_000
CLUSTER_SIZE = 10


def _uniform(n_features: int) -> Covariates:
    return lambda rng, n: rng.uniform(-1, 1, (n, n_features))


def _point_masses(rng: RandomState, n: int) -> Floats:
    X = rng.uniform(-1, 1, (n, 2))
    atoms = rng.choice([-1, -0.8, 0, 0.8, 1], n, p=np.array([1, 1, 12, 1, 1]) / 16)
    X[:, 1] = np.where(rng.rand(n) < 0.5, X[:, 1], atoms)
    return X


def _coin_flips(rng: RandomState, n: int) -> Floats:
    return (rng.rand(n, 4) < 0.5).astype(float)


def _correlated_normal(rng: RandomState, n: int) -> Floats:
    return 0.8 * rng.randn(n, 6) + 0.6 * rng.randn(n, 1)


def _with_cluster_trait(rng: RandomState, n: int) -> Floats:
    X = rng.uniform(-1, 1, (n, 5))
    X[:, :2] = X[np.arange(n) // CLUSTER_SIZE * CLUSTER_SIZE, :2]
    return X


def _step(X: Floats) -> Floats:
    return (X[:, 1] >= 0) - 0.06


def _cube_root(X: Floats) -> Floats:
    return np.cbrt(np.maximum(X[:, 1], 0))


def _sawtooth(X: Floats) -> Floats:
    return (X[:, 1] - 0.95 * np.sign(X[:, 1])) * (np.abs(X[:, 1]) <= 0.95)


def _smooth(X: Floats) -> Floats:
    return X[:, 0] + 0.5 * X[:, 1] ** 2


def _weak(X: Floats) -> Floats:
    return 0.4 * X[:, 0] + 0.2 * X[:, 2]


def _confounded(X: Floats) -> Floats:
    return expit(0.5 * (X[:, 0] + X[:, 1]))


def _constant(value: float) -> Surface:
    return lambda X: np.full(len(X), value)


@dataclass(frozen=True)
class _Scenario:
    covariates: Covariates
    effect: Surface
    baseline: Surface = _smooth
    propensity: Surface = _confounded
    noise: str = "normal"
    noise_scale: float = 1.0


_REGULAR = _Scenario(_uniform(2), _step, _step, noise_scale=0.4)
_NONREGULAR = _Scenario(_point_masses, _sawtooth, _cube_root, noise_scale=0.4)
_SCENARIOS = {
    "A": _REGULAR,
    "B": _REGULAR,
    "C": _NONREGULAR,
    "D": _NONREGULAR,
    "null": _Scenario(_uniform(10), _constant(0.0)),
    "weak": _Scenario(_uniform(10), _weak),
    "strong": _Scenario(_uniform(10), lambda X: 4 * _weak(X)),
    "discrete": _Scenario(_coin_flips, lambda X: 0.5 * X[:, 0] * (2 * X[:, 1] - 1)),
    "wide": _Scenario(_uniform(300), lambda X: 3 * _weak(X), propensity=_constant(0.5)),
    "binary": _Scenario(
        _uniform(6),
        effect=lambda X: expit(X[:, 1] + X[:, 0] - 0.8) - expit(X[:, 1] - 1),
        baseline=lambda X: expit(X[:, 1] - 1),
        noise="bernoulli",
    ),
    "skewed": _Scenario(
        _correlated_normal,
        effect=lambda X: 0.8 * (X[:, 0] > 0) * (X[:, 3] < 0.5) - 0.2,
        baseline=lambda X: np.sin(X[:, 1]) + 0.5 * X[:, 2],
        propensity=_constant(1 / 3),
        noise="skewed",
    ),
    "clustered": _Scenario(
        _with_cluster_trait, _weak, propensity=_constant(0.5), noise="clustered"
    ),
}


def make_trial(
    setting: str = "A", n_samples: int = 1000, *, random_state: int | RandomState | None = None
) -> Bunch:
    """Simulate a two-arm study with a known effect for every row.

    Parameters
    ----------
    setting : str, default="A"
        The scenario to draw from. Covariates are x1, x2, ...

        - "A", "B": the paper's regular scenario, a step in x2. The paper fits a
          linear model in (A) and splines in (B); the data are the same.
        - "C", "D": its nonregular scenario, with point masses in x2.
        - "null": 10 uniform covariates and no effect at all.
        - "weak", "strong": the same, with the effect 0.4 x1 + 0.2 x3, and four
          times that.
        - "discrete": 4 binary covariates; half of all people have no effect.
        - "wide": a randomised trial with 300 covariates, 2 of them effect modifiers.
        - "binary": a 0/1 outcome; the effect is a risk difference.
        - "skewed": a 1:2 trial with correlated covariates, an interaction effect
          and skewed noise of unequal variance.
        - "clustered": a trial randomised in clusters of 10.
        - "survival": a randomised trial of a time to an event, with 6 covariates and a
          hazard ratio that falls with x1. About a tenth are lost before the horizon.
        - "survival_heavy": the same, with about half lost.
        - "survival_dependent": the loss depends on the arm, and on the prognostic x2.
        - "survival_years": the same as that, with all times in whole years.
        - "survival_null": as "survival_dependent", with no effect at all.
    n_samples : int, default=1000
        The number of rows.
    random_state : int, RandomState or None, default=None
        Pass an int for the same data on every call.

    Returns
    -------
    trial : Bunch
        `data` (covariates), `feature_names`, `target` (outcome), `treatment`
        (0 or 1), `effect` (the true mean effect given the covariates),
        `control_mean` (the true mean outcome without treatment), `propensity` (the
        true chance of treatment) and `groups` (cluster labels, or None).

        In a survival scenario, `target` is the observed time, and `effect` and
        `control_mean` are about the restricted mean. It adds `event`, `horizon`, and
        the true chances of surviving the horizon, `control_survival` and
        `treated_survival`.

    See Also
    --------
    fetch_actg175 : A real trial.

    Examples
    --------
    >>> from skpisa.datasets import make_trial
    >>> make_trial("weak", 200, random_state=0).data.shape
    (200, 10)
    """
    check_choice("setting", setting, [*_SCENARIOS, *SURVIVAL_SCENARIOS])
    if not isinstance(n_samples, Integral) or not 1 <= n_samples <= MAX_ROWS:
        raise ValueError(
            f"n_samples must be a positive integer, up to the limit of {MAX_ROWS:,}; got "
            f"{n_samples!r}."
        )
    rng = np.random.RandomState() if random_state is None else random_state
    rng = check_random_state(rng)
    if setting in SURVIVAL_SCENARIOS:
        return draw_survival_trial(setting, n_samples, rng)

    scenario = _SCENARIOS[setting]
    X = scenario.covariates(rng, n_samples)
    propensity, effect = scenario.propensity(X), scenario.effect(X)
    groups = np.arange(n_samples) // CLUSTER_SIZE if scenario.noise == "clustered" else None
    lottery = rng.rand(n_samples)
    treatment = ((lottery if groups is None else lottery[groups]) < propensity).astype(int)
    mean = scenario.baseline(X) + treatment * effect

    if scenario.noise == "bernoulli":
        target = (rng.rand(n_samples) < mean).astype(float)
    elif scenario.noise == "skewed":
        target = mean + (rng.exponential(size=n_samples) - 1) * (0.5 + expit(X[:, 0]))
    else:
        target = mean + scenario.noise_scale * rng.randn(n_samples)
    if groups is not None:
        target += 0.5 * rng.randn(n_samples)[groups]

    return Bunch(
        data=X,
        feature_names=[f"x{j + 1}" for j in range(X.shape[1])],
        target=target,
        treatment=treatment,
        effect=effect,
        propensity=propensity,
        groups=groups,
        control_mean=scenario.baseline(X),
    )
