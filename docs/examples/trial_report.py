"""The subgroup section of a trial report, on the ACTG 175 HIV trial."""

import argparse
from textwrap import fill

import pandas as pd

from skpisa import PostHocSubgroupInference, SubgroupForestDisplay, SubgroupRule
from skpisa.datasets import fetch_actg175

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--path", help="a local ACTG175.txt; by default it is downloaded")
parser.add_argument("--figure", default="trial-report.png")
parser.add_argument("--report", help="also write the whole report to this HTML file")
arguments = parser.parse_args()

trial = fetch_actg175(path=arguments.path, as_frame=True, arms=(1, 0), outcome="days")
X = trial.data
model = PostHocSubgroupInference(
    SubgroupRule(max_conditions=2, min_share=0.2),
    threshold="mean",
    horizon=900,
    survival_target="probability",
    control="zidovudine",
    propensity=0.5,
    random_state=0,
)
arm = trial.treatment.map({0: "zidovudine", 1: "combination"})
model.fit(X, trial.target, arm, event=trial.event)

# The subgroups that the protocol named, and the best rule that the search finds.
factors = {
    "Age": pd.cut(X.age, [0, 29, 39, 99], labels=["under 30", "30 to 39", "40 or more"]),
    "Sex": X.gender.map({0: "female", 1: "male"}),
    "Karnofsky score": (X.karnof == 100).map({True: "100", False: "under 100"}),
    "Earlier antiretrovirals": X.str2.map({0: "no", 1: "yes"}),
}
forest = SubgroupForestDisplay.from_estimator(
    model, factors, scale="hazard_ratio", subgroup=True
)
forest.figure_.savefig(arguments.figure, dpi=110)

summary = model.summary(scale="hazard_ratio")
print(fill(summary.verdict, 84), summary.rule, sep="\n\n")
print(f"Its naive hazard ratio is {summary.effects.naive_estimate['subgroup']:.2f}.")
if arguments.report:
    model.report(arguments.report, X, factors=factors, scale="hazard_ratio")
