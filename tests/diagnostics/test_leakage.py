"""Mistakes that the data gives away draw a warning, and sound studies draw none."""

import warnings

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import LogisticRegression

from skpisa import SubgroupWarning
from skpisa.datasets import make_trial

from ..helpers import codes, model, simulate

X, Y, ARM = simulate("skewed", 900)  # one in three is treated
ROWS = np.arange(900)


def assert_warned(message, estimator, *data, **arguments):
    """`fit` warns, and so does every interval, since a stored model outlives the first."""
    for call in (lambda: estimator.fit(*data, **arguments), estimator.confidence_interval):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SubgroupWarning)
            call()
        assert any(message in str(warning.message) for warning in caught)


def with_column(values):
    table = np.empty((900, 7), object)
    table[:, :6], table[:, 6] = X, values
    return table


@pytest.mark.parametrize(
    "column",
    [
        ARM,
        2 - ARM,
        np.where(ARM, "drug", "placebo"),
        ARM * (1 + ROWS / 9),
        np.where(ARM, ROWS, np.nan),
    ],
)
def test_the_arm_left_in_x(column):
    assert_warned("'X[:, 6]' of X gives away the arm", model(), with_column(column), Y, ARM)


@pytest.mark.parametrize(
    "column", [Y, 32 - 1.8 * Y, np.exp(Y), Y.round(1), Y.astype(str), Y > 0]
)
def test_the_outcome_left_in_x(column):
    assert_warned("gives away the outcome", model(), with_column(column), Y, ARM)


@pytest.mark.parametrize("propensity", [0.5, 2 / 3, np.where(X[:, 0] > 0, 0.15, 0.52)])
def test_a_known_propensity_that_the_arms_contradict(propensity):
    assert_warned("known propensity", model(), X, Y, ARM, propensity=propensity)


def test_a_propensity_model_with_class_weights():
    learner = LogisticRegression(class_weight="balanced")
    assert_warned("without class weights", model(propensity_estimator=learner), X, Y, ARM)


def test_repeated_rows():
    rows = ROWS // 3
    assert_warned("Rows repeat", model(), X[rows], Y[rows], ARM[rows])


def test_an_arm_that_is_constant_within_a_label():
    table = with_column([f"school {k}" for k in ROWS // 15])
    assert_warned("groups='X[:, 6]'", model(), table, Y, ARM[ROWS // 15])


def test_an_arm_whose_mean_rests_on_few_purchases():
    rng = np.random.default_rng(0)
    spent = np.where(ROWS % 50 == 1, rng.lognormal(size=900), 0)
    fitted = model(propensity=0.9).fit(X, spent, ROWS % 10 > 0)
    with pytest.warns(SubgroupWarning, match="control arm's mean rests on about"):
        fitted.confidence_interval(threshold=-np.inf)


@pytest.mark.parametrize("setting", ["C", "weak", "discrete", "binary", "skewed", "clustered"])
@pytest.mark.filterwarnings("error::skpisa.SubgroupWarning")
def test_sound_studies_are_quiet(setting):
    for seed in range(10):
        trial = make_trial(setting, 800, random_state=seed)
        arguments = {
            "groups": trial.groups,
            "propensity": trial.propensity if seed % 2 else None,
        }
        fitted = model(refit_cv=2).fit(trial.data, trial.target, trial.treatment, **arguments)
        assert np.isfinite(fitted.confidence_interval(quantile=0.4).low)


@pytest.mark.parametrize("fault", ["arm", "outcome", "clusters"])
def test_one_faulty_column_among_very_many_is_found(fault):
    rng, ward = np.random.default_rng(0), np.arange(300) // 3
    X, arm, y = (
        rng.normal(size=(300, 600)),
        rng.integers(2, size=100)[ward],
        rng.normal(size=300),
    )
    X[:, 555] = {
        "arm": arm * rng.uniform(1, 2, 300),
        "outcome": np.exp(y),
        "clusters": rng.normal(size=100)[ward],
    }[fault]
    with pytest.warns(SubgroupWarning) as caught:
        model("linear", propensity=0.5, refit_cv=None).fit(X, y, arm)
    assert "555" in str(caught[0].message)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("fault", ["clusters", "rare cut"])
def test_prognostic_columns_do_not_crowd_out_a_faulty_one(fault, container):
    rng, ward = np.random.default_rng(0), np.arange(600) // 3
    factor, arm = rng.normal(size=600), rng.integers(2, size=200)[ward]
    y = factor + 0.5 * rng.normal(size=600)
    faulty = ward if fault == "clusters" else y > np.quantile(y, 0.96)
    X = container(np.c_[factor[:, None] + 0.5 * rng.normal(size=(600, 520)), faulty])
    fitted = model("linear", refit_cv=None, cv=2)
    warned = codes(lambda: fitted.fit(X, y, arm))
    assert ("hidden_clusters" if fault == "clusters" else "leakage") in warned


@pytest.mark.parametrize("seed", range(3))
def test_both_ends_of_a_change_are_found_among_many_columns(seed):
    rng = np.random.default_rng(seed)
    arm, before = rng.integers(2, size=400), 3 * rng.normal(size=400)
    y = arm + rng.normal(size=400)
    X = np.c_[rng.normal(size=(400, 300)), before, before + y]
    assert "leakage" in codes(lambda: model("linear", refit_cv=None, cv=2).fit(X, y, arm))
