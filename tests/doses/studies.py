"""Small studies of a dose, with known slopes."""

import numpy as np
import pytest

from skpisa import PostHocDoseInference


def dose_model(estimator=None, **options):
    return PostHocDoseInference(estimator, **{"random_state": 0, **options})


def covariates(n, seed=0, columns="abcd"):
    """Return a generator, and a table of standard normal columns."""
    pd, rng = pytest.importorskip("pandas"), np.random.default_rng(seed)
    return rng, pd.DataFrame(rng.normal(size=(n, len(columns))), columns=[*columns])


def confounded(n=1000, seed=0):
    """Return X, y and a dose that follows b. The slope is 0.3 + 0.3 a."""
    rng, X = covariates(n, seed)
    dose = 5 + X.b.to_numpy() + rng.normal(size=n)
    return X, (X.b + (0.3 + 0.3 * X.a) * (dose - 5)).to_numpy() + rng.normal(size=n), dose
