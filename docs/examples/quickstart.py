"""Find who benefits with a random forest, and judge that subgroup honestly."""

import argparse
from textwrap import fill

import pandas as pd
from sklearn.ensemble import RandomForestRegressor

from skpisa import PostHocSubgroupInference
from skpisa.datasets import fetch_actg175, make_trial


def show(model: PostHocSubgroupInference, X: pd.DataFrame, report: str) -> None:
    """Print the verdict and the subgroup's effect, and write the report."""
    model.report(report, X)
    print(fill(model.summary().verdict, 84), f"The whole report is in {report}.", sep="\n\n")
    print("\nThe effect in the subgroup")
    for name, method in [("naive", "naive"), ("corrected", "debiased")]:
        found = model.confidence_interval(method=method)
        limits = f"95% interval {found.low:.2f} to {found.high:.2f}"
        print(f"  {name:<10} {found.estimate:5.2f}  ({limits})")


def simulated(report: str) -> None:
    trial = make_trial("weak", 1000, random_state=0)
    X = pd.DataFrame(trial.data, columns=trial.feature_names)
    forest = RandomForestRegressor(30, min_samples_leaf=10)
    model = PostHocSubgroupInference(forest, random_state=0)
    model.fit(X, trial.target, trial.treatment)
    show(model, X, report)

    new = make_trial("weak", 50_000, random_state=1)
    members = model.predict_subgroup(pd.DataFrame(new.data, columns=new.feature_names))
    truth = new.effect[members].mean()
    print(f"  {'true':<10} {truth:5.2f}  (known, because this trial is simulated)")


def actg175(path: str | None, report: str) -> None:
    try:
        trial = fetch_actg175(path=path, as_frame=True)
    except (OSError, ValueError) as error:
        raise SystemExit(f"{error}\nWith this script: --actg175 PATH") from error
    model = PostHocSubgroupInference(
        "linear", effect_features=["age"], threshold=50, propensity=0.5, random_state=0
    )
    model.fit(trial.data, trial.target, trial.treatment)
    print("ACTG 175: CD4 count at 20 weeks, with a linear effect model in age\n")
    show(model, trial.data, report)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--actg175",
        nargs="?",
        const="",
        metavar="PATH",
        help="analyse the ACTG 175 trial, from this file or else from a download",
    )
    parser.add_argument("--report", default="subgroup-report.html", metavar="FILE")
    arguments = parser.parse_args()
    if arguments.actg175 is None:
        simulated(arguments.report)
    else:
        actg175(arguments.actg175 or None, arguments.report)
