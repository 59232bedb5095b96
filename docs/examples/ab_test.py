"""Who should get a coupon? A simulated A/B test of conversion."""

import argparse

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
model = PostHocSubgroupInference(learner, propensity=0.5, random_state=0)
model.fit(visitors, converted, coupon)

# A coupon pays for itself if it adds half a percentage point to the chance of buying.
print(model.summary(visitors, threshold=0.005, scale="ratio"))
display = SubgroupCurveDisplay.from_estimator(model, kind="gain", simultaneous=True)
display.figure_.savefig(arguments.figure, dpi=110)
