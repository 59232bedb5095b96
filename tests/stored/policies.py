"""Samples of policies and of their gains: `python -m tests.stored.policies FILE`.

Run it once for each format from 5 on, with that release. Never regenerate a file. Use pandas 2,
which cannot open the frames that pandas 3 writes.
"""

import gzip
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import sklearn
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skpisa

from .studies import ROWS, data


class SurvivalCurve:
    """A falling curve with scikit-survival's interface."""

    def __init__(self, rate):
        self.rate, self.x = rate, np.array([1e-9, 1e9])

    def __call__(self, times):
        return np.exp(-self.rate * times)


class ConstantHazard(BaseEstimator):
    """A survival model with scikit-survival's interface."""

    def fit(self, X, y):
        self.rate_ = y["event"].sum() / y["time"].sum()
        return self

    def predict_survival_function(self, X):
        return [SurvivalCurve(self.rate_)] * len(X)


def customers(seed):
    """Return a table as a spreadsheet might export it, an outcome, and one of three arms."""
    import pandas as pd

    X, y, arm = data(seed)
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta((300 + 90 * X[:, 1]).round(), "D")
    table = pd.DataFrame(
        {
            "spend": [f"{value:.2f}".replace(".", ",") for value in 50 + 10 * X[:, 0]],
            "joined": days.strftime("%d/%m/%Y"),
            "tier": pd.Categorical(np.digitize(X[:, 2], [-0.5, 0.5])),
            "region": np.array(["north", "south", "west"])[ROWS // 7 % 3],
            "is_member": ROWS % 4 == 0,
            "fee": ROWS % 5 / 10,
        }
    )
    y = y + (arm == 2) * (2 * (table.tier == 2) + X[:, 1] - (table.region == "west"))
    return table, y, np.array(["none", "call", "mail"])[arm]


def prices(seed):
    """Return each person's price for each of two treated arms."""
    return np.random.default_rng(seed).uniform(1, 3, (len(ROWS), 2))


def models():
    """Yield each fitted model's name, the model, and new rows for its policies."""

    def new(estimator=None, **options):
        return skpisa.PostHocSubgroupInference(
            estimator, cv=2, refit_cv=4, random_state=0, **options
        )

    (table, sales, offer), new_table = customers(0), customers(1)[0]
    (X, y, arm), new_X, is_mailed = data(), data(1)[0], offer == "mail"
    yield "three arms", new(control="none").fit(table, sales, offer), new_table
    some = new(cost="fee", effect_features=["spend", "tier"], greater_is_better=False)
    yield "some columns, at a cost", some.fit(table, -sales, is_mailed), new_table
    rule = new(skpisa.SubgroupRule(), threshold="mean")
    yield "a rule", rule.fit(table, sales, is_mailed), new_table
    yield "a line", new("linear").fit(table, sales, is_mailed, strata=ROWS // 60), new_table
    yield "an R-learner", new(Ridge(), strategy="r").fit(X, y, arm > 0), new_X
    pipeline = make_pipeline(StandardScaler(), new(Ridge(), strategy="t"))
    yield "a pipeline", pipeline.fit(X, np.c_[y, arm > 0]), new_X
    given = np.where(arm > 0, "drug", "placebo")
    chances = FrozenEstimator(LogisticRegression().fit(X, given))
    timed = new(
        horizon=1,
        control="placebo",
        propensity_estimator=chances,
        censoring_estimator=ConstantHazard(),
    )
    yield "a time to an event", timed.fit(X, np.exp(y), given, event=ROWS % 4 > 0), new_X


def store(path):
    stored = {"sklearn": sklearn.__version__, "cases": {}}
    for name, fitted, new_rows in models():
        last = fitted[-1] if name == "a pipeline" else fitted
        treated = last.arms_[1:].tolist()
        own, of_new_rows = (prices(seed)[:, : len(treated)] for seed in (0, 1))
        by_arm = {arm: k for k, arm in enumerate(treated, 1)}
        policies = []
        for cut, price in [
            ({}, None),
            ({"threshold": 0.3}, None),
            ({"quantile": 0.7}, None),
            ({"budget": 0.15}, None),
            ({"budget": 0.4, "price": by_arm}, None),
            ({"budget": 0.5, "price": own}, of_new_rows),
        ]:
            policy = skpisa.SubgroupPolicy.from_estimator(fitted, random_state=0, **cut)
            policies.append((policy, price, policy.predict(new_rows, price)))
        gains = [
            last.gain(quantile=0.6, against="random"),
            last.gain(against=last.arms_[ROWS % 2]),
            last.gain(against="everybody"),
            last.gain(budget=[0.3, 0.6], price=own, simultaneous=True),
            last.qini(),
        ]
        stored["cases"][name] = {
            "model": fitted,
            "new rows": new_rows,
            "predictions": fitted.predict(new_rows),
            "policies": policies,
            "gains": [(gain, [gain.estimate, gain.low, gain.high]) for gain in gains],
        }
    Path(path).write_bytes(gzip.compress(pickle.dumps(stored, protocol=4), mtime=0))


if __name__ == "__main__":
    from tests.stored import policies  # so that pickles name this module, and not __main__

    warnings.simplefilter("ignore")
    policies.store(sys.argv[1])
