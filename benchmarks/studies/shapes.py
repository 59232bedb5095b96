"""Trials whose effect has one of many shapes, on simulated and on real covariates.

The default effect model's constants were chosen on `TUNING`, with simulated covariates alone.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy.special import expit, ndtr
from sklearn.utils import Bunch

from ..reporting import DATA

# x holds standardised quantities, m holds 0/1 markers, and X all standardised columns.
TUNING = {
    "dense": lambda x, m, X: X @ np.cos(1.3 * np.arange(X.shape[1])),
    "line": lambda x, m, X: x[0],
    "two lines": lambda x, m, X: x[0] + 0.7 * x[1],
    "step": lambda x, m, X: x[0] > 0.55,
    "marker": lambda x, m, X: m[0],
    "and": lambda x, m, X: (x[0] > 0) & (x[1] > -0.2),
    "or": lambda x, m, X: (x[0] > 0.6) | (m[0] > 0),
    "marker times line": lambda x, m, X: m[0] * x[0],
    "band": lambda x, m, X: abs(x[0] - 0.1) < 0.4,
    "square": lambda x, m, X: np.minimum(x[0] ** 2, 6),
    "sigmoid": lambda x, m, X: ndtr(3 * x[0]),
    "additive": lambda x, m, X: np.sin(1.5 * x[0]) + (x[1] > 0.3) + 0.5 * abs(x[2]),
}
REPORTED = {
    "A line in all columns": lambda x, m, X: X @ np.sin(2.0 + np.arange(X.shape[1]) ** 2),
    "A line in three columns": lambda x, m, X: x[0] - 0.8 * x[1] + 0.6 * x[2],
    "A line in one column": lambda x, m, X: -x[0],
    "A 0/1 marker": lambda x, m, X: m[0] != m[0][0],
    "A step": lambda x, m, X: x[0] < np.quantile(x[0], 0.37),
    "A hinge": lambda x, m, X: (x[0] - 0.2).clip(0, 2.5),
    "A band": lambda x, m, X: (
        (np.quantile(x[0], 0.45) < x[0]) & (x[0] <= np.quantile(x[0], 0.8))
    ),
    "A peak": lambda x, m, X: np.exp(-2 * (x[0] + 0.3) ** 2),
    "Two conditions": lambda x, m, X: (x[0] < 0.3) & (x[1] > -0.1),
    "A marker and a condition": lambda x, m, X: (x[0] > -0.5) & (m[0] > 0),
    "Either of two conditions": lambda x, m, X: (x[0] < -0.8) | (x[1] > 0.9),
    "A sum of curves": lambda x, m, X: np.tanh(2 * x[0]) - abs(x[1]).clip(max=2) + 0.8 * m[0],
}
# Of the truths on very many rows.
SEVERAL_TERMS = {
    "curves": lambda x, m, X: np.sin(2 * x[0]) + abs(x[1]) + np.tanh(x[2]) + 0.5 * x[3] + m[0],
    "steps": lambda x, m, X: sum((x[k] > 0.35 * k - 1) * (-1) ** k for k in range(7)),
}
REAL = {  # the file, its quantities and its other covariates
    "ACTG 175": (
        "ACTG175.txt",
        "age wtkg cd40 cd80",
        "hemo homo drugs karnof z30 race gender str2 symptom",
    ),
    "IST": ("ist.csv", "AGE RSBP RDELAY", "RCONSC SEX RSLEEP RCT RVISINF STYPE"),
    "ACIC": ("acic2016_1.csv", "x_1 x_28 x_29 x_30 x_33 x_34", None),
}
N_NEW = 4000


def has_data(source: str) -> bool:
    return source not in REAL or (DATA / REAL[source][0]).exists()


@cache
def _real(source: str) -> tuple[Any, int]:
    """Return the covariates, with the quantities first, and the number of those."""
    import pandas as pd

    name, quantities, others = REAL[source]
    table = pd.read_csv(DATA / name, sep=r"\s+" if name.endswith("txt") else ",")
    rest = (
        table[others.split()]
        if others
        else table.filter(like="x_").drop(columns=quantities.split())
    )
    X = pd.concat([table[quantities.split()], pd.get_dummies(rest, drop_first=True)], axis=1)
    return X.to_numpy(float), len(quantities.split())


def _covariates(source: str, n_rows: int, rng: Any) -> tuple[Any, int]:
    if source in REAL:
        X, n_quantities = _real(source)
        return rng.permutation(X)[:n_rows], n_quantities
    n_columns = int(source.split()[0])
    X = rng.standard_normal((n_rows, n_columns))
    if "correlated" in source:
        X = 0.85 * X + 0.53 * np.repeat(
            rng.standard_normal((n_rows, n_columns // 5)), 5, axis=1
        )
        X[:, ::3] = np.exp(X[:, ::3] / 2)
    n_quantities = 3 * n_columns // 4
    X[:, n_quantities:] = X[:, n_quantities:] > np.quantile(X[:, n_quantities:], 0.55, axis=0)
    return X, n_quantities


def draw_trial(
    shape: Any,
    source: str,
    n: int,
    strength: float,
    seed: int,
    is_binary: bool = False,
    confounding: float = 0.0,
) -> Bunch:
    """The effect's standard deviation is `strength` standard errors of everyone's effect.

    With `confounding`, the log-odds of treatment has that standard deviation, and follows both
    the prognosis and the effect's first column.
    """
    rng = np.random.default_rng(seed)
    X, n_quantities = _covariates(source, n + N_NEW, rng)
    standardised = ((X - X.mean(axis=0)) / X.std(axis=0).clip(min=1e-9)).clip(-4, 4)
    are_markers = np.isin(X, (0, 1)).all(axis=0) & (abs(X.mean(axis=0) - 0.5) < 0.3)
    effect = np.zeros(len(X))
    while not np.ptp(effect):  # in a real column with many ties, a step may select nobody
        x = standardised[:, rng.permutation(n_quantities)].T
        m = X[:, rng.permutation(np.flatnonzero(are_markers))].T
        effect = np.asarray(shape(x, m, standardised), float)
    effect = (effect - effect.mean()) / effect.std() * strength * 2 / np.sqrt(n)
    arm, control = rng.integers(2, size=n), 0.6 * x[-1] + 0.4 * np.tanh(x[0]) + 0.4 * m[-1]
    if confounding:
        drive = (control + 0.4 * x[0] + 0.4 * x[2])[:n]
        arm = 1 * (
            rng.random(n) < expit(confounding * (drive - drive.mean()) / drive.std() - 0.5)
        )
    y = control[:n] + arm * effect[:n] + rng.standard_normal(n)
    if is_binary:
        risks = expit(np.array([control, control + 2 * effect]))
        y, effect = 1.0 * (rng.random(n) < risks[arm, np.arange(n)]), risks[1] - risks[0]
    return Bunch(data=X[:n], target=y, treatment=arm, new=X[n:], effect=effect[n:])


def draw_risk_trial(source: str, n: int, seed: int) -> Bunch:
    """One odds ratio for everyone, so that the absolute effect follows the baseline risk."""
    rng = np.random.default_rng(seed)
    X, _ = _covariates(source, n + N_NEW, rng)
    standardised = ((X - X.mean(axis=0)) / X.std(axis=0).clip(min=1e-9)).clip(-4, 4)
    score = standardised @ (rng.normal(size=X.shape[1]) * (rng.random(X.shape[1]) < 0.6))
    risks = expit(1.2 * score / score.std() + np.array([[-2.0], [-1.2]]))
    arm = rng.integers(2, size=n)
    y = 1.0 * (rng.random(n) < risks[arm, np.arange(n)])
    return Bunch(
        data=X[:n], target=y, treatment=arm, new=X[n:], effect=(risks[1] - risks[0])[n:]
    )
