"""Missing outcomes, and causes that compete with the event of interest."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold

from benchmarks import studies
from skpisa import SubgroupRule, SubgroupWarning

from ..helpers import MustNotRun, assert_same_interval, model, no_warnings
from ..inference import reference

pytestmark = no_warnings
MISSING, CAUSES = (
    studies.draw(name, 1500, 0) for name in ("missing outcomes", "competing risks")
)
RISK = {"horizon": 4, "survival_target": "risk", "event_of_interest": 1}
AT_RANDOM = {"missing_outcomes": "at_random"}
EVERYONE = {"threshold": -np.inf, "method": "naive"}


@pytest.mark.parametrize(
    "wrong",
    [{}, {"outcome_estimator": DummyRegressor()}, {"censoring_estimator": DummyClassifier()}],
)
def test_either_model_of_the_missing_may_be_wrong(wrong):
    trial = studies.draw("missing outcomes", 20_000, 1)
    data, seen = (trial.data, trial.target, trial.treatment), ~np.isnan(trial.target)
    fitted = model(refit_cv=None, **AT_RANDOM, **wrong).fit(*data)
    low, high = fitted.confidence_interval(0.99, **EVERYONE)
    treated, control = (trial.target[seen & (trial.treatment == a)].mean() for a in (1, 0))
    assert low < 0 < high < treated - control


def test_the_scores_are_the_plain_formula():
    X, y, arm, folds = (
        MISSING.data,
        MISSING.target,
        MISSING.treatment,
        list(KFold(2).split(MISSING.data)),
    )
    expected, seen = np.zeros(len(y)), ~np.isnan(y)
    for (train, test), a in [(fold, a) for fold in folds for a in (0, 1)]:
        own = train[arm[train] == a]
        mean = Ridge().fit(X[own[seen[own]]], y[own[seen[own]]]).predict(X[test])
        surprise = np.nan_to_num(y[test] - mean) / seen[own].mean()
        expected[test] += (2 * a - 1) * (mean + 2 * (arm[test] == a) * surprise)
    learners = {"outcome_estimator": Ridge(), "censoring_estimator": DummyClassifier()}
    fitted = model(propensity=0.5, cv=folds, **AT_RANDOM, **learners).fit(X, y, arm)
    assert_allclose(fitted.pseudo_outcomes_, expected)


def test_with_nothing_missing_the_option_changes_nothing():
    data = MISSING.data, np.nan_to_num(MISSING.target), MISSING.treatment
    kept, plain = (model(**options).fit(*data) for options in (AT_RANDOM, {}))
    assert_same_interval(kept.confidence_interval(), plain.confidence_interval())
    assert kept.summary().tipping_point is None


def test_the_default_refuses_and_points_to_the_option():
    with pytest.raises(ValueError, match='missing_outcomes="at_random"'):
        model(MustNotRun()).fit(MISSING.data, MISSING.target, MISSING.treatment)


def test_the_summary_counts_the_missing_and_gives_the_tipping_point():
    pytest.importorskip("pandas")
    rng, n = np.random.default_rng(0), 4000
    X, arm, lost = rng.normal(size=(n, 1)), rng.integers(2, size=n), rng.random(n) < 0.25
    fitted = model(propensity=0.5, threshold=-np.inf, **AT_RANDOM)
    summary = fitted.fit(X, np.where(lost, np.nan, arm + rng.normal(size=n)), arm).summary()
    assert summary.study.missing.tolist() == np.bincount(arm, lost).tolist()
    shifted = summary.tipping_point * (lost[arm == 1].mean() + lost[arm == 0].mean())
    assert 0.9 < shifted / summary.effects.low["subgroup"] < 1  # a shift adds variance too
    assert "tipping point" in str(summary)


@pytest.mark.parametrize("unseen", [MISSING.data[:, 0] > 0.6, abs(MISSING.data[:, 0]) < 0.25])
def test_people_who_are_never_seen(unseen):
    y = np.where(unseen & (MISSING.treatment == 1), np.nan, MISSING.target)
    with pytest.warns(SubgroupWarning, match="almost never seen"):
        model(**AT_RANDOM).fit(MISSING.data, y, MISSING.treatment)


@pytest.mark.parametrize("target", ["risk", "time_lost"])
@pytest.mark.parametrize("wrong", ["event", "censoring"])
def test_either_model_of_competing_risks_may_be_wrong(target, wrong):
    trial = studies.draw(f"competing risks, wrong {wrong} model", 20_000, 1)
    fitted = model(refit_cv=None, cv=2, **RISK | {"survival_target": target})
    fitted.fit(trial.data, trial.target, trial.treatment, event=trial.event)
    found = fitted.confidence_interval(0.995, **EVERYONE)
    control, treated = (trial.chances if target == "risk" else trial.means).mean(axis=1)
    assert found.low < treated - control < found.high
    assert found.mean_control == pytest.approx(control, rel=0.03)


def test_causes_as_text_and_lower_is_better():
    pytest.importorskip("pandas")
    X, time, arm, cause = CAUSES.data, CAUSES.target, CAUSES.treatment, CAUSES.event
    numbered = model(**RISK).fit(X, time, arm, event=cause)
    named = model(**RISK | {"event_of_interest": "relapse"})
    named.fit(X, time, arm, event=np.array(["censored", "relapse", "death"])[cause])
    assert named.confidence_interval() == numbered.confidence_interval()
    assert named.confidence_interval().estimate < 0
    summary = named.summary()
    assert "lower outcome as better" in summary.verdict
    expected = [reference.aalen_johansen(time[arm == a], cause[arm == a], 4)[0] for a in (0, 1)]
    assert_allclose(summary.study["mean"], expected)


def test_with_one_cause_the_risk_is_one_less_the_chance_of_survival():
    data, event = (CAUSES.data, CAUSES.target, CAUSES.treatment), CAUSES.event > 0
    for pair in [("risk", "probability"), ("time_lost", "restricted_mean")]:
        lost, kept = (model(horizon=4, survival_target=t).fit(*data, event=event) for t in pair)
        assert_allclose(lost.pseudo_outcomes_, kept.pseudo_outcomes_, atol=1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"event_of_interest": None}, "causes 1, 2, and no event_of_interest"),
        ({"event_of_interest": 3}, "never occurs.*1, 2"),
        ({"survival_target": "probability"}, "competing ones as censoring"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ValueError, match=message):
        model(MustNotRun(), **RISK | changes).fit(
            CAUSES.data, CAUSES.target, CAUSES.treatment, event=CAUSES.event
        )


@pytest.mark.parametrize("kind", ["missing", "competing"])
def test_both_work_with_the_other_features(kind):
    trial, options = (MISSING, AT_RANDOM) if kind == "missing" else (CAUSES, RISK)
    y = trial.target + 3 * (kind == "missing")
    data = trial.data, y, trial.treatment * (1 + np.arange(1500) % 2)
    extra = {"event": trial.get("event"), "sample_weight": 1 + np.arange(1500) % 3}
    fitted = model(SubgroupRule(1), refit_cv=4, **options)
    fitted.fit(*data, groups=np.arange(1500) // 2, **extra)
    assert "X[:, 0]" in fitted.summary().rule
    found = fitted.confidence_interval(scale="ratio")
    assert found.low < found.estimate < found.high
    assert (found.estimate > 1) == (kind == "missing")
    worse = model(DummyRegressor(), refit_cv=None, **options).fit(*data, **extra)
    assert fitted.score(*data, **extra) > worse.score(*data, **extra)
    assert fitted.follow_up_size().naive <= fitted.follow_up_size().corrected < np.inf
    assert "subgroup" in str(fitted.effects_by(trial.data[:, 1] > 0, subgroup=True))
