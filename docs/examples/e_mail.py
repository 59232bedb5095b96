"""Whom to send which e-mail, at a cost. A simulated test of three e-mails against none."""

import argparse
from textwrap import fill

import numpy as np
import pandas as pd

from skpisa import PostHocSubgroupInference, SubgroupForestDisplay, SubgroupRule

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--figure", default="e-mail.png")
arguments = parser.parse_args()

# A voucher brings back those who have stayed away. News suits the members, and tips nobody.
rng, n = np.random.default_rng(0), 24_000
customers = pd.DataFrame(
    {
        "months_away": rng.integers(1, 13, n),
        "member": rng.integers(2, size=n),
        "region": rng.choice(["north", "south", "west"], n),
    }
)
sent = rng.choice(["nothing", "news", "tips", "voucher"], n)
extra = (sent == "voucher") * np.where(customers.months_away > 8, 2.5, 0.5)
extra += (sent == "news") * 0.9 * customers.member
spend = rng.gamma(1, 4 + extra)

model = PostHocSubgroupInference(
    SubgroupRule(max_conditions=1),
    control="nothing",
    cost={"news": 0.2, "tips": 0.2, "voucher": 1.0},  # in the unit of spend
    propensity=dict.fromkeys(["nothing", "news", "tips", "voucher"], 0.25),
    random_state=0,
)
summary = model.fit(customers, spend, sent).summary()
print(fill(summary.verdict, 84), fill(f"Send: {summary.rule}", 84), sep="\n\n", end="\n\n")
print(summary.gains[["estimate", "low", "high"]].round(2))

factors = {"Away": pd.cut(customers.months_away, [0, 8, 12]), "Member": customers.member}
display = SubgroupForestDisplay.from_estimator(model, factors, subgroup=True)
display.figure_.savefig(arguments.figure, dpi=110)
