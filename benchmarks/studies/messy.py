"""Trials as their files really come: untidy tables, and arms that were assigned in blocks."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.utils import Bunch

from .study import study


def _messy(strength: float, is_binary: bool, rng: Any, n: int) -> Bunch:
    """Columns are skewed, constant, copied, missing together, or labels with rare levels."""
    import pandas as pd

    age, lab, severity = rng.normal(size=(3, n))
    site = rng.zipf(1.5, n).clip(max=60)
    has_visit = rng.random(n) < expit(1 + severity)
    X = pd.DataFrame(
        {
            "age": np.round(60 + 10 * age),
            "age in months": np.round(720 + 120 * age),
            "lab": np.where(rng.random(n) < 0.01, 9999, np.exp(1.5 * lab)),
            "grade": np.array(["low", "middle", "high", None])[
                np.where(rng.random(n) < 0.1, 3, np.digitize(severity, [-0.5, 0.5]))
            ],
            "site": [f"site {k}" for k in site],
            "rare": rng.random(n) < 0.01,
            "version": 1,
            **{
                f"visit {k}": np.where(has_visit, severity + rng.normal(size=n), np.nan)
                for k in "123"
            },
        }
    )
    control = 0.5 * severity + 0.3 * age + 0.3 * np.cos(site)
    effect = strength * (0.25 * np.tanh(lab) + 0.3 * (severity > 0.5) - 0.1)
    if is_binary:
        risk = expit(control - 1)
        return study(rng, X, risk, expit(control - 1 + effect) - risk, noise="events")
    return study(rng, X, control, effect)


def _blocks(rng: Any, n: int) -> Bunch:
    """Blocks that treat more of their four people have higher outcomes."""
    n_treated, X = rng.integers(1, 4, n // 4), rng.uniform(-1, 1, (n, 4))
    is_treated = (rng.random((n // 4, 4)).argsort() < n_treated[:, None]).ravel()
    control = X[:, 1] + (n_treated + rng.normal(size=n // 4)).repeat(4)
    trial = study(rng, X, control, 0.5 * X[:, 0], chance=1.0 * is_treated)
    trial.strata = np.arange(n) // 4
    return trial


STUDIES = {
    "messy table": partial(_messy, 1.0, False),
    "messy table, no effect": partial(_messy, 0.0, False),
    "messy table, 0/1": partial(_messy, 2.0, True),
    "blocks of 4, unequal ratios": _blocks,
}
