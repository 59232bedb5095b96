"""The studies on which the method's constants are chosen."""

from functools import partial
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .study import best_site, study

EFFECTS = {
    "nothing": lambda X: 0 * X[:, 0],
    "slope": lambda X: 0.2 * X[:, 0] - 0.1 * X[:, 1],
    "steep slope": lambda X: 0.8 * X[:, 0] - 0.4 * X[:, 1],
    "box": lambda X: 0.7 * (X[:, 0] > 0) * (X[:, 1] > -0.5) - 0.15,
    "plateau": lambda X: 0.9 * X[:, 0] * (abs(X[:, 0]) > 0.8),
    "sparse": lambda X: 0.7 * X[:, 0] + 0.4 * X[:, 1],
}


def _normal(effect: str, rng: Any, n: int) -> Bunch:
    X = rng.standard_normal((n, 150 if effect == "sparse" else 6))
    return study(rng, X, np.tanh(X[:, 2]), EFFECTS[effect](X))


def _marker(rng: Any, n: int) -> Bunch:
    X = (rng.random((n, 12)) < 0.4).astype(float)
    return study(rng, X, X[:, 3], 0.45 * X[:, 0] - 0.2)


STUDIES = {
    **{name: partial(_normal, name) for name in EFFECTS},
    "5 sites alike": partial(best_site, 5, 0),
    "15 sites, one ahead": partial(best_site, 15, 3),
    "one marker in 12": _marker,
}
