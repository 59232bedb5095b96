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


def run_a_test(n):
    """A voucher brings back those who have stayed away, and news suits the members."""
    customers = pd.DataFrame(
        {
            "months_away": rng.integers(1, 13, n),
            "member": rng.integers(2, size=n),
            "basket": rng.lognormal(3, 0.5, n),
        }
    )
    sent = rng.choice(ARMS, n)
    extra = (sent == "voucher") * (customers.months_away - 4).clip(lower=0) * 0.4
    extra += (sent == "news") * 0.9 * customers.member
    return customers, rng.gamma(1, 4 + extra), sent


def show(what, found):
    print(f"{what}: {found.estimate:.2f} ({found.low:.2f} to {found.high:.2f})")


# 1. Choose a learner, inside the estimator, so that the choice is corrected for.
customers, spend, sent = run_a_test(18_000)
learners = [AveragedEffect(), DecisionTreeRegressor(max_depth=3, min_samples_leaf=100)]
search = GridSearchCV(Pipeline([("model", learners[0])]), {"model": learners}, cv=2)
model = PostHocSubgroupInference(
    search, control="nothing", propensity=dict.fromkeys(ARMS, 1 / 3), refit_cv=4, random_state=0
).fit(customers, spend, sent)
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
later, later_spend, later_sent = run_a_test(9000)
arms = pd.Series(pickle.loads(shipped).predict(later))
print("Shares sent:", arms.value_counts(normalize=True).round(2).to_dict())

# 5. Check it on a later test, in which the arms were randomised again.
check = model.evaluate(later, later_spend, later_sent)
show("The same gain in the later test", check.gain(**budget))
predicted = model.predict(later)
for name, quantile in [("half", 0.5), ("fifth", 0.8)]:
    promised = predicted[model.predict_subgroup(later, quantile=quantile)].mean()
    found = check.confidence_interval(quantile=quantile)
    show(f"Top {name}, predicted {promised:.2f}, found", found)
