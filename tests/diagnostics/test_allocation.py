"""Allocation that the propensity misses, few treated clusters, and sampled controls."""

import warnings

import numpy as np
import pytest
from scipy.stats import binomtest
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.linear_model import Ridge

from benchmarks import studies
from benchmarks.scenarios import Scenario
from benchmarks.simulation import Score, run_block
from skpisa import SubgroupWarning

from ..helpers import expecting, model, no_warnings

pd = pytest.importorskip("pandas")
N = 4000
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.normal(size=(N, 3)), columns=["age", "weight", "score"]).assign(
    clinic=RNG.integers(200, 225, N),
    visit=pd.Timestamp("2025") + pd.to_timedelta(RNG.integers(90, size=N), "D"),
)
NOISE, LOTTERY = RNG.normal(size=N), RNG.random(N)
FAVOURED = {
    "column 'clinic'": TABLE.clinic % 3 == 0,
    "column 'visit'": TABLE.visit.dt.day > 20,
    "column 'age'": TABLE.age.between(-0.25, 0.25) | TABLE.age.between(0.85, 1.25),
    "columns 'age' and 'weight' together": (TABLE.age > 0) == (TABLE.weight > 0),
}


def favouring(rows):
    """No effect: some people are both likelier to be treated and better off."""
    return 2 * rows + NOISE, np.where(rows, 0.8, 0.3) > LOTTERY


@pytest.mark.parametrize("place", FAVOURED)
@expecting("undeclared_strata")
def test_the_warning_names_the_columns(place):
    blind = {"outcome_estimator": DummyRegressor(), "propensity_estimator": DummyClassifier()}
    with pytest.warns(SubgroupWarning, match=f"allocation of the arms varies with {place}"):
        model(refit_cv=2, **blind).fit(TABLE, *favouring(FAVOURED[place]))


@no_warnings
@pytest.mark.parametrize("place", ["column 'visit'", "column 'age'"])
def test_the_defaults_learn_an_allocation_that_is_not_monotone(place):
    y, arm = favouring(FAVOURED[place])
    found = model(refit_cv=2).fit(TABLE, y, arm).confidence_interval(threshold=-np.inf)
    known = model(refit_cv=2).fit(TABLE, y, arm, propensity=np.where(FAVOURED[place], 0.8, 0.3))
    right = known.confidence_interval(threshold=-np.inf).estimate
    assert found.estimate == pytest.approx(right, abs=found.standard_error)


def test_allocation_by_groups():
    with pytest.warns(SubgroupWarning, match="varies with groups"):
        model(refit_cv=2).fit(
            TABLE[["age"]], *favouring(np.arange(N) % 3 == 0), groups=np.arange(N) % 60
        )


@no_warnings
@pytest.mark.parametrize("rows", FAVOURED.values(), ids=FAVOURED)
def test_the_right_propensity_is_quiet_and_balances_the_arms(rows):
    table, (y, arm) = TABLE.assign(favoured=rows), favouring(rows)
    fitted = model(refit_cv=2).fit(table, y, arm)
    low, high = fitted.confidence_interval(0.99, threshold=-np.inf)
    assert low < 0 < high
    found = fitted.summary().balance.loc["favoured"]
    assert found.as_seen == pytest.approx(
        (rows[arm].mean() - rows[~arm].mean()) / rows.std(ddof=0)
    )
    assert abs(found.weighted) < 0.05


def test_many_small_arms_raise_no_false_alarm():
    trials = (studies.draw("9 arms, one good", 400, seed) for seed in range(60))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for trial in trials:
            fitted = model(outcome_estimator=Ridge(), refit_cv=None, cv=2)
            fitted.fit(trial.data, trial.target, trial.treatment, propensity=trial.propensity)
    assert binomtest(len(caught), 60, 0.02, "greater").pvalue > 0.05


def test_a_band_without_an_arm_is_named():
    arm = (LOTTERY < 0.4) & ~TABLE.score.between(-0.3, 0.3)
    with pytest.warns(SubgroupWarning, match="overlap.*'score'.*nobody in the treated arm"):
        model(refit_cv=2).fit(TABLE, NOISE, arm)


def test_few_treated_clusters_get_students_law():
    scenario = Scenario("8 treated clusters of 50", "linear", refit_cv=2, outcome_model="ridge")
    asked = {name: {"threshold": -np.inf, "method": name} for name in ("debiased", "naive")}
    own, naive = map(Score, run_block(scenario, asked, 1000, 150).values())
    assert binomtest(own.n_covered, own.n_given, 0.95).pvalue > 0.005
    assert 1.05 < own.length / naive.length < 1.4


@no_warnings
def test_all_events_and_a_sample_of_the_rest():
    trial = studies.draw("all events and a sample of the rest", 3000, 0)
    fitted = model(propensity=0.5, threshold=-np.inf)
    fitted.fit(trial.data, trial.target, trial.treatment, sample_weight=trial.weights)
    own, naive = (
        np.diff([*fitted.confidence_interval(method=m)]) for m in ("debiased", "naive")
    )
    assert own == pytest.approx(naive, rel=0.03)
