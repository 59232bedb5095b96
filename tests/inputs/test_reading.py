"""Event labels, codes for no answer, factorial arms, new rows, and the remedies offered."""

import pickle
import re
import warnings

import numpy as np
import pytest

from skpisa import SubgroupWarning
from skpisa._warnings import MEANINGS

from ..helpers import (
    ROOT,
    assert_same_interval,
    codes,
    expecting,
    model,
    no_warnings,
    overall,
    people,
)

pd = pytest.importorskip("pandas")
N = 1200
RNG, X, ARM = people(N)
NOISE = RNG.normal(size=N)
TIMES = np.c_[RNG.exponential([5, 10, 8], (N, 3)), RNG.uniform(4, 9, N)]
TIME, WHY = TIMES.min(axis=1), TIMES.argmin(axis=1)
RISK = {"horizon": 3, "survival_target": "risk", "refit_cv": 2, "cv": 2}


def fit_events(labels, name=None, **options):
    """`labels` are those of the event, a competing one, and two kinds of censoring."""
    event = pd.Series(np.array(labels, object)[WHY], name=name).infer_objects()
    return model(**RISK | options).fit(X, TIME, ARM, event=event)


@no_warnings
@pytest.mark.parametrize(
    ("labels", "options"),
    [
        (
            ["relapse", "death", "lost", "alive"],
            {"censored": ["lost", "alive"], "event_of_interest": "relapse"},
        ),
        (["relapse", "death", None, " "], {"censored": [None], "event_of_interest": "relapse"}),
        ([1, 2, np.nan, np.nan], {"censored": np.nan, "event_of_interest": 1}),
        ([0, 5, 1, 2], {"censored": (1, 2), "event_of_interest": 0}),
    ],
)
def test_censored_names_the_labels(labels, options):
    fitted = fit_events(labels, **options)
    assert_same_interval(
        overall(fitted), overall(fit_events([1, 2, 0, 0], event_of_interest=1))
    )
    assert f"'{labels[1]}' as a competing event" in " ".join(
        str(fitted.summary(quantile=0.5)).split()
    )


def test_cnsr_goes_straight_in_and_each_remedy_works():
    expected = overall(fit_events([1, 1, 0, 0]))
    with pytest.raises(ValueError, match=r"set censored=\[1, 2\]"):
        fit_events([0, 0, 2, 1], "CNSR")
    with pytest.warns(SubgroupWarning, match=r"set censored=\[1\].*set censored=0"):
        fit_events([0, 0, 1, 1], "CNSR")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for labels, censored in [
            ([0, 0, 2, 1], [1, 2]),
            ([0, 0, 1, 1], [1]),
            ([1, 1, 0, 0], 0),
            ([True, True, False, False], None),
        ]:
            assert_same_interval(
                overall(fit_events(labels, "CNSR", censored=censored)), expected
            )
    with pytest.raises(ValueError, match=r"censored=\[None\]"):
        fit_events([1, 1, None, 0])


@pytest.mark.parametrize(
    ("labels", "suspect"),
    [
        (["Relapse", "Death", "Withdrew consent", "Alive"], "Withdrew consent"),
        (["Relapse", "relapse ", "censored", "censored"], "relapse "),
        (["Relapse", "Relapsed", "censored", "censored"], "Relapsed"),
        (["Relapse", "Death", "Emigrated", "Ended"], "No row"),
    ],
)
def test_a_label_that_may_be_misread_is_named(labels, suspect):
    with pytest.warns(SubgroupWarning) as caught:
        fit_events(labels, event_of_interest="Relapse")
    assert any(suspect in str(w.message) and w.message.code == "event_coding" for w in caught)


@no_warnings
@pytest.mark.parametrize(
    "causes",
    [("cause 1", "cause 2"), ("cancer death", "non-cancer death"), ("type A", "type B")],
)
def test_different_causes_are_left_alone(causes):
    assert np.isfinite(
        overall(fit_events([*causes, "alive", "alive"], event_of_interest=causes[0])).low
    )


@pytest.mark.parametrize(
    "missing", [(98, 99), (-8, -9), (-1, -9), (77, 88, 99), (-9, 99), (997, 998, 999)]
)
def test_codes_for_no_answer_do_not_hide_each_other(missing):
    y = np.where(RNG.random(N) < 0.08, RNG.choice(missing, N), RNG.integers(1, 6, N))
    with pytest.warns(SubgroupWarning, match="y is " + " or ".join(map(str, sorted(missing)))):
        model(refit_cv=None).fit(X, y, ARM)
    mended = model(refit_cv=None, missing_outcomes="at_random")
    assert not codes(lambda: mended.fit(X, np.where(np.isin(y, missing), np.nan, y), ARM))


@no_warnings
@pytest.mark.parametrize("scale", [(1, 10), (0, 100), (-9, 10), (7, 10), (90, 100)])
def test_ordinary_scales_are_no_codes(scale):
    assert model(refit_cv=None).fit(X, RNG.integers(*scale, N), ARM).n_features_in_ == 3


@pytest.mark.parametrize(
    "form",
    [
        lambda u, v: 100 * (v / u - 1),
        lambda u, v: np.log(v / u),
        lambda u, v: v / u**2,
        lambda u, v: (u - 80) * (v - 80),
        np.hypot,
    ],
)
def test_columns_that_give_the_outcome_away_in_any_smooth_form(form):
    u = 80 + 10 * RNG.normal(size=N)
    v = 0.5 * u + 40 - ARM + 6 * RNG.normal(size=N)
    with pytest.warns(SubgroupWarning, match=r"from \['u', 'v'\].*leakage"):
        model(refit_cv=None).fit(X.assign(u=u, v=v), form(u, v), ARM)
    assert not codes(lambda: model(refit_cv=None).fit(X.assign(u=u), form(u, v), ARM))


@pytest.mark.parametrize(
    ("n_sites", "n_arms", "as_text"),
    [(40, 2, True), (120, 2, True), (40, 2, False), (30, 3, True)],
)
def test_many_small_sites_that_lack_an_arm(n_sites, n_arms, as_text):
    site, arm = RNG.integers(n_sites, size=N), RNG.integers(n_arms, size=N)
    table, is_fixed = X.assign(site=[f"H{k}" for k in site] if as_text else site), site % 3 == 0
    fitted, fixed = (
        model(refit_cv=None),
        np.where(is_fixed, site % n_arms if n_arms == 2 else 1, arm),
    )
    assert not codes(lambda: fitted.fit(table, NOISE, arm))
    with pytest.warns(SubgroupWarning, match="Poor overlap.*column 'site'"):
        fitted.fit(table, NOISE, fixed)
    assert not codes(lambda: fitted.fit(table[~is_fixed], NOISE[~is_fixed], fixed[~is_fixed]))
    if as_text and n_arms == 2:
        assert not codes(
            lambda: fitted.set_params(population="overlap").fit(table, NOISE, fixed)
        )


@no_warnings
def test_a_factorial_trials_combinations_are_its_arms():
    given = pd.DataFrame({"aspirin": ARM, "heparin": np.arange(N) % 2})
    y, pairs = NOISE + ARM * X.a, [*zip(given.aspirin, given.heparin, strict=True)]
    expected = model(refit_cv=2).fit(X, y, 2 * given.aspirin + given.heparin)
    for fitted, table in [
        (model(refit_cv=2).fit(X, y, given), X),
        (model(refit_cv=2, control=(0, 0)).fit(X, y, pd.Series(pairs)), X),
        (model(refit_cv=2, cost={(1, 1): 0}).fit(X, y, pairs), X),
        (model(refit_cv=2, treatment_column=[*given]).fit(both := X.join(given), y), both),
    ]:
        fitted = pickle.loads(pickle.dumps(fitted))
        assert_same_interval(fitted.confidence_interval(), expected.confidence_interval())
        assert [2 * a + b for a, b in fitted.predict_arm(table)] == [*expected.predict_arm(X)]
        assert [*fitted.summary().by_arm.index] == [(0, 1), (1, 0), (1, 1)]
        assert np.isfinite(overall(fitted.other_outcome(table, NOISE)).low)


@expecting("rarely_observed|few_clusters")
def test_evaluate_names_what_the_new_rows_lack_and_each_remedy_works():
    sex, (_, new, _) = RNG.choice(["F", "M"], N), people(N, 1)
    design = {"groups": np.arange(N) // 2, "sample_weight": 1 + ARM}
    fitted = model(refit_cv=2).fit(X.assign(sex=sex), NOISE, ARM, **design)
    data = NOISE[::-1], ARM
    for table, arguments, message in [
        (new.assign(sex=sex), design | {"groups": None}, r"groups=range\(len\(X\)\)"),
        (new.assign(sex=sex), design | {"sample_weight": None}, "pass ones"),
        (
            new.assign(sex=np.where(sex == "F", "woman", "man")),
            design,
            "column 'sex' has a label",
        ),
        (X.assign(sex=sex), design, "rows of fit"),
    ]:
        with pytest.warns(SubgroupWarning, match=message):
            fitted.evaluate(table, *data, **arguments)
    mended = {"groups": range(N), "sample_weight": np.ones(N)}
    assert not codes(lambda: fitted.evaluate(new.assign(sex=sex), *data, **mended))

    gappy = new.assign(sex=sex), np.where(new.a > 1.5, np.nan, data[0]), ARM
    with pytest.raises(ValueError, match='missing_outcomes="at_random" to evaluate'):
        fitted.evaluate(*gappy, **design)
    found = fitted.evaluate(*gappy, **design, missing_outcomes="at_random")
    assert (found.missing_outcomes, fitted.missing_outcomes) == ("at_random", "raise")
    with pytest.raises(TypeError, match="'cost', which cannot differ"):
        fitted.evaluate(*gappy, cost=1)

    few = new.assign(sex=sex), *data
    mended["groups"] = np.arange(N) % 4
    with pytest.raises(ValueError, match="use fewer folds"):
        fitted.evaluate(*few, **mended)
    assert fitted.evaluate(*few, **mended, cv=4).cv == 4


@no_warnings
def test_further_studies_follow_their_own_event_column():
    table, (_, new, _) = X.assign(why=WHY), people(N, 1)
    fitted = model(**RISK, censored=[2, 3], event_of_interest=0).fit(
        table, TIME, ARM, event="why"
    )
    with pytest.raises(ValueError, match="lacks the column 'why'"):
        fitted.evaluate(new, TIME, ARM)
    death = fitted.other_outcome(table, TIME, event_of_interest=1)
    any_event = fitted.other_outcome(
        table.assign(ended=WHY < 2), TIME, event="ended", censored=False, event_of_interest=None
    )
    new = new.assign(why=WHY, ended=WHY < 2)
    for other, y, rows, n_events in [
        (death, TIME, new.drop(columns="ended"), (WHY == 1) & (TIME <= 2)),
        (any_event, TIME, new, (WHY < 2) & (TIME <= 2)),
    ]:
        summary = other.evaluate(rows, y, ARM, horizon=2).summary(quantile=0.5)
        assert summary.study.events.sum() == n_events.sum()
    numeric = fitted.other_outcome(table, NOISE).evaluate(
        new.drop(columns="ended"), NOISE[::-1], ARM
    )
    assert np.isfinite(overall(numeric).low)
    with pytest.warns(SubgroupWarning, match="censored carries over"):
        fit_events([0, 0, 1, 1], "CNSR", censored=1).other_outcome(X, TIME, event=WHY == 0)


def test_other_outcome_refuses_shuffled_rows_without_a_model():
    table = X.to_numpy()
    fitted = model().fit(table, NOISE, ARM, predicted_effects=table[:, 0])
    with pytest.raises(ValueError, match="in the same order"):
        fitted.other_outcome(table[::-1], NOISE[::-1])


def test_one_kind_of_warning_can_be_silenced_and_the_manual_lists_every_code():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", r".*\[few_clusters\]")
        model(refit_cv=None).fit(X, 1 + (NOISE > 0), ARM, groups=np.arange(N) % 20)
    assert [pickle.loads(pickle.dumps(w.message)).code for w in caught] == ["outcome_coding"]
    page = (ROOT / "docs" / "guide" / "warnings.md").read_text("utf-8")
    assert set(re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE)) == set(MEANINGS)
