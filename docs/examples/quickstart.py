"""Find who benefits with a random forest, and judge that subgroup honestly."""

import argparse

import pandas as pd
from sklearn.ensemble import RandomForestRegressor

from skpisa import PostHocSubgroupInference
from skpisa.datasets import fetch_actg175, make_trial


def simulated() -> None:
    trial = make_trial("weak", 1000, random_state=0)
    X = pd.DataFrame(trial.data, columns=trial.feature_names)
    forest = RandomForestRegressor(30, min_samples_leaf=10)
    model = PostHocSubgroupInference(forest, random_state=0)
    model.fit(X, trial.target, trial.treatment)
    print(model.summary(X))

    new = make_trial("weak", 50_000, random_state=1)
    members = model.predict_subgroup(pd.DataFrame(new.data, columns=new.feature_names))
    truth = new.effect[members].mean()
    print(f"\nThis trial is simulated, so the subgroup's true effect is known: {truth:.2f}")


def actg175(path: str | None) -> None:
    try:
        trial = fetch_actg175(path=path, as_frame=True)
    except (OSError, ValueError) as error:
        raise SystemExit(f"{error}\nWith this script: --actg175 PATH") from error
    model = PostHocSubgroupInference(
        "linear", effect_features=["age"], threshold=50, propensity=0.5, random_state=0
    )
    model.fit(trial.data, trial.target, trial.treatment)
    print("ACTG 175: CD4 count at 20 weeks, with a linear effect model in age\n")
    print(model.summary(trial.data))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--actg175",
        nargs="?",
        const="",
        metavar="PATH",
        help="analyse the ACTG 175 trial, from this file or else from a download",
    )
    path = parser.parse_args().actg175
    if path is None:
        simulated()
    else:
        actg175(path or None)
