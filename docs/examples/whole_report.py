"""One report on a simulated trial: efficacy, a harm, confirmation and the next trial."""

import argparse
from textwrap import fill

import numpy as np
import pandas as pd

from skpisa import PostHocSubgroupInference, SubgroupRule

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--report", default="report.html")
arguments = parser.parse_args()
rng = np.random.default_rng(0)


def simulate(n):
    """The drug delays relapse in younger patients with a high marker, and causes a rash."""
    X = pd.DataFrame(
        {
            "age": rng.integers(40, 85, n),
            "marker": rng.lognormal(1, 0.6, n).round(1),
            "stage": rng.choice(["II", "III"], n),
            "sex": rng.choice(["female", "male"], n),
        }
    )
    arm = rng.choice(["placebo", "drug"], n)
    hazard_ratio = np.where((X.marker > 2.5) & (X.age < 70), 0.45, 1.25)
    hazard = 0.025 * np.where(X.stage == "III", 1.5, 1) * hazard_ratio ** (arm == "drug")
    relapse, leaving = rng.exponential(1 / hazard), rng.uniform(12, 72, n)
    rash = rng.random(n) < 0.06 + 0.05 * (arm == "drug")
    return X, np.minimum(relapse, leaving), arm, relapse <= leaving, rash


X, months, arm, relapsed, rash = simulate(1600)
model = PostHocSubgroupInference(
    SubgroupRule(max_conditions=2),
    threshold="mean",
    horizon=36,
    control="placebo",
    propensity=0.5,
    random_state=0,
).fit(X, months, arm, event=relapsed)
X_new, months_new, arm_new, relapsed_new, _ = simulate(800)

model.report(
    arguments.report,
    X,
    title="Who benefits from the drug? A simulated trial",
    outcome="relapse",
    unit="months",
    labels={"drug": "the drug", "age": "Age (years)", "marker": "Marker (ng/mL)"},
    factors=X[["stage", "sex"]],
    other_outcomes={"Rash": model.other_outcome(X, rash, greater_is_better=False)},
    confirmation=model.evaluate(X_new, months_new, arm_new, event=relapsed_new),
)
print(fill(model.summary().verdict, 84))
