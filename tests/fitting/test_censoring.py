"""Times to an event."""

import tracemalloc

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skpisa import SubgroupWarning
from skpisa._fitting._defaults._encoding import encode
from skpisa._fitting._outcomes._censored import fit_arm
from skpisa._fitting._outcomes._survival_models import DefaultHazard
from skpisa._fitting._rows import TrainingRows
from skpisa._inputs._outcomes import Outcome
from skpisa.datasets import make_trial

from ..helpers import MustNotRun, assert_same_interval, ignore_warnings, model, no_warnings
from ..inference import reference

pytestmark = no_warnings
targets = pytest.mark.parametrize("target", ["restricted_mean", "probability"])
TRIAL = make_trial("survival_dependent", 600, random_state=0)
X, TIME, EVENT, ARM = TRIAL.data, TRIAL.target, TRIAL.event, TRIAL.treatment


def structured(time, event):
    return np.array([*zip(event, time, strict=True)], [("died", bool), ("days", float)])


def truth(trial, target):
    chances = trial.treated_survival - trial.control_survival
    return np.mean(chances if target == "probability" else trial.effect)


def unbiased(X, time, cause, horizon, target, weights=None):
    """Return one arm's U and its predictions, from models of the same rows."""
    seen, design = Outcome(target, time, 1 * cause, horizon), encode(X, weights)
    rows = TrainingRows(design, time, np.zeros(len(time), int), weights)
    fitted = fit_arm([DefaultHazard()] * 2, [rows] * 2, seen, "all rows")
    return fitted.unbiased(design, design, seen)[0], fitted._expected(design)


def awkward_times(seed):
    """Times in any unit, with ties of any size, and often a day on which many leave."""
    rng = np.random.default_rng(seed)
    n = rng.integers(30, 900)
    unit = 10.0 ** rng.integers(-3, 5)
    step = rng.choice([1e-9, 0.02, 1])
    times = rng.exponential([[rng.uniform(2, 20)], [rng.uniform(1, 9)], [6]], (3, n))
    times[0] = np.where(rng.random(n) < rng.choice([0, 0.6]), 2.0, times[0])
    times[:, 0] = 9
    time = np.floor(times.min(axis=0) / step) * step * unit
    return time, times.argmin(axis=0), 4 * unit, rng


@targets
@pytest.mark.parametrize("step", [1, 0.25])
def test_without_covariates_the_outcome_is_the_plain_formulas(target, step):
    time = np.floor(TIME / step) * step  # ties, with events at 0 and at the horizon
    outcomes, _ = unbiased(np.zeros((600, 1)), time, EVENT, 4.0, target)
    assert_allclose(outcomes, reference.uncensored(time, EVENT, 4, target), atol=1e-9)


@pytest.mark.parametrize("seed", range(25))
def test_without_covariates_the_means_are_kaplan_meiers_and_aalen_johansens(seed):
    time, cause, horizon, rng = awkward_times(seed)
    nothing, weights = np.zeros((len(time), 1)), rng.uniform(0.5, 2, len(time))
    expected = reference.kaplan_meier(time, cause > 0, horizon)
    for target, value in zip(("restricted_mean", "probability"), expected, strict=True):
        found = unbiased(nothing, time, cause > 0, horizon, target)[0].mean()
        assert found == pytest.approx(value, rel=1e-6)
    expected = reference.aalen_johansen(time, cause, horizon, weights)
    for target, value in zip(("risk", "time_lost"), expected, strict=True):
        found = unbiased(nothing, time, cause, horizon, target, weights)[0]
        assert np.average(found, weights=weights) == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_every_conditional_mean_is_possible(seed):
    time, cause, horizon, rng = awkward_times(seed)
    telling = np.c_[np.log(time / horizon + 0.01) + 0.05 * rng.normal(size=len(time))]
    for target, most in [("restricted_mean", horizon), ("probability", 1)]:
        expected = unbiased(telling, time, cause > 0, horizon, target)[1] / most
        assert -1e-9 <= expected.min() <= expected.max() <= 1 + 1e-9
    for target, most in [("time_lost", horizon), ("risk", 1)]:
        expected = unbiased(telling, time, cause, horizon, target)[1] / most
        assert -1e-9 <= expected.min() <= expected.max() <= 1 + 1e-9


@targets
def test_single_precision_and_durations_give_the_same_interval(target):
    hours = np.round(TIME.clip(max=2.1) * 240)
    event, options = EVENT & (TIME < 2.1), {"survival_target": target, "threshold": -np.inf}
    plain = model(horizon=504, **options).fit(X, hours, ARM, event=event).confidence_interval()
    for time, horizon, unit in [
        (np.float32(hours / 240), 2.1, 240),
        (hours.astype("timedelta64[h]").astype("timedelta64[s]"), np.timedelta64(21, "D"), 24),
        (hours.astype("timedelta64[h]"), np.timedelta64(3, "W"), 168),
    ]:
        found = model(horizon=horizon, **options).fit(X, time, ARM, event=event)
        unit = unit if target == "restricted_mean" else 1
        assert_allclose(np.multiply([*found.confidence_interval()], unit), [*plain], rtol=1e-4)
    assert "3 weeks" in str(found.confidence_interval())


@targets
@pytest.mark.parametrize(
    ("setting", "options"),
    [
        ("survival_dependent", {}),
        ("survival_dependent", {"outcome_estimator": DummyRegressor()}),
        ("survival_years", {"censoring_estimator": LogisticRegression()}),
    ],
)
def test_censoring_that_depends_on_the_arm_and_a_covariate(target, setting, options):
    trial = make_trial(setting, 30_000, random_state=1)
    fitted = model(horizon=4, survival_target=target, refit_cv=None, cv=2, **options)
    fitted.fit(trial.data, trial.target, trial.treatment, event=trial.event)
    low, high = fitted.confidence_interval(0.995, threshold=-np.inf, method="naive")
    assert low < truth(trial, target) < high


@ignore_warnings
def test_many_correlated_columns_that_tell_nothing_do_not_lengthen_the_interval():
    for seed in range(8):
        rng = np.random.default_rng(seed)
        table = rng.normal(size=(400, 1)) + rng.normal(size=(400, 60))
        time, lost = rng.exponential([[1], [3]], (2, 400))
        data = np.minimum(time, lost), np.arange(400) % 2
        adjusted, plain = (
            model("linear", horizon=1, propensity=0.5, refit_cv=None)
            .fit(columns, *data, event=time < lost)
            .confidence_interval(threshold=-np.inf, method="naive")
            for columns in (table, np.ones((400, 1)))
        )
        assert adjusted.standard_error < 1.1 * plain.standard_error


def test_the_ways_to_give_the_event_agree():
    pd = pytest.importorskip("pandas")
    table = pd.DataFrame(X, columns=TRIAL.feature_names)
    plain = model(horizon=4).fit(table, TIME, ARM, event=EVENT * 1)
    from_y = model(horizon=4).fit(table, structured(TIME, EVENT), ARM)
    named = model(horizon=4).fit(table.assign(died=EVENT), TIME, ARM, event="died")
    assert (
        plain.confidence_interval()
        == from_y.confidence_interval()
        == named.confidence_interval()
    )
    assert named.n_features_in_ == 6
    score = plain.score(table, TIME, ARM, event=EVENT)
    assert score == from_y.score(table, structured(TIME, EVENT), ARM)
    assert score == named.score(table.assign(died=EVENT), TIME, ARM)


def test_pipelines_and_searches():
    inner = model(Ridge(), horizon=4, refit_cv=None)
    search = GridSearchCV(inner, {"estimator__alpha": [1e9, 100]}, cv=2, error_score="raise")
    with sklearn.config_context(enable_metadata_routing=True):
        routed = search.fit(X, TIME, treatment=ARM, event=EVENT).cv_results_["mean_test_score"]
    search.set_params(estimator__treatment_column=-1)
    pipeline = make_pipeline("passthrough", search).fit(np.c_[X, ARM], structured(TIME, EVENT))
    assert_allclose(pipeline[-1].cv_results_["mean_test_score"], routed)
    assert routed[0] != routed[1]


@targets
def test_with_no_censoring_it_is_an_ordinary_outcome(target):
    outcome = TIME > 3 if target == "probability" else TIME.clip(max=3)
    options = {"outcome_estimator": Ridge(), "propensity": 0.5, "cv": list(KFold().split(X))}
    plain = model(**options).fit(X, outcome, ARM)
    # Follow-up that ends at the horizon censors nobody either.
    for time, event in [(TIME, np.ones(600, bool)), (TIME.clip(max=3), TIME <= 3)]:
        fitted = model(horizon=3, survival_target=target, **options).fit(
            X, time, ARM, event=event
        )
        assert_allclose(fitted.pseudo_outcomes_, plain.pseudo_outcomes_, atol=1e-9)


@pytest.mark.parametrize("learner", [None, HistGradientBoostingClassifier(max_iter=3)])
def test_a_fold_with_no_censoring(learner):
    event = np.arange(600) != np.argmin(TIME)
    fitted = model(horizon=4, censoring_estimator=learner).fit(X, TIME, ARM, event=event)
    assert np.isfinite(tuple(fitted.confidence_interval(quantile=0.5))).all()


def test_the_unit_of_time_and_rows_of_zero_weight():
    weights = np.arange(600) % 3
    first = model(horizon=4).fit(X, TIME, ARM, event=EVENT, sample_weight=weights)
    days = np.where(weights, 365 * TIME, 1)
    second = model(horizon=4 * 365).fit(
        X, days, ARM, event=EVENT | (weights == 0), sample_weight=weights
    )
    assert_allclose(
        365 * np.array(tuple(first.confidence_interval(quantile=0.5))),
        tuple(second.confidence_interval(quantile=0.5)),
        rtol=1e-5,
    )


@pytest.mark.parametrize(
    ("parameters", "arguments", "message"),
    [
        ({"horizon": None}, {}, "needs a horizon"),
        ({"horizon": -1}, {}, "horizon must be"),
        ({"horizon": 7}, {}, "past the follow-up of arm 0, which ends at 6"),
        ({}, {"event": EVENT + 1}, "pass event == 2"),
        ({}, {"event": np.arange(600) % 3}, "Competing risks"),
        ({}, {"event": None}, "no event flag"),
        ({}, {"y": TIME - 1}, "negative"),
        ({}, {"y": structured(TIME, EVENT)}, "Keep one"),
        ({"survival_target": "median"}, {}, "survival_target must be"),
        ({"censoring_estimator": Ridge()}, {}, "must be a classifier"),
    ],
)
def test_refusals(parameters, arguments, message):
    estimator = model(**{"horizon": 4, "propensity_estimator": MustNotRun()} | parameters)
    with pytest.raises(ValueError, match=message):
        estimator.fit(**{"X": X, "y": TIME, "treatment": ARM, "event": EVENT} | arguments)


def test_a_time_and_a_flag_as_two_columns():
    pd = pytest.importorskip("pandas")
    for y in (pd.DataFrame({"days": TIME, "cens": EVENT * 1}), np.c_[TIME, EVENT]):
        with pytest.warns(SubgroupWarning, match="look like a time and an event flag"):
            model().fit(X, y)


def test_a_horizon_that_few_reach():
    lost = np.random.default_rng(0).exponential(0.9, 600)
    lost[:20] = 9
    with pytest.warns(SubgroupWarning, match="still followed.*shorter horizon, such as"):
        model(horizon=4).fit(X, np.minimum(TIME, lost), ARM, event=EVENT & (lost >= TIME))


def test_memory_holds_no_array_of_rows_by_times():
    trial = make_trial("survival_heavy", 20_000, random_state=0)
    tracemalloc.start()
    model(horizon=4, cv=2).fit(trial.data, trial.target, trial.treatment, event=trial.event)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 20_000 * 4000  # an arm of one fold, by its times, would take 200 MB


@ignore_warnings
@targets
@pytest.mark.parametrize("kind", ["cox", "forest"])
def test_scikit_survival_models(target, kind):
    cox = pytest.importorskip("sksurv.linear_model").CoxPHSurvivalAnalysis(alpha=1)
    forest = pytest.importorskip("sksurv.ensemble").RandomSurvivalForest(
        10, min_samples_leaf=25
    )
    learner = make_pipeline(StandardScaler(), cox) if kind == "cox" else forest
    options = {"horizon": 4, "survival_target": target, "threshold": -np.inf}
    theirs = model(outcome_estimator=learner, censoring_estimator=learner, **options)
    found, default = (
        m.fit(X, structured(TIME, EVENT), ARM).confidence_interval()
        for m in (theirs, model(**options))
    )
    assert found.estimate == pytest.approx(default.estimate, abs=0.7 * default.standard_error)
    assert found.standard_error == pytest.approx(default.standard_error, rel=0.15)
    assert theirs.score(X, structured(TIME, EVENT), ARM) < 0
    uncensored = theirs.fit(X, TIME, ARM, event=np.ones(600, bool)).confidence_interval()
    theirs.set_params(censoring_estimator=None).fit(X, TIME, ARM, event=np.ones(600, bool))
    assert_same_interval(theirs.confidence_interval(), uncensored)
