"""Further samples, of every result class: `python -m tests.stored.more FILE`.

Run it once for each format from 2 on, with that release. Never regenerate a file.
"""

import gzip
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import sklearn
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor

import skpisa
from skpisa.datasets import make_trial

N = 240
ROWS = np.arange(N)
QUESTIONS = [
    {},
    {"threshold": "mean", "side": "below"},
    {"threshold": [-np.inf, -0.05, 0.05], "simultaneous": True},
    {"quantile": 0.7, "side": "difference", "confidence_level": 0.5},
    {"quantile": 0.5, "scale": "ratio"},
    {"quantile": [0.3, 0.5], "scale": "ratio", "side": "difference", "simultaneous": True},
    {"quantile": [0.2, 0.6], "method": "perturbation", "simultaneous": True},
    {"quantile": 0.4, "method": "split", "scale": "ratio"},
]


def cases():
    """Return each case's parameters, data and keywords. The tests rebuild the data."""
    trial, times = (
        make_trial(name, N, random_state=1) for name in ("binary", "survival_heavy")
    )
    X, y, arm = trial.data[:, :3], trial.target, trial.treatment
    followed = np.zeros(N, [("event", bool), ("time", float)])
    followed["event"], followed["time"] = times.event, times.target
    plain, survival = (X, y, arm), (times.data[:, :3], followed, times.treatment)
    design = {"sample_weight": 1 + ROWS % 3, "groups": ROWS // 4}
    rule = {"estimator": skpisa.SubgroupRule(), "threshold": "mean"}
    chance = {"horizon": 3, "survival_target": "probability"}
    frozen = {"estimator": FrozenEstimator(Ridge().fit(X, y))}
    found = {
        "events": ({}, plain, {}),
        "events, weights and clusters": ({"propensity": 0.5}, plain, design),
        "neighbours": ({"estimator": KNeighborsRegressor(40)}, plain, {}),
        "classifiers": ({"estimator": LogisticRegression(), "strategy": "t"}, plain, {}),
        "frozen, with clusters": (frozen, plain, design),
        "restricted mean, by a rule": (rule | {"horizon": 3}, survival, {}),
        "chance of survival": (chance | {"outcome_estimator": Ridge()}, survival, design),
    }
    if hasattr(skpisa.PostHocSubgroupInference, "predict_arm"):
        gaps = {"missing_outcomes": "at_random", "greater_is_better": False, "cost": 0.02}
        found["missing, at a cost"] = gaps, (X, np.where(ROWS % 7, y, np.nan), arm), {}
        found["risk"] = {"horizon": 3, "survival_target": "risk"}, survival, {}
    return found


def answers(fitted, data):
    """Ask a fitted model for one result of every class."""
    found = {"predictions": fitted.predict(data[0]), "score": fitted.score(*data)}
    has_refits = not isinstance(fitted.estimator, FrozenEstimator)
    found["intervals"] = [
        fitted.confidence_interval(**question)
        for question in QUESTIONS
        if has_refits or question.get("method") != "split"
    ]
    found["summary"] = fitted.summary(data[0], quantile=[0.3, 0.6], scale="ratio")
    found["factors"] = fitted.effects_by({"half": ROWS % 2, "high": data[0][:, 0] > 0.3})
    found["sizes"] = fitted.follow_up_size(quantile=0.6)
    if has_refits:
        found["test"] = fitted.heterogeneity_test()
    return found


def store(path):
    stored = {"sklearn": sklearn.__version__, "cases": {}}
    for name, (parameters, data, keywords) in cases().items():
        fitted = skpisa.PostHocSubgroupInference(cv=2, refit_cv=4, random_state=0, **parameters)
        stored["cases"][name] = {
            "model": fitted,
            **answers(fitted.fit(*data, **keywords), data),
        }
    stored["forest"] = skpisa.SubgroupForestDisplay(stored["cases"]["events"]["factors"])
    stored["rule"] = skpisa.SubgroupRule().fit(*cases()["events"][1][:2])
    Path(path).write_bytes(gzip.compress(pickle.dumps(stored, protocol=4), mtime=0))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    store(sys.argv[1])
