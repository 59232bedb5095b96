"""Whose discount should be larger? Simulated customers of a shop."""

import argparse
from textwrap import fill

import numpy as np
import pandas as pd

from skpisa import PostHocDoseInference, SubgroupCurveDisplay

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--figure", default="discounts.png")
arguments = parser.parse_args()


def customers(n, seed):
    """Return a table with each customer's discount, and what they spent at list prices."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "days_away": rng.exponential(40, n).round(),
            "past_orders": rng.poisson(4, n),
            "channel": rng.choice(["app", "web", "store"], n),
        }
    )
    # Regulars get more, and they would spend more anyway. So the discount is confounded.
    table["discount"] = (table.past_orders + rng.uniform(0, 12, n)).round()
    slope = 0.2 + 0.9 * (table.days_away > 45)
    return table, 20 + 6 * table.past_orders + slope * table.discount + rng.normal(0, 15, n)


# One more point of discount pays for itself if it adds 0.50 to what a customer spends.
table, spend = customers(10_000, seed=0)
model = PostHocDoseInference(dose_column="discount", cost=0.5, random_state=0)
summary = model.fit(table, spend).summary(table)
print(fill(summary.verdict, 84), f"Roughly: {summary.rule}", sep="\n\n", end="\n\n")

next_month = model.evaluate(*customers(5000, seed=1))
print(next_month.confidence_interval())

display = SubgroupCurveDisplay.from_estimator(model, simultaneous=True, x_axis="share")
display.figure_.savefig(arguments.figure, dpi=110)
