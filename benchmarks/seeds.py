"""Measure how far `random_state` moves the estimate and the lower limit on real trials."""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.ensemble import RandomForestRegressor
from sklearn.tree import DecisionTreeRegressor

from skpisa import PostHocSubgroupInference, SubgroupRule
from skpisa.datasets import fetch_actg175

from .reporting import DATA, markdown_table, publish

N_SEEDS = 20
TREE = DecisionTreeRegressor(max_depth=3, min_samples_leaf=50)
FOREST = RandomForestRegressor(20, min_samples_leaf=20, max_features=0.33)
CASES = {
    "ACTG 175, linear": {"threshold": 50},
    "ACTG 175, tree of depth 3": {"estimator": TREE, "threshold": 50},
    "ACTG 175, forest of 20 trees": {"estimator": FOREST, "threshold": 50},
    "Colon, linear": {"horizon": 1826, "threshold": "mean"},
    "Colon, `SubgroupRule`": {
        "estimator": SubgroupRule(),
        "horizon": 1826,
        "threshold": "mean",
    },
}


def read(case: str) -> tuple[Any, Any, Any, Any]:
    if case.startswith("ACTG"):
        trial = fetch_actg175(path=DATA / "ACTG175.txt")
        return trial.data, trial.target, trial.treatment, None
    table = pd.read_csv(DATA / "colon.csv").query("rx != 'Lev'")
    return table.loc[:, "sex":"node4"], table.time, table.rx != "Obs", table.status


def run(case: str, refit_cv: Any, seed: int) -> tuple[float, float, float]:
    *data, event = read(case)
    options = {"propensity": 0.5, "refit_cv": refit_cv, "random_state": seed}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = PostHocSubgroupInference(**CASES[case], **options).fit(*data, event=event)
        found = model.confidence_interval()
    return found.estimate, found.low, found.standard_error


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n-jobs", type=int, default=-1)
    parser.add_argument("--write", action="store_true", help="update the docs")
    arguments, rows = parser.parse_args(), []
    for case in CASES:
        rows.append([case])
        for refit_cv in ("auto", 48):
            runs = (delayed(run)(case, refit_cv, seed) for seed in range(N_SEEDS))
            *values, errors = np.transpose(Parallel(arguments.n_jobs)(runs))
            rows[-1].append(", ".join(f"{v.std(ddof=1) / errors.mean():.2f}" for v in values))
    table = markdown_table(["Trial and learner", '`refit_cv="auto"`', "`refit_cv=48`"], rows)
    publish("guide/learners.md", "seeds", table, arguments.write)


if __name__ == "__main__":
    main()
