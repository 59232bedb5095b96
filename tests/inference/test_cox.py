"""Cox's ratio beside ours, and the test of what a size by events assumes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binomtest

from skpisa._inference._cox import proportional_hazards_pvalue

from ..helpers import FirstColumn, codes, ignore_warnings, model, people, shared_file

pd = pytest.importorskip("pandas")
pytestmark = ignore_warnings
QUICK = {"survival_target": "probability", "refit_cv": None, "cv": 2}


def cox_ratios(fitted):
    summary = fitted.summary(threshold=-np.inf, scale="hazard_ratio", method="naive")
    assert "not Cox's" in " ".join(str(summary).split())
    return summary.to_dict()["cox_ratios"]


@pytest.mark.parametrize(
    ("name", "time", "status", "arm", "control", "horizon"),
    [
        ("colon.csv", "time", "status", "rx", "Obs", 1826),
        ("gbsg.csv", "rfstime", "status", "hormon", 0, 1826),
        ("veteran.csv", "time", "status", "trt", 1, 180),
        ("pbc.csv", "time", "status", "trt", 2, 3000),
        ("byar.csv", "dtime", "cause", "rx", "placebo", 48),
    ],
)
def test_statsmodels_gives_the_same_ratios(name, time, status, arm, control, horizon):
    PHReg = pytest.importorskip("statsmodels.duration.hazard_regression").PHReg
    data = pd.read_csv(shared_file(name))
    cause = data[status].max()
    settings = QUICK | {"survival_target": "risk", "event_of_interest": cause}
    fitted = model(FirstColumn(), horizon=horizon, control=control, **settings)
    fitted.fit(data[["age"]].fillna(70), data[time], data[arm], event=data[status])
    for label, ratios in zip(fitted.arms_[1:], cox_ratios(fitted), strict=True):
        pair = data[data[arm].isin([control, label])]
        for key, until in [("to_horizon", horizon), ("in_all_follow_up", np.inf)]:
            has_event = (pair[status] == cause) & (pair[time] <= until)
            cox = PHReg(
                1 + pair[time], 1.0 * (pair[[arm]] == label), has_event, ties="efron"
            ).fit()
            expected = np.exp([cox.params[0], *cox.conf_int()[0]])
            assert_allclose([*ratios[key].values()], expected, rtol=1e-5)


def test_copies_in_clusters_change_neither_the_ratio_nor_much_its_limits():
    rng, X, arm = people(800)
    time, rows = rng.exponential(1 + arm), np.arange(2400) // 3
    fitted = model(FirstColumn(), horizon=1, **QUICK)
    (plain,) = cox_ratios(fitted.fit(X, time, arm, event=np.ones(800)))
    fitted.fit(X.iloc[rows].to_numpy(), time[rows], arm[rows], event=np.ones(2400), groups=rows)
    (copied,) = cox_ratios(fitted)
    assert_allclose(*([*r["to_horizon"].values()] for r in (plain, copied)), rtol=0.01)


@pytest.mark.parametrize("shares", [(0.5, 0.5), (0.2, 0.8)])
def test_unequal_allocation_gets_a_weighted_ratio_too(shares):
    rng, X, _ = people(3000)
    stratum = rng.integers(2, size=3000)
    arm = rng.random(3000) < np.take(shares, stratum)
    time = rng.exponential(1 / (np.where(stratum, 0.6, 0.1) * np.where(arm, 0.7, 1)))
    fitted = model(FirstColumn(), horizon=1, **QUICK)
    (ratios,) = cox_ratios(fitted.fit(X, time, arm, event=np.ones(3000), strata=stratum))
    assert (ratios["to_horizon"]["low"] > 1) == bool(ratios["weighted"]) == (shares[0] < 0.5)
    best = ratios["weighted"] or ratios["to_horizon"]
    assert best["low"] < 0.72 < best["high"] < 1


def trial(n, seed, delay):
    rng, X, arm = people(n, seed)
    time = rng.exponential(1 / 0.08, n)
    time = np.where((arm == 1) & (time > delay), delay + (time - delay) / 0.4, time)
    return X, np.minimum(time, 30), arm, time <= 30


@pytest.mark.parametrize("delay", [0, 9])
def test_a_size_by_events_says_what_it_assumes_and_warns_of_a_delayed_effect(delay):
    *data, event = trial(1500, 0, delay)
    fitted = model("linear", propensity=0.5, horizon=24, survival_target="probability")
    fitted.fit(*data, event=event)
    by_events = {"quantile": 0.2, "scale": "hazard_ratio"}
    assert codes(lambda: fitted.follow_up_size(**by_events)) == (
        {"non_proportional_hazards"} if delay else set()
    )
    words = fitted.follow_up_size(**by_events).analysis
    assert "assume proportional hazards" in words
    assert ("speaks against" in words) == bool(delay)
    assert not codes(lambda: fitted.follow_up_size(quantile=0.2))


@pytest.mark.slow
@pytest.mark.parametrize("design", ["plain", "weights and clusters", "competing"])
def test_the_test_of_proportional_hazards_holds_its_level(design):
    pvalues, n = [], 600
    for seed in range(400):
        rng, X, arm = people(n, seed)
        # Fine and Gray's own simulation, in which the subdistribution hazards are proportional.
        most, ratio, drawn = 0.6 if design == "competing" else 1, 0.6**arm, rng.random(n)
        reached = (1 - (1 - drawn) ** (1 / ratio)) / most
        time = np.where(
            reached < 1, -np.log1p(-reached.clip(max=0.999999)), rng.exponential(1, n)
        )
        leaving, rows, arguments = rng.uniform(0.5, 5, n), np.arange(n), {}
        cause = np.where(time < leaving, np.where(reached < 1, 1, 2), 0)
        if design == "weights and clusters":
            rows = rows // 2
            arguments = {"groups": rows, "sample_weight": rng.uniform(1, 4, n)}
        fitted = model(horizon=2, event_of_interest=1, **QUICK | {"survival_target": "risk"})
        fitted.fit(
            X[["a"]],
            np.minimum(time, leaving)[rows],
            arm[rows],
            event=cause[rows],
            predicted_effects=X.a,
            **arguments,
        )
        evidence = fitted._analysis_.evidence
        pvalues.append(proportional_hazards_pvalue(evidence, evidence.sample.weights))
    assert binomtest(int(np.sum(np.array(pvalues) < 0.1)), 400, 0.1).pvalue > 0.005
