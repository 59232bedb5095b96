"""Whom to send which e-mail: from a simulated test to a policy in production."""

import argparse
import pickle

import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.tree import DecisionTreeRegressor

from skpisa import (
    AveragedEffect,
    PostHocSubgroupInference,
    SubgroupCurveDisplay,
    SubgroupPolicy,
)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--figure", default="e-mail.png")
arguments = parser.parse_args()
rng = np.random.default_rng(0)
ARMS, PRICES = ["nothing", "news", "voucher"], {"news": 0.1, "voucher": 1.0}


def draw_customers(n):
    return pd.DataFrame(
        {
            "months_away": rng.integers(1, 13, n),
            "member": rng.integers(2, size=n),
            "basket": rng.lognormal(3, 0.5, n),
        }
    )


def draw_sales(customers, sent):
    """A voucher brings back those who have stayed away, and news suits the members."""
    extra = (sent == "voucher") * (customers.months_away - 4).clip(lower=0) * 0.4
    extra += (sent == "news") * 0.9 * customers.member
    return rng.gamma(1, 4 + extra)


def show(what, found):
    print(f"{what}: {found.estimate:.2f} ({found.low:.2f} to {found.high:.2f})")


# 1. Choose a learner, inside the estimator, so that the choice is corrected for.
customers, sent = draw_customers(18_000), rng.choice(ARMS, 18_000)
sales = draw_sales(customers, sent)
learners = [AveragedEffect(), DecisionTreeRegressor(max_depth=3, min_samples_leaf=100)]
search = GridSearchCV(Pipeline([("model", learners[0])]), {"model": learners}, cv=2)
model = PostHocSubgroupInference(
    search, control="nothing", propensity=dict.fromkeys(ARMS, 1 / 3), refit_cv=4, random_state=0
).fit(customers, sales, sent)
show("Qini area", model.qini())

# 2. Beat today's policy, at its own spend.
today = np.where(customers.basket > 26, "voucher", "nothing")
budget = {"budget": np.mean(today == "voucher") * PRICES["voucher"], "price": PRICES}
show("Gain over today's vouchers for large baskets", model.gain(**budget, against=today))

# 3. See what each budget buys.
curve = SubgroupCurveDisplay.from_estimator(
    model, kind="gain", budget=np.linspace(0, 0.6, 13), price=PRICES, simultaneous=True
)
curve.figure_.savefig(arguments.figure, dpi=110)
show("Gain over sending nothing", model.gain(**budget))

# 4. Ship the policy, which holds no customer.
shipped = pickle.dumps(SubgroupPolicy.from_estimator(model, **budget, random_state=0))
policy = pickle.loads(shipped)
record = {"months_away": 11, "member": 0, "basket": 18.5}
print("One customer gets:", *policy.predict(record, key="C-1042"))

# 5. Run it, with a fifth of the customers held out at random, and log each arm's chance.
live = draw_customers(30_000)
chosen = policy.predict(live, key=[f"C-{number}" for number in live.index])
sent = np.where(rng.random(len(live)) < 0.8, chosen, "nothing")
chances = pd.DataFrame({arm: 0.8 * (chosen == arm) + 0.2 * (arm == "nothing") for arm in ARMS})
print("Shares chosen:", pd.Series(chosen).value_counts(normalize=True).round(2).to_dict())

# 6. Judge it from that log.
log = model.evaluate(live, draw_sales(live, sent), sent, propensity=chances)
found = log.gain(policy=chosen, price=PRICES)
show("Gain over sending nothing, in production", found)
print(f"Spend: {found.to_dict()['spend']:.2f}, of a budget of {budget['budget']:.2f}")
