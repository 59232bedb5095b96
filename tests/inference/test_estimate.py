"""The estimate, which is shrunk toward everyone's."""

import numpy as np
import pytest
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor

from benchmarks.scenarios import Scenario
from benchmarks.simulation import Score, run_block

from ..helpers import ignore_warnings, model, simulate

pytestmark = ignore_warnings
LEARNERS = [
    None,
    DecisionTreeRegressor(max_depth=4, min_samples_leaf=30),
    KNeighborsRegressor(20),
]


@pytest.mark.parametrize("seed", range(12))
def test_it_lies_between_everyones_and_the_naive_one_and_averages_to_everyones(seed):
    setting = ["null", "weak", "binary", "binary"][seed % 4]
    X, y, arm = simulate(setting, 500, seed)
    fitted = model(LEARNERS[seed % 3], greater_is_better=seed < 6, refit_cv=4).fit(X, y, arm)
    for scale in ["difference", *["ratio", "odds_ratio"] * (setting == "binary")][::-1]:
        overall = fitted.confidence_interval(threshold=-np.inf, scale=scale).estimate
        sides = [
            fitted.confidence_interval(quantile=[0.3, 0.5, 0.7], side=side, scale=scale)
            for side in ("above", "below")
        ]
        for found in sides:
            product = (found.estimate - overall) * (found.naive_estimate - found.estimate)
            assert not (product < -1e-9).any()
    average = sum(found.n_subgroup * found.estimate for found in sides) / 500
    assert np.nanmax(abs(average - overall)) < 1e-9


@pytest.mark.parametrize(
    ("scenario", "most"),
    [
        (Scenario("null", "tree", n=400), 0.5),
        (Scenario("2 sites, one better", "best site", n=2000), 1.2),
    ],
    ids=str,
)
def test_its_error_beside_the_naive_one(scenario, most):
    found = run_block(scenario, {"own": {}, "naive": {"method": "naive"}}, 1000, 30)
    assert Score(found["own"]).error_over(Score(found["naive"])) < most
