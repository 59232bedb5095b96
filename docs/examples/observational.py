"""A simulated observational study, in which the sicker patients get the drug."""

import argparse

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
print(f"Treated minus untreated, unadjusted: {later[drug].mean() - later[~drug].mean():.1f}\n")

# Every column is adjusted for, but only two may define the subgroup.
model = PostHocSubgroupInference(effect_features=["age", "bmi"], threshold=-3, random_state=0)
model.fit(patients, later, drug)
print(model.summary(patients, side="below"))
truth = effect[model.predict_subgroup(patients, side="below")].mean()
print(f"\nThe subgroup's true effect: {truth:.1f}")

display = SubgroupCurveDisplay.from_estimator(model, side="below", simultaneous=True)
display.figure_.savefig(arguments.figure, dpi=110)
