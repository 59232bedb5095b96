"""Measure how far `random_state` moves the lower limit on ACTG 175."""

import argparse

import numpy as np
from sklearn.ensemble import RandomForestRegressor
from sklearn.tree import DecisionTreeRegressor

from skpisa import PostHocSubgroupInference
from skpisa.datasets import fetch_actg175

from .reporting import markdown_table, publish

N_SEEDS = 20
LEARNERS = {
    "Linear": None,
    "Tree of depth 3": DecisionTreeRegressor(max_depth=3, min_samples_leaf=50),
    "Forest of 30 trees": RandomForestRegressor(30, min_samples_leaf=20, max_features=0.33),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--path", help="a local ACTG175.txt; by default it is downloaded")
    parser.add_argument("--write", action="store_true", help="update the docs")
    arguments = parser.parse_args()
    trial, rows = fetch_actg175(path=arguments.path), []
    for name, learner in LEARNERS.items():
        rows.append([name])
        for refit_cv in ("auto", 48):
            model = PostHocSubgroupInference(
                learner, threshold=50, propensity=0.5, refit_cv=refit_cv
            )
            found = [
                model.set_params(random_state=seed)
                .fit(trial.data, trial.target, trial.treatment)
                .confidence_interval()
                for seed in range(N_SEEDS)
            ]
            lows, errors = np.transpose([(f.low, f.standard_error) for f in found])
            rows[-1].append(f"{lows.std(ddof=1) / errors.mean():.2f}")
    table = markdown_table(["Learner", '`refit_cv="auto"`', "`refit_cv=48`"], rows)
    publish("guide/learners.md", "seeds", table, arguments.write)


if __name__ == "__main__":
    main()
