"""Who should get a coupon? A simulated A/B test of conversion."""

import argparse
from textwrap import fill

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor

from skpisa import PostHocSubgroupInference, SubgroupCurveDisplay

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--figure", default="ab-test.png")
arguments = parser.parse_args()

# The coupon brings back people who have stayed away, and slightly puts off the regulars.
rng, n = np.random.default_rng(0), 60_000
visitors = pd.DataFrame(
    {
        "days_away": rng.exponential(30, n).round(),
        "past_orders": rng.poisson(3, n),
        "device": pd.Categorical(rng.choice(["phone", "desktop", "tablet"], n)),
    }
)
coupon = rng.random(n) < 0.5
lift = np.where(visitors.days_away > 30, 1.5, 0.95)
converted = rng.random(n) < (0.03 + 0.005 * visitors.past_orders) * np.where(coupon, lift, 1)

learner = HistGradientBoostingRegressor(max_iter=30, max_depth=2, early_stopping=False)
# A coupon pays for itself if it adds half a percentage point to the chance of buying.
model = PostHocSubgroupInference(learner, cost=0.005, propensity=0.5, random_state=0)
model.fit(visitors, converted, coupon)

summary = model.summary(visitors, scale="ratio")
print(fill(summary.verdict, 84), f"Roughly: {summary.rule}", sep="\n\n")
display = SubgroupCurveDisplay.from_estimator(model, kind="gain", simultaneous=True)
display.figure_.savefig(arguments.figure, dpi=110)
