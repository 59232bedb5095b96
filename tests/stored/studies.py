"""Samples of several arms and of further studies: `python -m tests.stored.studies FILE`.

Run it once for each format from 3 on, with that release. Never regenerate a file.
"""

import gzip
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import sklearn
from sklearn.linear_model import LinearRegression

import skpisa

N = 240
ROWS = np.arange(N)


def data(seed=0, n_columns=3):
    rng = np.random.default_rng(seed)
    X, arm = rng.normal(size=(N, n_columns)), rng.permutation(ROWS % 3)
    return X, X[:, 1] + (arm > 0) * X[:, 0] + rng.normal(size=N), arm


def models():
    """Return each fitted model, with the covariates of its own rows."""

    def new(estimator=None, **options):
        return skpisa.PostHocSubgroupInference(
            estimator, cv=2, refit_cv=4, random_state=0, **options
        )

    (X, y, arm), (new_X, new_y, new_arm), wide = data(), data(1), data(2, 200)
    several = new(cost={1: 0.1}).fit(X, y, arm, groups=ROWS // 2)
    two = new(greater_is_better=False).fit(X, y, arm > 0, sample_weight=1 + ROWS % 3)
    competing = new(horizon=1, survival_target="time_lost", event_of_interest=2)
    rule = new(skpisa.SubgroupRule(), threshold="mean", missing_outcomes="at_random")
    with_missing = np.where(ROWS[:, None] % 9, X, np.nan)
    return {
        "several arms": (several, X),
        "competing risks": (competing.fit(X, np.exp(y), arm > 0, event=ROWS % 3), X),
        "another outcome": (two.other_outcome(X, y + new_y), X),
        "new rows": (two.evaluate(new_X, new_y, new_arm > 0), new_X),
        "rules by arm": (
            rule.fit(with_missing, np.where(ROWS % 7, y, np.nan), arm),
            with_missing,
        ),
        "worse with more rows": (new(LinearRegression()).fit(*wide[:2], wide[2] > 0), wide[0]),
    }


def answers(fitted, X):
    return {
        "predictions": fitted.predict(X),
        "arms": fitted.predict_arm(X),
        "interval": fitted.confidence_interval(quantile=0.4),
        "summary": fitted.summary(X),
        "factors": fitted.effects_by({"half": ROWS % 2}, subgroup=True),
        "sizes": fitted.follow_up_size(),
    }


def store(path):
    stored = {"sklearn": sklearn.__version__, "cases": {}}
    for name, (fitted, X) in models().items():
        found = answers(fitted, X)
        tables = {"effects": found["summary"].effects.to_dict(), "sizes": [*found["sizes"]]}
        stored["cases"][name] = {"model": fitted, "X": X, "tables": tables, **found}
    Path(path).write_bytes(gzip.compress(pickle.dumps(stored, protocol=4), mtime=0))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    store(sys.argv[1])
