"""The default effect and outcome models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LassoCV

from benchmarks.quality import attained
from benchmarks.studies import shapes
from benchmarks.studies.minority import neighbouring_columns
from skpisa import AveragedEffect, SubgroupRule
from skpisa._fitting._defaults._encoding import encode
from skpisa._fitting._defaults._models import SplineOutcome

from ..helpers import ignore_warnings, model, people

pd = pytest.importorskip("pandas")
pytestmark = ignore_warnings


@pytest.mark.parametrize("shape", shapes.TUNING)
def test_it_finds_each_shape_about_as_well_as_a_line_or_far_better(shape):
    found = []
    for seed in range(4):
        trial = shapes.draw_trial(shapes.TUNING[shape], "20 independent", 1000, 7, seed)
        models = (model(e, propensity=0.5, refit_cv=None, cv=2) for e in (None, "linear"))
        fits = (m.fit(trial.data, trial.target, trial.treatment) for m in models)
        found.append([attained(fitted.predict(trial.new), trial.effect) for fitted in fits])
    default, line = np.mean(found, axis=0)
    assert default > max(line - 0.05, 0.6)


def test_it_keeps_improving_on_a_sum_of_curves_and_on_many_levels():
    trial = shapes.draw_trial(shapes.SEVERAL_TERMS["curves"], "20 independent", 30_000, 80, 0)
    rng = np.random.default_rng(0)
    of_site, site = 0.7 * rng.normal(size=600), rng.integers(600, size=34_000)
    table = pd.DataFrame(np.vstack([trial.data, trial.new])).assign(site=pd.Categorical(site))
    table.columns, y = (
        table.columns.astype(str),
        trial.target + trial.treatment * of_site[site[:30_000]],
    )
    fitted = model(refit_cv=None, cv=2, propensity=0.5).fit(table[:30_000], y, trial.treatment)
    assert (
        attained(fitted.predict(table[30_000:]), trial.effect + of_site[site[30_000:]]) > 0.92
    )


@pytest.mark.parametrize(
    ("n_columns", "correlation", "slopes"),
    [(60, 0.0, [0.22] * 6), (200, 0.2, [0.22] * 6), (60, 0.6, [0.4, 0, -0.4, 0, 0.4, -0.4])],
    ids=["independent", "alike", "masking each other"],
)
def test_it_finds_a_few_weak_lines_as_well_as_a_lasso(n_columns, correlation, slopes):
    rng, gains = np.random.default_rng(0), []
    for _ in range(12):
        X = neighbouring_columns(rng, 3000, n_columns, correlation)
        effect = X[:, :6] @ slopes - 0.35
        y = effect[:1000] + 2 * rng.standard_normal(1000)
        fits = (one.fit(X[:1000], y) for one in (AveragedEffect(), LassoCV(eps=0.1, cv=3)))
        gains.append([np.mean(effect[1000:] * (fit.predict(X[1000:]) > 0)) for fit in fits])
    own, lasso = np.mean(gains, axis=0) / effect.clip(min=0).mean()
    assert own > lasso - 0.05 > 0.4


@pytest.mark.parametrize("cluster_size", [1, 4])
def test_no_prediction_in_a_small_table_has_seen_its_own_outcome(cluster_size):
    trial = shapes.draw_trial(shapes.TUNING["step"], "20 independent", 200, 4.5, 0)
    groups = np.arange(200) // cluster_size
    y = trial.target + 3 * trial.data[:, 0]

    def predictions(y):
        fitted = model(refit_cv=None).fit(trial.data, y, trial.treatment, groups=groups)
        return fitted._analysis_.evidence.sample.predictions

    moved = abs(predictions(y + 0.5 * (groups == 7)) - predictions(y)).max(axis=0)
    assert moved[groups == 7].max() < 1e-9 < moved[groups != 7].max()


def test_it_finds_labels_and_missing_values():
    rng, X, arm = people(2000)
    X = X.assign(site=rng.choice([*"pqrstu"], 2000), c=X.c.mask(rng.random(2000) < 0.3))
    for members in (X.site.isin(["q", "t"]), X.c.isna()):
        fitted = model(refit_cv=None).fit(X, arm * members + rng.normal(size=2000), arm)
        assert np.mean(fitted.predict_subgroup(X, threshold=0.5) == members) > 0.98


@pytest.mark.parametrize("fill", [np.nan, 1.0], ids=["missing", "ones"])
@pytest.mark.parametrize(("n", "share"), [(600, 0.015), (600, 0.25), (20_000, 0.003)])
def test_columns_that_mark_the_same_rows_count_once(n, share, fill):
    """In the large table they are rare among the reference rows, and are fitted last."""
    rng = np.random.default_rng(0)
    is_marked, others = np.arange(n) < share * n, np.isnan(fill) * rng.normal(size=(n, 12))
    X = np.column_stack([rng.normal(size=n), np.where(is_marked[:, None], fill, others)])
    y, trains = 3 * is_marked + rng.normal(size=n), [np.arange(n) % 4 < k for k in (2, 3)]
    learner = AveragedEffect()
    refits = learner._fit_with_refits(encode(X), y, None, None, trains, None)
    for predicted in (learner.predict(X), *refits):
        assert predicted[is_marked].mean() == pytest.approx(3, abs=1)
        assert predicted[~is_marked].mean() == pytest.approx(0, abs=0.2)


def test_a_panel_that_is_missing_as_a_whole_may_predict_the_outcome_and_the_effect():
    rng, X, arm = people(1000)
    is_missing = rng.random(1000) < 0.3
    panel = np.where(is_missing[:, None], np.nan, rng.normal(size=(1000, 10)))
    X, noise = np.column_stack([X, panel]), rng.normal(size=1000)
    fitted = model(propensity=0.5).fit(X, (2 + arm) * is_missing + noise, arm)
    found = fitted.confidence_interval(threshold=0.5)
    assert np.mean(fitted.predict_subgroup(X, threshold=0.5) == is_missing) > 0.98
    assert found.low < 1 < found.high
    assert found.standard_error == pytest.approx(2 / np.sqrt(300), rel=0.2)


@pytest.mark.parametrize("n", [400, 6000])
def test_a_refit_in_a_batch_sees_only_its_own_outcomes(n):
    rng, X, _ = people(n)
    design, y = encode(X), (X.a > 0) * X.b + rng.normal(size=n)
    trains = [np.arange(n) % 8 < k for k in (1, 4, 6)]
    options = rng.uniform(1, 2, n), np.arange(n) // 2

    def refits(y, trains):
        return np.array(
            [*AveragedEffect()._fit_with_refits(design, np.asarray(y), *options, trains, None)]
        )

    together = refits(y, trains)
    for train, expected in zip(trains, together, strict=True):
        other = np.where(train, y, 50 * X.c)
        assert_allclose(refits(other, [train])[0], expected, atol=1e-8)


def test_the_fit_in_a_batch_is_the_learner_fitted_alone():
    rng, X, arm = people(800)
    fitted = model(strategy="dr").fit(X, arm * (X.a > 0) * X.b + rng.normal(size=800), arm)
    alone = AveragedEffect().fit(X, fitted.pseudo_outcomes_)
    assert_allclose(fitted.predicted_effects_, alone.predict(X), atol=1e-9)


def test_the_noise_of_whole_clusters_is_not_taken_for_an_effect():
    rng, groups = np.random.default_rng(0), np.arange(3000) // 50
    X = np.column_stack([rng.normal(size=(60, 10))[groups], rng.normal(size=3000)])
    y = rng.normal(size=60)[groups] + 0.2 * X[:, -1] + rng.normal(size=3000)
    aware, blind = (AveragedEffect().fit(X, y, groups=g).predict(X) for g in (groups, None))
    assert np.std(aware - 0.2 * X[:, -1]) < 0.5 * np.std(blind - 0.2 * X[:, -1])


def test_arms_whose_outcomes_differ_only_by_rounding():
    _, X, arm = people(300)
    fitted = model(propensity=0.5).fit(X, (0.1 + X.b + arm) - X.b, arm)
    assert_allclose(fitted.pseudo_outcomes_, 1)


def test_the_arms_share_their_prognosis_and_keep_their_own_departure():
    rng = np.random.default_rng(0)
    X, noise, arm = (
        rng.normal(size=(1500, 20)),
        rng.normal(size=1500),
        np.arange(1500) % 10 == 0,
    )
    prognosis = 2 * np.tanh(2 * X[:, 0]) + 2 * (X[:, 1] > 0)
    treated_mean = prognosis + 2 * X[:, 2]
    y = np.where(arm, treated_mean, prognosis) + noise
    shared = model(refit_cv=None).fit(X, y, arm)._analysis_.evidence.sample.predictions[1]
    alone = SplineOutcome().fit(X[arm], y[arm]).predict(X)
    assert np.var(shared - treated_mean) < 0.8 * np.var(alone - treated_mean)


@pytest.mark.parametrize(
    ("learner", "n_repeats"), [(None, 7), (SubgroupRule(), 8)], ids=["default", "rule"]
)
def test_repeated_cross_fitting_steadies_the_scores_of_a_small_table(learner, n_repeats):
    trial = shapes.draw_trial(shapes.TUNING["step"], "20 independent", 500, 4.5, 0)

    def variance_over_seeds(learner):
        models = (model(learner, refit_cv=None, random_state=seed) for seed in range(5))
        fits = (m.fit(trial.data, trial.target, trial.treatment) for m in models)
        return np.var([fitted.pseudo_outcomes_ for fitted in fits], axis=0).mean()

    ratio = variance_over_seeds(learner) / variance_over_seeds("linear")
    assert 0.25 / n_repeats < ratio < 1 / n_repeats  # the folds' parts take off some more


@pytest.mark.parametrize("is_weighted", [False, True])
def test_more_rows_do_not_make_it_worse_where_the_effect_is_strong(is_weighted):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200_000, 20))
    effect, roots = 0.4 * X[:, 0] + 0.2 * X[:, 2], rng.normal(size=200_000) ** is_weighted
    fitted = AveragedEffect().fit(X, effect + rng.normal(size=200_000) / roots, roots**2)
    assert np.mean((fitted.predict(X) - effect) ** 2) < 0.03 * effect.var()
