"""Over seeded studies of every kind, a summary states nothing impossible or contradictory."""

import re

import numpy as np
import pytest
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor

from skpisa import SubgroupRule

from ..helpers import ignore_warnings, model

pytest.importorskip("pandas")
pytestmark = ignore_warnings
LEARNERS = [None, DecisionTreeRegressor(max_depth=4), KNeighborsRegressor(5), SubgroupRule(1)]
SCALES = {
    "numeric": ["difference", "ratio"],
    "binary": ["difference", "ratio", "odds_ratio"],
    "missing": ["difference", "ratio", "odds_ratio"],
    "restricted_mean": ["difference", "ratio"],
    "probability": ["difference", "ratio", "hazard_ratio"],
    "risk": ["difference", "odds_ratio", "hazard_ratio"],
    "time_lost": ["difference", "ratio"],
}


def any_study(kind, rng):
    n, n_arms = rng.choice([120, 400]), rng.choice([2, 2, 3])
    X, arm = rng.normal(size=(n, 3)), rng.integers(n_arms, size=n)
    score = X[:, 1] + (arm > 0) * rng.choice([0, 1.5]) * X[:, 0] + rng.normal(size=n)
    options, y, event = {"greater_is_better": rng.choice([None, True, False])}, score + 4, None
    if kind in ("binary", "missing"):
        y = np.where((rng.random(n) < 0.2) & (kind == "missing"), np.nan, score > rng.normal())
        options["missing_outcomes"] = "at_random"
    elif kind != "numeric":
        times = np.array([rng.exponential(9, n), np.exp(score), rng.exponential(6, n)])
        y, event = times.min(axis=0), times.argmin(axis=0)
        options |= {"horizon": 1, "survival_target": kind, "event_of_interest": 1}
        event = event if kind in ("risk", "time_lost") else event > 0
    design = {"sample_weight": rng.uniform(1, 3, n), "groups": np.arange(n) // 2}
    design = {name: values for name, values in design.items() if rng.random() < 0.3}
    fitted = model(LEARNERS[rng.integers(4)], cv=2, refit_cv=4, **options)
    return fitted.fit(X, y, arm, event=event, **design), X


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", SCALES)
def test_a_summary_is_possible_and_agrees_with_itself(kind, seed):
    rng = np.random.default_rng([seed, len(kind), ord(kind[0])])
    fitted, X = any_study(kind, rng)
    for scale in SCALES[kind]:
        summary = fitted.summary(X, quantile=rng.uniform(0.2, 0.8), scale=scale)
        text, null = " ".join(str(summary).split()), float(scale != "difference")
        assert re.search("taking a (higher|lower) outcome", summary.verdict.lower())
        assert not re.search(r"(?<!threshold -)\b(nan|inf)\b", text)
        assert all(float(share) <= 100 for share in re.findall(r"([\d.]+)%(?! higher)", text))
        assert all(word in text.lower() for word in ("observed", "adjusted"))
        assert "corrected" in text or "Subgroup:" not in text

        for table, none in [(summary.effects, null), (summary.gains, 0)]:
            for row in table.dropna(subset=["estimate", "pvalue"]).itertuples():
                assert row.low <= row.estimate <= row.high
                assert (row.pvalue < 0.05) == (not row.low <= none <= row.high)
        for row in summary.effects.dropna(subset="estimate").itertuples():
            distance = abs(np.log(row.estimate) if null else row.estimate)
            assert row.pvalue < 0.99 or distance < 0.1 * row.standard_error
        if kind != "numeric":
            means = summary.arms.filter(regex="(mean|seen)_(treated|control)")
            assert not ((means < -1e-9) | (means > 1 + 1e-9)).any(axis=None)
