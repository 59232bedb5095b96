"""Store samples of the installed release: `python -m tests.stored.make FILE`.

Run it once for each released format, with that release. Never regenerate a file.
"""

import gzip
import pickle
import sys
import warnings
from inspect import signature
from pathlib import Path

import numpy as np
import sklearn
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.tree import DecisionTreeRegressor

import skpisa
from skpisa.datasets import make_trial

N = 160
QUESTIONS = [
    {"quantile": 0.5},
    {"threshold": 0.1, "side": "difference", "alternative": "greater"},
    {"quantile": [0.3, 0.6], "side": "below", "simultaneous": True},
    {"quantile": 0.4, "method": "naive"},
    {"quantile": 0.4, "method": "split"},
    {"quantile": 0.4, "method": "perturbation"},
    {"quantile": 0.4, "perturbation_size": 0.5},
]


class SlopeDifference(BaseEstimator):
    """A causal learner, for strategy="direct"."""

    def fit(self, X, y, treatment):
        control, treated = (Ridge().fit(X[treatment == a], y[treatment == a]) for a in (0, 1))
        self.slopes_ = treated.coef_ - control.coef_
        return self

    def predict(self, X):
        return X @ self.slopes_


def cases():
    """Return each case's parameters, data and keywords. The tests rebuild the data."""
    import pandas as pd

    trial = make_trial("strong", N, random_state=0)
    X, y, arm = trial.data[:, :3], trial.target, trial.treatment
    rows = np.arange(N)
    table = pd.DataFrame(
        {
            "x": X[:, 0],
            "gaps": np.where(rows % 7 == 0, np.nan, X[:, 1]),
            "site": pd.Categorical(rows % 3),
            "marker": np.where(X[:, 2] > 0, "positive", "negative"),
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rows * 37 % 90, "D"),
            "arm": np.where(arm, "drug", "placebo"),
            "chance": trial.propensity,
        }
    )
    columns = {"treatment_column": "arm", "control": "placebo", "propensity": "chance"}
    weights, groups = {"sample_weight": rows % 4}, {"groups": rows // 2}
    plain, tree = (X, y, arm), DecisionTreeRegressor(max_depth=2, min_samples_leaf=15)
    classifiers = {"outcome_estimator": LogisticRegression(), "propensity": 0.5}
    found = {
        "defaults": ({}, plain, {}),
        "tree": ({"estimator": tree, "refit_cv": 3}, plain, {}),
        "t": ({"strategy": "t"}, plain, {}),
        "s": ({"estimator": tree, "strategy": "s"}, plain, {}),
        "direct": ({"estimator": SlopeDifference(), "strategy": "direct"}, plain, {}),
        "frozen": ({"estimator": FrozenEstimator(Ridge().fit(X, y))}, plain, {}),
        "given": ({}, plain, {"predicted_effects": X[:, 0]}),
        "no refits": ({"refit_cv": None}, plain, {}),
        "text arms": ({**columns, "effect_features": ["x", "marker"]}, (table, y), {}),
        "clusters": ({}, plain, groups),
        "weights": ({}, plain, weights),
        "weights and clusters": ({"estimator": tree}, plain, weights | groups),
        "sparse": ({}, (sparse.csr_matrix(X * (X > -0.5)), y, arm), {}),
        "an arm without events": (classifiers, (X, (y > 0) & (arm == 1), arm), {}),
    }
    if "horizon" in signature(skpisa.PostHocSubgroupInference).parameters:
        followed = np.zeros(N, [("event", bool), ("time", float)])
        followed["event"], followed["time"] = rows % 5 > 0, np.exp(y / 2)
        censoring = {"horizon": 1.5, "censoring_estimator": LogisticRegression()}
        rule = {"estimator": skpisa.SubgroupRule(), "threshold": "mean"}
        found["survival"] = {"horizon": 1.5}, (X, followed, arm), {}
        found["censoring classifier"] = censoring, (X, followed, arm), {}
        found["rule"] = columns | rule, (table, y), {}
    return found


def answers(fitted, data):
    """Ask a fitted model everything that a later release must answer alike."""
    intervals = []
    for question in QUESTIONS:
        try:
            intervals.append(fitted.confidence_interval(**question))
        except ValueError:  # "split" without refits
            intervals.append(None)
    found = {"intervals": intervals, "summary": fitted.summary(data[0], quantile=0.5)}
    if fitted.estimator_ is not None:
        found |= {"predictions": fitted.predict(data[0]), "score": fitted.score(*data)}
    return found


def store(path):
    stored = {"sklearn": sklearn.__version__, "cases": {}}
    for name, (parameters, data, keywords) in cases().items():
        fitted = skpisa.PostHocSubgroupInference(cv=2, random_state=0, **parameters)
        found = answers(fitted.fit(*data, **keywords), data)
        summary = found["summary"]
        tables = {"effects": summary.effects.to_dict(), "rule": summary.rule}
        stored["cases"][name] = {"model": fitted, **found, **tables}
    defaults = stored["cases"]["defaults"]
    stored["unfitted"] = skpisa.PostHocSubgroupInference(Ridge(), threshold=0.5)
    stored["effect model"] = defaults["model"].estimator_
    stored["display"] = skpisa.SubgroupCurveDisplay(defaults["intervals"][2], n_samples=N)
    stored["warning"] = skpisa.SubgroupWarning("stored")
    if hasattr(defaults["model"], "effects_by"):
        stored["factors"] = defaults["model"].effects_by({"half": np.arange(N) % 2})
        stored["test"] = defaults["model"].heterogeneity_test()
        stored["sizes"] = defaults["model"].follow_up_size()
    Path(path).write_bytes(gzip.compress(pickle.dumps(stored, protocol=4), mtime=0))


if __name__ == "__main__":
    from tests.stored import make  # so that pickles name this module, and not __main__

    warnings.simplefilter("ignore")
    make.store(sys.argv[1])
