"""The library against the plain second implementation."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GroupKFold, GroupShuffleSplit, KFold
from sklearn.tree import DecisionTreeRegressor

from skpisa._fitting import _worsening
from skpisa._inference import _draws, _limits, _subgroups

from ..helpers import SIDES, FirstColumn, ignore_warnings, model, simulate
from . import reference

pytestmark = ignore_warnings
N = 300
TREE = DecisionTreeRegressor(max_depth=3, min_samples_leaf=15, random_state=0)
designs = pytest.mark.parametrize("design", ["plain", "weighted", "clustered", "both"])


def weights_and_clusters(design):
    rng = np.random.default_rng(1)
    weights = rng.uniform(0.2, 3, N) if design in ("weighted", "both") else np.ones(N)
    clusters = rng.integers(80, size=N) if design in ("clustered", "both") else np.arange(N)
    arguments = {
        "sample_weight": weights if design in ("weighted", "both") else None,
        "groups": clusters if design in ("clustered", "both") else None,
    }
    return weights / weights.mean(), clusters, arguments


@pytest.mark.parametrize("design", ["plain", "weighted"])
def test_pseudo_outcomes(design):
    X, y, arm = simulate(n=N)
    weights, _, arguments = weights_and_clusters(design)
    folds = list(KFold(4).split(X))
    learners = Ridge(), LogisticRegression()
    fitted = model(outcome_estimator=learners[0], propensity_estimator=learners[1], cv=folds)
    expected = reference.pseudo_outcomes(X, y, arm, folds, *learners, weights)
    assert_allclose(fitted.fit(X, y, arm, **arguments).pseudo_outcomes_, expected, atol=1e-8)


def study(n_arms):
    X, y, arm = simulate(n=N)
    return X, y, arm * np.random.default_rng(2).integers(1, n_arms, N)


def refit_by_hand(fitted, learner, X, arm, weights, clusters):
    """Return the plain chains, and the predictions of the whole-data models."""
    chains, psi = fitted._analysis_.evidence.refits, np.c_[fitted.pseudo_outcomes_].T
    propensities = np.c_[fitted.propensities_].T
    propensities = (
        np.r_[1 - propensities, propensities] if len(propensities) == 1 else propensities
    )

    def predict(train):
        return np.array(
            [learner.fit(X[train], p[train], weights[train]).predict(X) for p in psi]
        )

    refits = [
        (stage, ~train, predict(train))
        for stage, train in zip(chains.stage, np.isnan(chains.predictions), strict=True)
    ]
    plain = reference.Chains(psi, arm, propensities, weights, clusters, refits, chains.sizes)
    return plain, predict(np.ones(N, bool))


@designs
@pytest.mark.parametrize("n_arms", [2, 4])
@pytest.mark.parametrize("by", ["threshold", "quantile"])
@pytest.mark.parametrize("learner", [Ridge(), TREE], ids=["ridge", "tree"])
def test_debiased(design, n_arms, by, learner, monkeypatch):
    monkeypatch.setattr(_subgroups, "CELLS_PER_BLOCK", 4 * N)
    monkeypatch.setattr(_worsening.Errors, "may_rise", lambda _: False)
    monkeypatch.setattr(_limits, "SKEW_RANGE", (1e8, 1e9))  # these two have tests of their own
    monkeypatch.setattr(_limits, "CREDITED_UNITS", 0)
    X, y, arm = study(n_arms)
    weights, clusters, arguments = weights_and_clusters(design)
    refit_cv = 4
    if design == "both":  # folds that hold some rows out more often than others
        refit_cv = list(GroupKFold(4).split(X, y, clusters))
        refit_cv += GroupShuffleSplit(2, test_size=0.3, random_state=0).split(X, y, clusters)
    fitted = model(learner, refit_cv=refit_cv).fit(X, y, arm, **arguments)
    chains, predictions = refit_by_hand(fitted, learner, X, arm, weights, clusters)

    def new_share(share):
        return np.interp(share, *fitted._analysis_.evidence.refits.shares)

    cuts = np.linspace(0.31, -0.11, 6) + 0.5 * (by == "quantile")
    for side in SIDES if n_arms == 2 else ["above"]:
        curve = fitted.confidence_interval(**{by: cuts}, side=side)
        for t in (0, 3):
            single = fitted.confidence_interval(**{by: cuts[t]}, side=side)
            cut = single.threshold - 1e-12
            expected = chains.debiased(predictions, cut, by == "quantile", side, new_share)
            assert_allclose([single.estimate, *single], expected, atol=1e-6)
            assert_allclose(np.array([curve.estimate, *curve])[:, t], expected, atol=1e-6)
        assert_allclose(curve.estimate, curve.naive_estimate - curve.optimism)


@pytest.mark.parametrize("design", ["plain", "both"])
@pytest.mark.parametrize("n_arms", [2, 3])
@pytest.mark.parametrize("learner", [Ridge(), TREE], ids=["ridge", "tree"])
def test_debiased_as_the_gate_opens(design, n_arms, learner, monkeypatch):
    monkeypatch.setattr(_worsening.Errors, "may_rise", lambda _: False)
    monkeypatch.setattr(_limits, "SKEW_RANGE", (1e8, 1e9))
    weights, clusters, arguments = weights_and_clusters(design)
    rng, openings = np.random.default_rng(3), []
    for strength in (0.5, 0.7, 0.9, 1.5):
        X, arm = rng.normal(size=(N, 15)), rng.integers(n_arms, size=N)
        y = strength * (arm == 1) * (X[:, 0] + X[:, 1] - 0.5) + rng.normal(size=N)
        fitted = model(learner, refit_cv=4, cv=2).fit(X, y, arm, **arguments)
        chains, predictions = refit_by_hand(fitted, learner, X, arm, weights, clusters)
        shares = fitted._analysis_.evidence.refits.shares
        for side in SIDES if n_arms == 2 else ["above"]:
            for by, value in [("threshold", 0), ("quantile", 0.6)]:
                found = fitted.confidence_interval(**{by: value}, side=side)
                expected = chains.debiased(
                    predictions,
                    found.threshold - 1e-12,
                    by == "quantile",
                    side,
                    partial(np.interp, xp=shares[0], fp=shares[1]),
                )
                assert_allclose([found.estimate, *found], expected, atol=1e-6)
                openings.append(chains.opening)
    assert max(openings) > 0.3
    assert any(0 < opening < 1 for opening in openings) or n_arms > 2


def test_the_chains_are_nested_and_hold_every_row_out_alike():
    chains = model().fit(*simulate(n=400))._analysis_.evidence.refits
    train = np.isnan(chains.predictions).reshape(12, 4, 400)
    assert_allclose(train.mean(axis=2), np.tile([1 / 8, 1 / 4, 1 / 2, 3 / 4], (12, 1)))
    assert np.all(train[:, :-1] <= train[:, 1:])
    assert not np.ptp(train[:, 1:].sum(axis=0), axis=1).any()


@pytest.mark.parametrize("design", ["plain", "clustered"])
@pytest.mark.parametrize("learner", [Ridge(), TREE], ids=["ridge", "tree"])
@pytest.mark.parametrize("n_arms", [2, 4])
def test_heterogeneity(design, learner, n_arms):
    X, y, arm = study(n_arms)
    weights, clusters, arguments = weights_and_clusters(design)
    fitted = model(learner).fit(X, y, arm, **arguments)
    expected = refit_by_hand(fitted, learner, X, arm, weights, clusters)[0].heterogeneity()
    assert_allclose(
        tuple(fitted.heterogeneity_test()), [expected, norm.sf(expected)], rtol=1e-6
    )


@designs
def test_naive(design):
    X, y, arm = simulate(n=N)
    weights, clusters, arguments = weights_and_clusters(design)
    fitted = model().fit(X, y, arm, **arguments)
    members = fitted.predicted_effects_ >= 0
    theta, terms = reference.in_sample(fitted.pseudo_outcomes_, members, weights)
    error = np.sqrt(reference.sum_of_squares(terms, clusters))
    found = fitted.confidence_interval(0.9, method="naive")
    assert_allclose(tuple(found), norm.interval(0.9, theta, error))
    assert_allclose(found.pvalue, 2 * norm.sf(abs(theta) / error))
    assert found.n_subgroup == members.sum()


def test_split_fits_and_cuts_on_one_half_and_judges_on_the_other():
    X, y, arm = simulate(n=N)
    fitted = model(Ridge()).fit(X, y, arm)
    psi, other = fitted.pseudo_outcomes_, fitted._analysis_.evidence.half_split.evaluated
    effects = Ridge().fit(X[~other], psi[~other]).predict(X)
    cut = np.quantile(effects[~other], 0.6)
    judged = psi[other & (effects >= cut)]
    found = fitted.confidence_interval(quantile=0.6, method="split")
    assert other.sum() == N / 2
    assert_allclose([found.threshold, found.n_subgroup], [cut, len(judged)])
    error = judged.std() / np.sqrt(len(judged))
    assert_allclose(tuple(found), norm.interval(0.95, judged.mean(), error))


def literal_errors(fitted, cuts, sizes, side, weights, clusters):
    """Return Algorithm 1's estimates and draws, with one m a threshold."""
    subsets = fitted._analysis_.evidence.rows_before < np.reshape(sizes, (-1, 1))
    above = fitted.predicted_effects_ >= np.reshape(cuts, (-1, 1))
    estimates, errors = 0, 0
    for members, sign in {
        "above": [(above, 1)],
        "below": [(~above, 1)],
        "difference": [(above, 1), (~above, -1)],
    }[side]:
        psi, members = fitted.pseudo_outcomes_, members & subsets
        estimates += sign * (members * weights) @ psi / (members @ weights)
        errors += sign * reference.perturbed(psi, members, weights, clusters, 20_000, seed=0)
    return estimates, errors


@designs
@pytest.mark.parametrize("side", SIDES)
def test_gaussian_sums_match_a_literal_loop_over_algorithm_1(design, side):
    X, y, arm = simulate(n=N)
    weights, clusters, arguments = weights_and_clusters(design)
    fitted = model(FirstColumn(), n_perturbations=20_000)
    fitted.fit(X, np.exp(y), arm, **arguments)  # skewed, so that reflection matters
    found = fitted.confidence_interval(method="perturbation", perturbation_size=100, side=side)
    (estimate,), errors = literal_errors(fitted, 0, 100, side, weights, clusters)
    assert_allclose(found.estimate, estimate)
    # Each limit's tail share has a standard deviation of 0.0016 over both sets of draws.
    assert np.mean(errors > estimate - found.low) == pytest.approx(0.025, abs=0.005)
    assert np.mean(errors < estimate - found.high) == pytest.approx(0.025, abs=0.005)
    tail = min(np.mean(errors >= estimate), np.mean(errors <= estimate))
    assert found.pvalue == pytest.approx(2 * tail, abs=0.03)


@pytest.mark.parametrize(
    ("design", "dense_root"),
    [("plain", 512), ("weighted", 512), ("both", 512), ("both", 0)],
)
@pytest.mark.parametrize(
    ("side", "alternative"),
    [("above", "two-sided"), ("below", "less"), ("difference", "greater")],
)
def test_band_matches_the_maximum_over_a_literal_loop(
    design, dense_root, side, alternative, monkeypatch
):
    monkeypatch.setattr(_draws, "MAX_DENSE_ROOT", dense_root)
    monkeypatch.setattr(_draws, "NOISE_ROWS_PER_CHUNK", 30)
    X, y, arm = simulate(n=N)
    weights, clusters, arguments = weights_and_clusters(design)
    fitted = model(Ridge(), n_perturbations=20_000).fit(X, y, arm, **arguments)
    band = fitted.confidence_interval(
        quantile=np.linspace(0.15, 0.85, 8),
        method="perturbation",
        side=side,
        alternative=alternative,
        simultaneous=True,
    )
    estimates, errors = literal_errors(
        fitted, band.threshold, band.perturbation_size, side, weights, clusters
    )
    assert design == "both" or len(set(band.perturbation_size)) > 1
    missed = (estimates - errors < band.low) | (estimates - errors > band.high)
    assert missed.any(axis=1).mean() == pytest.approx(0.05, abs=0.007)


def test_the_map_of_shares_gives_the_share_of_new_people():
    """The reference borrows this map, so it is held to its own definition and to new rows."""
    X, y, arm = simulate("null", 1200)
    learner = RandomForestRegressor(10, min_samples_leaf=5, random_state=0)
    fitted = model(learner, refit_cv=4).fit(X, y, arm)
    chains, psi = fitted._analysis_.evidence.refits, fitted.pseudo_outcomes_
    shares, shifts = np.array([0.05, 0.2, 0.5, 0.9]), []
    for train in np.isnan(chains.predictions[chains.stage == 3]):
        of_models = learner.fit(X[train], psi[train]).predict(X), fitted.predicted_effects_
        refit, whole = (
            np.mean(p[~train] >= np.c_[np.quantile(p[train], 1 - shares)], axis=1)
            for p in of_models
        )
        shifts.append(refit - whole)
    mapped = np.interp(shares, *chains.shares)
    assert_allclose(mapped, shares + np.mean(shifts, axis=0), atol=0.005)
    new = fitted.predict_subgroup(simulate("null", 20_000, 1)[0], quantile=1 - shares).mean(
        axis=0
    )
    assert abs(mapped - new).sum() < abs(shares - new).sum() / 2
