"""The effect of taking the treatment."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.tree import DecisionTreeRegressor

from skpisa import SubgroupWarning

from ..helpers import MustNotRun, model, no_warnings, people, shared_file

pd = pytest.importorskip("pandas")
N = 2000
RNG, X, ARM = people(N)
KIND = RNG.choice(["complier", "never", "always"], N, p=[0.6, 0.25, 0.15])
TOOK = np.where(KIND == "complier", ARM, KIND == "always")
Y = X.b - (KIND == "never") + TOOK * (0.5 + 0.5 * X.a) + RNG.normal(size=N)
TREE = DecisionTreeRegressor(max_depth=4, min_samples_leaf=30)


@pytest.fixture(scope="module")
def fitted():
    folds = [(np.arange(N) % 2 != k, np.arange(N) % 2 == k) for k in range(2)]
    return model(TREE, outcome_estimator=LinearRegression(), propensity=0.5, cv=folds).fit(
        X, Y, ARM
    )


@no_warnings
def test_its_limits_are_the_values_that_other_outcome_just_rejects(fitted):
    found = fitted.complier_effect(X, TOOK, quantile=0.5)
    at_low, at_estimate, at_high = (
        fitted.other_outcome(X, Y - theta * TOOK).confidence_interval(quantile=0.5)
        for theta in (found.low, found.estimate, found.high)
    )
    # They agree only nearly, because uptake has a model of its own.
    missed_by = [at_low.low, at_estimate.estimate, at_high.high]
    assert_allclose(missed_by, 0, atol=0.03 * at_estimate.standard_error)
    assert found.optimism > 0
    assert (
        found.low
        < np.mean(0.5 + 0.5 * X.a[fitted.predict_subgroup(X, quantile=0.5)])
        < found.high
    )
    assert all(word in str(found) for word in ("Uptake", "exclusion", "monotonicity"))


@no_warnings
def test_with_full_compliance_it_is_the_effect_of_assignment(fitted):
    cuts = [0.6, 0.2]
    found, expected = (
        fitted.complier_effect(X, ARM, quantile=cuts),
        fitted.confidence_interval(quantile=cuts),
    )
    assert_allclose(
        [found.estimate, *found, found.pvalue],
        [expected.estimate, *expected, expected.pvalue],
        atol=1e-6,
    )


def test_it_keeps_the_outcomes_sign_and_unit_and_reads_labels():
    labels = np.array(["placebo", "drug"])
    plain = model(refit_cv=4).fit(X, Y, ARM).complier_effect(X, TOOK)
    turned = model(refit_cv=4, greater_is_better=False, control="placebo").fit(
        X, -100 * Y, labels[ARM]
    )
    found = turned.complier_effect(X.assign(took=labels[TOOK]), "took")
    assert_allclose([found.high, found.low], -100 * np.array([*plain]), rtol=1e-6)


def test_it_is_unbounded_where_assignment_does_not_move_uptake(fitted):
    with pytest.warns(SubgroupWarning, match="hardly moves uptake.*weak_uptake"):
        found = fitted.complier_effect(X, np.arange(N) % 3 == 0)
    assert tuple(found) == (-np.inf, np.inf)
    with pytest.warns(SubgroupWarning, match="lowers uptake"):
        fitted.complier_effect(X, 1 - TOOK)


def test_an_amount_gives_the_effect_of_each_unit_taken(fitted):
    once, thrice = (fitted.complier_effect(X, k * TOOK, quantile=0.5) for k in (1, 3.0))
    assert_allclose([3 * thrice.estimate, 3 * thrice.low], [once.estimate, once.low], rtol=0.01)
    assert "each unit" in str(thrice)


def test_refusals(fitted):
    timed = model(horizon=1, refit_cv=2).fit(X, np.exp(Y), ARM, event=np.arange(N) % 9 > 0)
    several = model(refit_cv=2).fit(X, Y, np.arange(N) % 3)
    for found, table, took, message in [
        (timed, X, TOOK, "time to an event"),
        (several, X, TOOK, "two arms"),
        (fitted, X, TOOK - 1.0, "negative"),
        (fitted, X[:100], TOOK[:100], "rows of fit"),
    ]:
        given = found.outcome_estimator
        with pytest.raises(ValueError, match=message):
            found.set_params(outcome_estimator=MustNotRun()).complier_effect(table, took)
        found.set_params(outcome_estimator=given)


@pytest.mark.parametrize(
    ("name", "columns", "expected", "tolerance"),
    [
        ("jobcorps", ("earny4", "assignment", "trainy1"), 47.19, 0.1),
        ("vitamin_a", ("survived", "assigned", "received"), 0.003228, 1e-5),
        ("pension401k", ("net_tfa", "e401", "p401"), 11_546, 1000),
    ],
)
def test_references(name, columns, expected, tolerance):
    data = pd.read_csv(shared_file(f"{name}.csv"))
    y, arm, took = (data[column] for column in columns)
    table = np.zeros((len(data), 1))
    if name == "pension401k":
        table = data[["age", "inc", "fsize", "educ", "db", "marr", "twoearn", "pira", "hown"]]
    found = model(refit_cv=2).fit(table, y, arm).complier_effect(table, took, threshold=-np.inf)
    assert found.estimate == pytest.approx(expected, abs=tolerance)
    assert name != "jobcorps" or found.standard_error == pytest.approx(12.03, abs=0.1)
