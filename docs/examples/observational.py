"""A simulated observational study, in which the sicker patients get the drug."""

import argparse
from textwrap import fill

import numpy as np
import pandas as pd
from scipy.special import expit

from skpisa import PostHocSubgroupInference, SubgroupCurveDisplay

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--figure", default="observational.png")
arguments = parser.parse_args()

# The outcome is blood pressure a year later. The drug lowers it more in older patients.
rng, n = np.random.default_rng(0), 4000
patients = pd.DataFrame(
    {
        "age": rng.uniform(30, 80, n).round(),
        "pressure": rng.normal(145, 12, n).round(),
        "bmi": rng.normal(28, 4, n).round(1),
        "clinic": rng.choice([f"clinic {k}" for k in range(8)], n),
    }
)
drug = rng.random(n) < expit((patients.pressure - 145) / 14)
effect = -0.12 * (patients.age - 30)
later = 0.7 * patients.pressure + 0.4 * patients.bmi + drug * effect + rng.normal(30, 10, n)

# Every column is adjusted for, but only two may define the subgroup: a fall of 3 or more.
model = PostHocSubgroupInference(
    effect_features=["age", "bmi"], greater_is_better=False, threshold=3, random_state=0
)
summary = model.fit(patients, later, drug).summary(patients)
print(fill(summary.verdict, 84), end="\n\n")
print(f"The subgroup's true effect: {effect[model.predict_subgroup(patients)].mean():.1f}")
print(f"Everyone, unadjusted: {summary.arms.seen_estimate['everyone']:.1f}")
print(f"Everyone, adjusted: {summary.effects.estimate['everyone']:.1f}")
print(f"Robustness to a hidden confounder: {summary.robustness:.0%}")

display = SubgroupCurveDisplay.from_estimator(model, simultaneous=True)
display.figure_.savefig(arguments.figure, dpi=110)
