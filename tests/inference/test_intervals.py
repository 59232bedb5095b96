"""What `confidence_interval` promises, whatever the data."""

import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import VotingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold, ShuffleSplit
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeRegressor

import skpisa
from skpisa import SubgroupWarning

from ..helpers import METHODS, SIDES, FirstColumn, ignore_warnings, model, people, simulate

pytestmark = ignore_warnings
methods = pytest.mark.parametrize("method", METHODS)
QUANTILES = [0.7, 0.2, 0.5, 0.2, 0.6, 0.4]


@pytest.fixture(scope="module")
def fitted():
    return model().fit(*simulate(n=1000))


def test_public_names():
    assert skpisa.__all__ == [
        "AveragedEffect",
        "PostHocDoseInference",
        "PostHocSubgroupInference",
        "SubgroupCurveDisplay",
        "SubgroupForestDisplay",
        "SubgroupInterval",
        "SubgroupPolicy",
        "SubgroupRule",
        "SubgroupWarning",
        "plan_study",
    ]
    assert skpisa.datasets.__all__ == ["fetch_actg175", "make_trial"]


def test_result_is_frozen_unpacks_and_prints(fitted):
    found = fitted.confidence_interval()
    assert tuple(found) == (found.low, found.high)
    assert (type(found.low), type(found.n_subgroup)) == (float, int)
    assert "95% debiased interval" in repr(found)
    assert f"{found.low:.2f}" in repr(found)
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.low = 0
    curve = fitted.confidence_interval(quantile=np.linspace(0, 0.9, 50))
    assert "20 of 50 thresholds" in repr(curve)
    with pytest.raises(ValueError, match="read-only"):
        curve.low[0] = 0


def test_to_frame(fitted):
    pytest.importorskip("pandas")
    curve = fitted.confidence_interval(quantile=QUANTILES)
    frame = curve.to_frame()
    assert list(frame) == [field.name for field in dataclasses.fields(curve)]
    assert_array_equal(frame.low, curve.low)
    assert len(fitted.confidence_interval().to_frame()) == 1


@methods
def test_is_repeatable_and_changes_nothing(fitted, method):
    before = pickle.dumps(fitted)
    options = {"method": method, "quantile": QUANTILES, "simultaneous": True}
    assert fitted.confidence_interval(**options) == fitted.confidence_interval(**options)
    assert pickle.dumps(fitted) == before


@methods
@pytest.mark.parametrize("side", SIDES)
def test_a_curve_is_its_single_intervals_in_the_order_given(fitted, method, side):
    curve = fitted.confidence_interval(quantile=QUANTILES, method=method, side=side)
    singles = [
        fitted.confidence_interval(quantile=q, method=method, side=side) for q in QUANTILES
    ]
    for name in ["low", "high", "threshold", "n_subgroup", "optimism", "perturbation_size"]:
        assert_allclose(getattr(curve, name), [getattr(s, name) for s in singles], rtol=1e-7)


@methods
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("simultaneous", [False, True])
def test_pvalues_agree_with_limits(fitted, method, alternative, simultaneous):
    found = fitted.confidence_interval(
        0.8,
        quantile=np.linspace(0.1, 0.9, 60),
        method=method,
        alternative=alternative,
        side="below" if alternative == "less" else "above",
        simultaneous=simultaneous,
    )
    assert_array_equal((found.low > 0) | (found.high < 0), found.pvalue <= 0.2)


@methods
def test_a_bound_is_one_end_of_the_interval_at_twice_the_risk(fitted, method):
    low, high = fitted.confidence_interval(0.9, method=method)
    assert_allclose(
        tuple(fitted.confidence_interval(method=method, alternative="greater")), (low, np.inf)
    )
    assert_allclose(
        tuple(fitted.confidence_interval(method=method, alternative="less")), (-np.inf, high)
    )


@methods
@pytest.mark.parametrize("side", SIDES)
def test_a_band_is_between_pointwise_and_bonferroni(fitted, method, side):
    options = {"quantile": np.linspace(0.2, 0.8, 20), "method": method, "side": side}
    band = fitted.confidence_interval(simultaneous=True, **options)
    pointwise = fitted.confidence_interval(**options)
    bonferroni = fitted.confidence_interval(1 - 0.05 / 20, **options)
    assert np.all((band.low < pointwise.low) & (band.high > pointwise.high))
    assert np.mean(band.high - band.low) < np.mean(bonferroni.high - bonferroni.low)


def test_difference_is_above_minus_below(fitted):
    above, below, difference = (fitted.confidence_interval(side=side) for side in SIDES)
    assert difference.estimate == pytest.approx(above.estimate - below.estimate)
    assert below.optimism < 0 < above.optimism
    assert above.n_subgroup + below.n_subgroup == 1000


def test_minus_infinity_is_the_overall_effect(fitted):
    found = fitted.confidence_interval(threshold=-np.inf)
    assert found.estimate == pytest.approx(fitted.pseudo_outcomes_.mean())
    assert found.standard_error == pytest.approx(fitted.pseudo_outcomes_.std() / 1000**0.5)


def test_a_stable_subgroup_gets_the_papers_efficient_interval():
    fitted = model(FirstColumn()).fit(*simulate())
    found = fitted.confidence_interval()
    assert_allclose([found.optimism, found.instability], 0, atol=1e-12)
    assert found.perturbation_size == pytest.approx(600)
    paper = fitted.confidence_interval(method="perturbation")
    assert paper.perturbation_size == 600
    assert_allclose(
        [found.estimate, found.standard_error], [paper.estimate, paper.standard_error]
    )
    assert_allclose(tuple(found), tuple(fitted.confidence_interval(method="naive")))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("side", SIDES)
def test_the_estimate_lies_within_its_limits_at_any_level(seed, side):
    learner = [
        None,
        DecisionTreeRegressor(max_depth=2, min_samples_leaf=30),
        KNeighborsRegressor(),
    ][seed % 3]
    fitted = model(learner).fit(*simulate(["null", "strong"][seed % 2], 300, seed))
    for level in (0.05, 0.95):
        for cuts in ({"quantile": [0.3, 0.5, 0.8]}, {"threshold": [-0.1, 0, 0.1]}):
            found = fitted.confidence_interval(level, side=side, **cuts)
            assert np.isfinite(found.estimate).any()
            assert not np.any((found.low > found.estimate) | (found.estimate > found.high))


def test_the_mean_as_a_threshold():
    X, y, arm = simulate()
    weights = np.where(X[:, 0] > 0, 3, 1)
    fitted = model(threshold="mean").fit(X, y, arm, sample_weight=weights)
    found, mean = fitted.confidence_interval(), np.average(fitted.predict(X), weights=weights)
    assert found.threshold == pytest.approx(mean)
    assert (
        found.n_subgroup
        == fitted.predict_subgroup(X).sum()
        == np.sum(fitted.predict(X) >= mean)
    )
    assert found == fitted.set_params(threshold=9).confidence_interval(threshold="mean")


def test_chains_start_later_for_a_learner_that_needs_more_rows():
    fitted = model(KNeighborsRegressor(60)).fit(*simulate(n=200))
    assert_allclose(fitted._analysis_.evidence.refits.sizes, [0.5, 0.75])
    assert np.isfinite(tuple(fitted.confidence_interval(quantile=0.5))).all()


@pytest.mark.parametrize("refit_cv", [2, 3, 5, 10, KFold(10), ShuffleSplit(2, random_state=0)])
def test_any_refit_cv_corrects_a_memorising_learner(refit_cv):
    fitted = model(KNeighborsRegressor(3), refit_cv=refit_cv).fit(*simulate("null"))
    found = fitted.confidence_interval(0.999)
    assert found.low < 0 < found.high < found.naive_estimate


def test_a_limit_that_the_seed_could_move_across_zero_says_so():
    fitted = model(DecisionTreeRegressor(max_depth=3)).fit(*simulate("strong", 300))
    pvalue = fitted.confidence_interval(quantile=0.7).pvalue
    assert "refit_cv=48" in repr(fitted.confidence_interval(1 - pvalue, quantile=0.7))
    assert "refit_cv=48" in str(fitted.summary(None, 1 - pvalue, quantile=0.7))
    assert "refit_cv" not in repr(fitted.confidence_interval(1 - pvalue / 1e4, quantile=0.7))


def test_the_heterogeneity_test_needs_refits():
    with pytest.raises(ValueError, match=r"needs refits.*refit_cv=None"):
        model(refit_cv=None).fit(*simulate()).heterogeneity_test()
    assert model(Ridge(), strategy="s").fit(*simulate()).heterogeneity_test().pvalue == 0.5


@pytest.mark.parametrize("setting", ["null", "strong", "A"])
@pytest.mark.parametrize("seed", range(4))
def test_adaptive_m_is_the_largest_that_absorbs_the_bias(setting, seed):
    n = 1001
    fitted = model("linear").fit(*simulate(setting, n, seed))
    naive = fitted.confidence_interval(quantile=0.5, method="naive")
    in_subgroup = fitted.predicted_effects_ >= naive.threshold
    sizes = [int(np.ceil(n / 2**j)) for j in range(8)]
    sizes = [
        m for m in sizes if in_subgroup[fitted._analysis_.evidence.rows_before < m].sum() >= 30
    ]
    bias = naive.optimism / naive.standard_error
    chains, flips = fitted._analysis_.evidence.refits, []
    for predictions in chains.predictions[chains.stage == 0]:
        own = in_subgroup[~np.isnan(predictions)]
        picked = predictions[~np.isnan(predictions)]
        flips.append(np.mean(own != (picked > np.quantile(picked, 1 - own.mean()))))
    drift = np.mean(flips) / in_subgroup.mean()
    enough = [m for m in sizes if bias * np.sqrt(m / n) <= 0.8 * n ** (-1 / 8)]
    enough = [m for m in enough if drift * np.sqrt(m / n) <= n ** (-1 / 4) or m <= 126]
    found = fitted.confidence_interval(quantile=0.5, method="perturbation")
    assert found.perturbation_size == max(enough, default=sizes[-1])
    assert (found.perturbation_size < n) == (setting != "A")


def test_perturbation_size_is_a_count_or_a_fraction(fitted):
    by_count = fitted.confidence_interval(perturbation_size=250)
    assert by_count == fitted.confidence_interval(perturbation_size=0.25)
    assert (by_count.method, by_count.perturbation_size) == ("perturbation", 250)


def test_ties_stay_together():
    X, y, arm = simulate("discrete")
    fitted = model(DecisionTreeRegressor(max_depth=2)).fit(X, y, arm)
    quantiles = np.linspace(0, 1, 11)
    found = fitted.confidence_interval(quantile=quantiles)
    assert len(set(found.n_subgroup)) == 4
    assert_array_equal(found.n_subgroup, fitted.predict_subgroup(X, quantile=quantiles).sum(0))


def test_predict_subgroup_cuts_at_the_fitted_rows_quantile(fitted):
    X = simulate(seed=1)[0]
    members = fitted.predict_subgroup(X, quantile=0.8)
    assert_array_equal(
        members, fitted.predict(X) >= np.quantile(fitted.predicted_effects_, 0.8)
    )
    assert_array_equal(fitted.predict_subgroup(X, quantile=0.8, side="below"), ~members)


def test_black_boxes_get_algorithm_1_with_a_small_m():
    X, y, arm = simulate(n=1000)
    trained = Ridge().fit(X, y)
    fits = [
        model().fit(X, y, arm, predicted_effects=trained.predict(X)),
        model(FrozenEstimator(trained)).fit(X, y, arm),
        model(make_pipeline(FrozenEstimator(trained))).fit(X, y, arm),
        model(VotingRegressor([("only", FrozenEstimator(trained))])).fit(X, y, arm),
    ]
    for fitted in fits:
        with pytest.warns(SubgroupWarning, match='cannot be refitted.*method="naive"'):
            found = fitted.confidence_interval()
        assert (found.method, found.perturbation_size) == ("perturbation", 126)
        assert np.isnan(found.optimism)
        assert found == fits[0].confidence_interval()
        for method in ("debiased", "split"):
            with pytest.raises(ValueError, match="needs refits"):
                fitted.confidence_interval(method=method)
    assert trained.random_state is None
    with pytest.raises(ValueError, match="no model to predict with"):
        fits[0].predict(X)


def test_one_row_with_a_large_weight_does_not_make_the_interval_endless():
    rng, table, arm = people(1000)
    fitted = model("linear", propensity=0.5, refit_cv=2).fit(
        table, rng.normal(size=1000), arm, sample_weight=np.r_[3000, np.ones(999)]
    )
    low, high = fitted.confidence_interval(threshold=-np.inf)
    # That row's pseudo-outcome has a standard deviation of 2, and three quarters of the weight.
    assert 2 * 1.96 * 1.5 < high - low < 20
