"""Studies with missing outcomes or competing risks. Both depend on the arm and on x2."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.utils import Bunch

from .study import study

HORIZON = 4.0


def _missing(effect_size: float, rng: Any, n: int) -> Bunch:
    X = rng.uniform(-1, 1, (n, 4))
    trial = study(rng, X, X[:, 1], effect_size * X[:, 0])
    is_seen = rng.random(n) < expit(1 + 1.2 * X[:, 1] * (2 * trial.treatment - 1))
    trial.target[~is_seen] = np.nan
    trial.settings = {"missing_outcomes": "at_random"}
    return trial


def _competing(curved: str, rng: Any, n: int) -> Bunch:
    """The default Cox models are right, except for the hazard that is `curved` in x2."""
    X, arm = rng.uniform(-1, 1, (n, 4)), rng.integers(2, size=n)
    line, curve = X[:, 1], 0.5 * X[:, 1] + np.sign(X[:, 1]) * (abs(X[:, 1]) < 0.6)
    prognosis = 0.8 * (curve if curved == "event" else line)
    rates = 0.15 * np.exp([prognosis, prognosis - 0.6 * X[:, 0] - 0.05])
    others = 0.08 * np.exp([0.5 * X[:, 2], 0.5 * X[:, 2] + 0.2])
    loss = 0.12 * np.exp((curve if curved == "censoring" else line) * (2 * arm - 1))
    times = rng.exponential(
        1 / np.array([loss, rates[arm, np.arange(n)], others[arm, np.arange(n)]])
    )
    total = rates + others
    any_event = -np.expm1(-total * HORIZON)
    return Bunch(
        data=X,
        target=times.min(axis=0),
        event=times.argmin(axis=0),
        treatment=arm,
        propensity=np.full(n, 0.5),
        horizon=HORIZON,
        settings={"event_of_interest": 1},
        chances=rates / total * any_event,
        means=rates / total * (HORIZON - any_event / total),  # the time lost
    )


STUDIES = {
    "missing outcomes": partial(_missing, 0.6),
    "missing outcomes, no effect": partial(_missing, 0.0),
    "competing risks": partial(_competing, ""),
    "competing risks, wrong event model": partial(_competing, "event"),
    "competing risks, wrong censoring model": partial(_competing, "censoring"),
}
