"""A simulated trial in which whole schools, and not pupils, are randomised."""

import argparse
from textwrap import fill

import numpy as np
import pandas as pd

from skpisa import PostHocSubgroupInference, SubgroupForestDisplay

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--figure", default="clustered-trial.png")
arguments = parser.parse_args()

# Tutoring helps the pupils who start behind. Each school has a level of its own.
rng, school = np.random.default_rng(0), np.repeat(np.arange(120), 25)
pupils = pd.DataFrame(
    {
        "school": school,
        "area": rng.choice(["rural", "urban"], 120)[school],
        "pretest": rng.normal(50, 10, len(school)).round(),
        "sex": rng.choice(["girl", "boy"], len(school)),
    }
)
tutored = rng.permutation(120)[school] < 60
score = 0.6 * pupils.pretest + rng.normal(20, 4, 120)[school] + rng.normal(0, 7, len(school))
score += tutored * (2 - 0.2 * (pupils.pretest - 50))

model = PostHocSubgroupInference(propensity=0.5, random_state=0)
model.fit(pupils, score, tutored, groups="school")
summary = model.summary(pupils, quantile=0.5)
print(fill(summary.verdict, 84), f"Roughly: {summary.rule}", sep="\n\n")

factors = pupils[["area", "sex"]].assign(
    pretest=pd.qcut(pupils.pretest, 3, labels=["low", "middle", "high"])
)
display = SubgroupForestDisplay.from_estimator(model, factors, subgroup={"quantile": 0.5})
display.figure_.savefig(arguments.figure, dpi=110)
