"""What a dose is warned of, and what it refuses."""

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor

from skpisa import SubgroupCurveDisplay, SubgroupPolicy, SubgroupWarning, plan_study

from ..helpers import FirstColumn, MustNotRun, codes, ignore_warnings, model, shared_file
from .studies import confounded, covariates, dose_model

pd = pytest.importorskip("pandas")
X, Y, DOSE = confounded(600)
LINES = {"outcome_estimator": LinearRegression(), "dose_estimator": LinearRegression()}


def codes_of_fit(table, y, dose, settings=None, **design):
    return codes(lambda: dose_model(**settings or {}).fit(table, y, dose, **design))


def test_thorntons_incentive_bends_and_the_summary_says_so():
    table = pd.read_csv(shared_file("thornton.csv"))
    covariates = table[["age", "distvct", "hiv2004"]]
    with pytest.warns(SubgroupWarning, match=r"by about 0\.0[78]\d at higher.*\[nonlinear\]"):
        fitted = dose_model().fit(covariates, table.got, table.tinc, groups=table.villnum)
    assert fitted.summary().verdict.startswith("Decision, only on average over the doses given")
    assert "leakage" in codes_of_fit(table[["age", "any"]], table.got, table.tinc)


@pytest.mark.parametrize(
    "response",
    [np.log, lambda w: (w - 5) ** 2 / 5, lambda w: 1.0 * (w > 7), lambda w: w.clip(0, 4)],
)
@pytest.mark.parametrize("is_confounded", [False, True])
def test_a_response_that_bends_draws_a_warning(response, is_confounded):
    rng, table = covariates(2000)
    dose = rng.uniform(0.2, 8, 2000) + is_confounded * 2 * (table.b.to_numpy() > 0)
    assert codes_of_fit(table, table.b + 2 * response(dose) + rng.normal(size=2000), dose) == {
        "nonlinear"
    }


def test_a_slight_bend_is_no_alarm_unless_a_cost_makes_it_matter():
    rng, table = covariates(20_000)
    dose = rng.uniform(0, 10, 20_000)
    y = dose + 0.1 * (dose - 5).clip(min=0) + rng.normal(size=20_000)
    assert not codes_of_fit(table, y, dose)
    assert codes_of_fit(table, y, dose, {"cost": 1.0}) == {"nonlinear"}


@pytest.mark.parametrize("kind", ["higher", "more varied", "less often zero"])
def test_steep_responders_who_get_other_doses_are_no_bend(kind):
    rng, table = covariates(10_000)
    noise, a = rng.normal(size=10_000), table.a.to_numpy()
    dose = {
        "higher": a + noise,
        "more varied": np.exp(0.5 * a) * noise,
        "less often zero": (a + noise > 0) * rng.exponential(size=10_000),
    }[kind]
    assert "nonlinear" not in codes_of_fit(
        table, (0.2 + 0.5 * a) * dose + rng.normal(size=10_000), dose
    )


@pytest.mark.parametrize(
    ("dose", "expected"),
    [
        (5 * X.b + DOSE / 2, "poor_overlap"),
        (np.where(X.c > 0.5, 0, DOSE), "poor_overlap"),
        (np.where(X.c > 0.8, 10, DOSE * (X.d.rank() % 2)), "poor_overlap"),
        (np.where(np.arange(600) < 4, 99, DOSE), "influential_rows"),
        (np.round(X.c, 1), "leakage"),
    ],
)
def test_doses_that_say_little_draw_a_warning(dose, expected):
    assert expected in codes_of_fit(X, Y, dose)


@pytest.mark.parametrize(
    ("of_dose", "of_outcome"),
    [
        (lambda x: x.a**2, lambda x: x.a**2),
        (lambda x: x.a * x.b, lambda x: x.a * x.b),
        (lambda x: 2 * np.sin(1.5 * x.a), lambda x: x.a**2),  # this cancels in everyone's slope
    ],
)
def test_confounding_that_both_models_miss_draws_a_warning(of_dose, of_outcome):
    rng, table = covariates(1500)
    dose, y = (f(table) + rng.normal(size=1500) for f in (of_dose, of_outcome))
    assert "allocation" in codes_of_fit(table, y, dose, LINES)
    assert not codes_of_fit(table, y, dose)


@pytest.mark.parametrize(
    "learner", [KNeighborsRegressor(), DecisionTreeRegressor(random_state=0)]
)
@pytest.mark.parametrize("outcome_estimator", [None, LinearRegression()])
def test_a_noisy_dose_model_draws_a_warning(learner, outcome_estimator):
    rng, table = covariates(2000)
    dose, settings = (
        rng.uniform(0, 10, 2000),
        {"dose_estimator": learner, "outcome_estimator": outcome_estimator},
    )
    with pytest.warns(SubgroupWarning, match="dose model is noisy"):
        dose_model(**settings).fit(table, dose / 2 + rng.normal(size=2000), dose)


def test_a_label_with_many_small_levels_should_be_strata():
    rng, table = covariates(1000)
    site = np.arange(1000) // 4
    dose, y = rng.normal(size=250)[site] + rng.normal(size=(2, 1000))
    table = table.assign(site=[f"site {k}" for k in site])
    assert "undeclared_strata" in codes_of_fit(table, y, dose)
    assert not codes_of_fit(table, y, dose, strata="site")


def test_rare_events_and_distant_cohorts_draw_no_false_alarm():
    for seed in range(10):
        rng, table = covariates(1000, seed)
        cohort, dose = np.arange(1000) // 200, rng.uniform(0, 4, 1000)
        assert not codes_of_fit(
            table, rng.random(1000) < 0.02, dose + 10 * cohort, strata=cohort
        )


def test_what_follows_from_the_dose_draws_a_warning_wherever_it_is_given():
    spent = X.assign(spent=DOSE * np.linspace(0.08, 0.12, 600))
    assert "cost_by_arm" in codes_of_fit(spent, Y, DOSE, {"cost": "spent"})
    assert "outcome_coding" in codes_of_fit(X, pd.DataFrame({"dose": DOSE, "sales": Y}), None)
    fitted = dose_model().fit(X, Y, DOSE)
    assert codes(lambda: fitted.effects_by({"high": DOSE > 5})) == {"leakage"}
    assert not codes(lambda: fitted.effects_by({"high": X.b > 0}))


@ignore_warnings
def test_the_verdict_says_where_other_doses_could_explain_a_difference():
    rng, table = covariates(2000)
    dose = np.exp(0.5 * table.a) * rng.uniform(3, 6, 2000)
    fitted = dose_model(cost=0.6).fit(table, 3 * np.log(dose) + rng.normal(size=2000), dose)
    assert "one response that bends could also explain" in fitted.summary().verdict
    assert "bends" not in dose_model(cost=0.3).fit(X, Y, DOSE).summary().verdict


def test_more_confounders_than_the_rows_can_bear_draw_a_warning():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(1000, 300))
    dose, y = table.sum(axis=1) / 15 + rng.normal(size=(2, 1000))
    assert "allocation" in codes_of_fit(table, y, dose)
    dose, y = table[:, :4].sum(axis=1) / 2 + rng.normal(size=(2, 1000))
    assert not codes_of_fit(table, y, dose)


def test_undeclared_clusters_and_strata_with_one_dose_draw_warnings():
    shop = np.arange(600) // 6
    assert "hidden_clusters" in codes_of_fit(X.assign(shop=shop), Y, DOSE[shop])
    assert codes_of_fit(X, Y, np.where(shop < 10, 5, DOSE), strata=shop) == {
        "incomplete_strata"
    }
    with pytest.raises(ValueError, match="dose varies within no stratum"):
        dose_model().fit(X, Y, DOSE[shop], strata=shop)


@ignore_warnings
def test_a_subgroup_with_one_dose_has_no_interval():
    fitted = dose_model(FirstColumn(), **LINES).fit(X, Y, np.where(X.a > 0.5, 5, DOSE))
    with pytest.warns(SubgroupWarning, match="got the same dose"):
        found = fitted.confidence_interval(threshold=[0.5, -1])
    assert np.isnan(found.low).tolist() == [True, False]


def test_new_rows_that_are_old_or_in_another_unit_draw_warnings():
    fitted, (new_X, new_y, new_dose) = dose_model().fit(X, Y, DOSE), confounded(seed=1)
    assert codes(lambda: fitted.evaluate(X[:300], Y[:300], DOSE[:300])) == {"reused_rows"}
    assert codes(lambda: fitted.evaluate(new_X, new_y, 100 * new_dose)) == {"new_rows_differ"}
    assert not codes(lambda: fitted.evaluate(new_X, new_y, new_dose, cv=3))


def with_first(value):
    return np.array([value, *DOSE[1:]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dose": np.full(600, 2.5)}, "dose is constant.*2.5"),
        ({"dose": 1.0 * (X.a > 0), "sample_weight": X.a > 0}, "dose is constant"),
        ({"dose": with_first(np.nan)}, "dose has 1 missing"),
        ({"dose": with_first(None)}, "dose has 1 blank or missing"),
        ({"dose": with_first(np.inf)}, "dose has 1 infinite"),
        ({"dose": np.where(DOSE > 5, "high", "low")}, "dose must hold numbers"),
        ({"dose": DOSE.astype(str)}, "dose must hold numbers"),
        ({"dose": pd.to_timedelta(DOSE, "D")}, "dose must hold numbers"),
        ({"dose": 1e30 * DOSE}, "another unit"),
        ({"dose": np.c_[DOSE, DOSE]}, "several doses are not supported"),
        ({"dose": DOSE[1:]}, "dose has 599 rows"),
        ({"dose": 1.0 * (np.arange(600) < 3)}, "lower dose and as many with a higher"),
        ({"dose": None}, "The dose must come in exactly one"),
        ({"y": np.c_[Y, Y > 0]}, "Times to an event, and several outcomes, are not supported"),
        (
            {"y": np.rec.fromarrays([Y > 0, abs(Y)])},
            "times to an event, which are not supported",
        ),
        ({"y": with_first(np.nan)}, "missing outcomes are not supported for a dose"),
    ],
)
def test_bad_data_are_refused_before_any_fit(arguments, message):
    estimator = dose_model(
        MustNotRun(), outcome_estimator=MustNotRun(), dose_estimator=MustNotRun()
    )
    with pytest.raises(ValueError, match=message):
        estimator.fit(**{"X": X, "y": Y, "dose": DOSE} | arguments)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"estimator": KNeighborsRegressor()}, "must be a regressor whose fit takes"),
        ({"estimator": LogisticRegression()}, "must be a regressor whose fit takes"),
        ({"dose_estimator": LogisticRegression()}, "a classifier if every dose is 0 or 1"),
        ({"dose_estimator": "linear"}, "dose_estimator must be None or an instance"),
        ({"cost": {1: 0.2}}, "cost must be None, a finite number"),
        ({"dose_column": "mg"}, "dose_column: there is no column 'mg'"),
    ],
)
def test_bad_settings_are_refused_before_any_fit(settings, message):
    with pytest.raises(ValueError, match=message):
        dose_model(outcome_estimator=MustNotRun(), **settings).fit(X, Y, DOSE)


@ignore_warnings
def test_a_dose_that_a_rule_set_is_refused():
    table = X.assign(c=X.c.round())
    with pytest.raises(ValueError, match="predict the dose exactly"):
        dose_model(dose_estimator=DecisionTreeRegressor()).fit(table, Y, 1.0 * (table.c > 0))


def test_what_needs_arms_is_refused_by_name():
    pytest.importorskip("matplotlib")
    fitted = dose_model().fit(X, Y, DOSE)
    for call, error, name in [
        (lambda: fitted.confidence_interval(scale="ratio"), ValueError, "scale='ratio'"),
        (lambda: fitted.effects_by(X.a > 0, scale="ratio"), ValueError, "scale='ratio'"),
        (lambda: fitted.summary(budget=0.2), ValueError, "budget"),
        (lambda: fitted.gain(), AttributeError, "gain"),
        (lambda: fitted.report("a.html"), AttributeError, "report"),
        (lambda: SubgroupCurveDisplay.from_estimator(fitted, kind="gain"), ValueError, "gain"),
        (lambda: SubgroupPolicy.from_estimator(fitted), TypeError, "PostHocDoseInference"),
        (lambda: plan_study(fitted, X, Y, Y, 100), TypeError, "PostHocDoseInference"),
    ]:
        with pytest.raises(error, match=f"{name}.* not supported for a dose"):
            call()
    with pytest.raises(TypeError, match="evaluate got 'horizon'"):
        fitted.evaluate(X, Y, DOSE, horizon=1)


def test_the_estimator_for_arms_points_to_this_one():
    with pytest.raises(ValueError, match="use PostHocDoseInference"):
        model().fit(X, Y, DOSE)
