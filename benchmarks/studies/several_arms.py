"""Studies with several treated arms. Their names count control among the arms."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.utils import Bunch

from .study import outcomes

EFFECTS = {  # of the treated arms, numbered from 0 in a column, given the covariates
    "no effect": lambda arm, X: 0 * arm * X[:, 0],
    "one good": lambda arm, X: 0.3 * (arm == 0) + 0 * X[:, 0],
    "close": lambda arm, X: 0.15 + 0.03 * arm + 0.15 * X[:, 0],
    "each suits some": lambda arm, X: 0.4 * X.T[arm[:, 0] % X.shape[1]],
}


def _arms(shares: Any, effect: str, rng: Any, n: int, design: str = "") -> Bunch:
    X, n_arms = rng.uniform(-1, 1, (n, 4)), len(shares)
    means = X[:, 1] + np.vstack(
        [np.zeros(n), EFFECTS[effect](np.arange(n_arms - 1)[:, None], X)]
    )
    tilt = (design == "confounded") * np.outer(X[:, 1], np.linspace(-0.7, 0.7, n_arms))
    propensities, lottery = softmax(np.log(shares) + tilt, axis=1), rng.random(n)
    groups = np.arange(n) // 8 if design == "clustered" else None
    arm = (
        (lottery if groups is None else lottery[groups])[:, None] > propensities.cumsum(1)
    ).sum(1)
    means = 0.4 + means / 4 if design == "0/1" else means
    target = outcomes(rng, means[arm, np.arange(n)], "events" if design == "0/1" else "normal")
    if groups is not None:
        target += 0.5 * rng.standard_normal(n)[groups]
    return Bunch(
        data=X,
        target=target,
        treatment=arm,
        means=means,
        propensity=propensities,
        groups=groups,
    )


STUDIES = {
    "5 arms, no effect": partial(_arms, [1] * 5, "no effect"),
    "8 unequal arms, no effect": partial(_arms, [4, 3, 2, 2, 1, 1, 1, 1], "no effect"),
    "9 arms, one good": partial(_arms, [1] * 9, "one good"),
    "5 close arms": partial(_arms, [1] * 5, "close"),
    "3 unequal arms": partial(_arms, [3, 2, 1], "each suits some"),
    "4 arms": partial(_arms, [1] * 4, "each suits some"),
    "4 confounded arms": partial(_arms, [1] * 4, "each suits some", design="confounded"),
    "3 arms, clusters": partial(_arms, [1] * 3, "each suits some", design="clustered"),
    "3 arms, 0/1": partial(_arms, [1] * 3, "each suits some", design="0/1"),
}
