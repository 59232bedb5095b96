"""Studies of other populations, of each person's cost, and of compliers."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.utils import Bunch

from .study import study

TILTS = {"treated": lambda p: p, "untreated": lambda p: 1 - p, "overlap": lambda p: p * (1 - p)}


def _tilted(population: str, has_overlap: bool, rng: Any, n: int) -> Bunch:
    """The effect varies with the confounder, so each population has its own."""
    X = rng.uniform(-1, 1, (n, 4))
    propensity = expit(1.2 * X[:, 0] if has_overlap else 3.5 * X[:, 0] - 2)
    trial = study(rng, X, X[:, 0] + X[:, 1], 0.4 * X[:, 0] + 0.5 * X[:, 2], propensity)
    trial.update(tilt=TILTS[population](propensity), settings={"population": population})
    return trial


def _own_cost(rng: Any, n: int) -> Bunch:
    import pandas as pd

    X, cost = rng.uniform(-1, 1, (n, 4)), rng.exponential(0.2, n)
    trial = study(rng, X, X[:, 1], 0.2 + 0.5 * X[:, 0])
    trial.means[1] -= cost
    trial.update(
        data=pd.DataFrame(X, columns=[*"abcd"]).assign(price=cost), settings={"cost": "price"}
    )
    return trial


def _compliers(rng: Any, n: int) -> Bunch:
    """Uptake varies with X. Never-takers are worse off, and always-takers better off."""
    X, lottery = rng.uniform(-1, 1, (n, 4)), rng.random(n)
    complies, effect = 0.6 + 0.25 * X[:, 2], 0.2 + 0.7 * X[:, 0]
    is_complier, always_takes = lottery < complies, lottery > 0.9
    control = X[:, 1] + np.select([is_complier, always_takes], [0, 0.5 + effect], -0.5)
    trial = study(rng, X, control, effect * is_complier)
    trial.means = np.array([X[:, 1], X[:, 1] + complies * effect])
    trial.received = np.where(is_complier, trial.treatment, always_takes)
    trial.complies, trial.complier_means = complies, np.array([0 * effect, effect])
    return trial


STUDIES = {
    **{f"confounding, {name}": partial(_tilted, name, True) for name in TILTS},
    **{
        f"poor overlap, {name}": partial(_tilted, name, False)
        for name in ("treated", "overlap")
    },
    "each person's cost": _own_cost,
    "compliers": _compliers,
}
