import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from skpisa import SubgroupRule, SubgroupWarning
from skpisa.datasets import make_trial

from ..helpers import (
    METHODS,
    FirstColumn,
    expecting,
    ignore_warnings,
    model,
    no_warnings,
    simulate,
)

pd = pytest.importorskip("pandas")
X, Y, ARM = simulate()
pytestmark = expecting("unstated_direction")


@pytest.fixture(scope="module")
def fitted():
    return model().fit(X, Y, ARM)


def described(table, members):
    estimator = model(propensity=0.5).fit(table, Y, ARM, predicted_effects=members - 0.5)
    return estimator.summary(table, method="naive")


@ignore_warnings
@pytest.mark.parametrize("method", METHODS)
def test_the_table_holds_the_intervals(fitted, method):
    options = {"confidence_level": 0.9, "quantile": 0.6, "method": method}
    table = fitted.summary(**options).effects
    for group, side in [("subgroup", "above"), ("rest", "below"), ("difference", "difference")]:
        found = fitted.confidence_interval(side=side, **options)
        assert_allclose(table.loc[group, ["low", "high", "pvalue"]], [*found, found.pvalue])
        assert group == "difference" or table.n[group] == found.n_subgroup
    assert table.estimate["everyone"] == pytest.approx(fitted.pseudo_outcomes_.mean())
    assert (table.n_treated["everyone"], table.n_control["everyone"]) == (
        sum(ARM),
        sum(1 - ARM),
    )


def test_below_with_no_direction_warns_that_it_takes_lower_as_better(fitted):
    with pytest.warns(SubgroupWarning, match="unstated_direction"):
        assert "lower outcome" in fitted.summary(side="below").verdict


def test_below_makes_the_lower_rows_the_subgroup(fitted):
    above = fitted.summary(alternative="greater").effects
    below = fitted.summary(side="below", alternative="less").effects
    assert below.estimate["subgroup"] == above.estimate["rest"]
    assert below.n_treated["subgroup"] == ARM[fitted.predicted_effects_ < 0].sum()
    assert below.high["difference"] == -above.low["difference"]


def test_several_thresholds_give_a_section_each(fitted):
    options = {"threshold": [0.1, -0.1], "simultaneous": True}
    summary = fitted.summary(X, **options)
    assert_allclose(summary.effects.low["subgroup"], fitted.confidence_interval(**options).low)
    assert len(summary.rule) == str(summary).count("Who is in the subgroup") == 2


def test_the_text_needs_no_pandas_and_fits_a_terminal(fitted, monkeypatch):
    summary = fitted.summary(X)
    monkeypatch.setitem(sys.modules, "pandas", None)
    text = " ".join(str(summary).split())
    for words in [
        "naive estimate",
        "instability",
        "Overlap",
        "not to this rule",
        "No warnings",
    ]:
        assert words in text
    assert max(map(len, str(summary).splitlines())) <= 88
    with pytest.raises(ImportError, match="pip install pandas"):
        _ = summary.effects


@no_warnings
def test_warnings_are_part_of_the_report(fitted):
    summary = fitted.summary(X, threshold=100)
    assert "too small" in summary.warnings[0]
    assert "cannot be judged" in str(summary)
    assert "nan" not in str(summary)
    assert summary.rule is summary.covariates is None


def test_covariates_are_ordered_by_standardised_difference():
    members = X[:, 0] + 0.5 * X[:, 1] > 0
    table = pd.DataFrame(
        {"noise": X[:, 5], "site": np.where(X[:, 1] > 0, "a", "b"), "x": X[:, 0]}
    )
    covariates = described(table, members).covariates
    assert [name[:4] for name in covariates.index] == ["x", "site", "site", "nois"]
    inside, outside = X[members, 0], X[~members, 0]
    difference = (inside.mean() - outside.mean()) / np.sqrt((inside.var() + outside.var()) / 2)
    assert_allclose(covariates.loc["x"].iloc[:3], [inside.mean(), outside.mean(), difference])
    assert covariates.inside["site = a"] == pytest.approx(np.mean(X[members, 1] > 0))


@pytest.mark.parametrize(
    ("query", "conditions"),
    [
        ("age > 37 and wtkg <= 80", {"age > 37", "and", "wtkg <= 80"}),
        ("age <= 25 or site == 'north'", {"age <= 25", "or", "site = north"}),
        ("smoker", {"smoker = 1"}),
        ("dose != dose", {"dose is missing"}),
        ("day > '2020-03-14'", {"day > 2020-03-14"}),
    ],
)
def test_a_subgroup_that_is_a_rule_is_reported_as_that_rule(query, conditions):
    table = pd.DataFrame(
        {
            "age": np.round(40 + 20 * X[:, 0]),
            "wtkg": np.round(75 + 20 * X[:, 1]),
            "site": np.array(["north", "south", "east"])[np.arange(600) % 3],
            "smoker": X[:, 3] > 0.4,
            "dose": np.where(X[:, 4] > 0.5, np.nan, X[:, 4]),
            "day": pd.Timestamp("2020-03-01") + pd.to_timedelta(np.arange(600) % 31, "D"),
        }
    )
    summary = described(table, table.eval(query, engine="python").to_numpy())
    joined = summary.rule.replace(" and ", "|and|").replace(" or ", "|or|")
    assert set(joined.split("|")) == conditions
    assert summary.agreement == 1


def test_agreement_is_that_of_the_rule_as_printed():
    trial = make_trial("weak", 600, random_state=0)
    table = pd.DataFrame(trial.data, columns=trial.feature_names)
    fitted = model().fit(table, Y, ARM)
    summary = fitted.summary(table, quantile=0.7)
    agree = table.eval(summary.rule) == fitted.predict_subgroup(table, quantile=0.7)
    assert summary.agreement == pytest.approx(agree.mean())
    assert 0.75 < summary.agreement < 1


def test_sparse_and_new_rows_can_be_described():
    fitted = model(FirstColumn()).fit(X, Y, ARM)
    assert fitted.summary(X[:200]).rule == "X[:, 0] > 0"
    assert described(sparse.csr_matrix(X), X[:, 0] > 0).rule == "X[:, 0] > 0"
    with pytest.raises(ValueError, match="X has 200 rows"):
        model().fit(X, Y, ARM, predicted_effects=Y).summary(X[:200])


def test_names_and_labels_stay_text_in_html():
    table = pd.DataFrame({"<b>dose</b>": X[:, 0], "site": np.where(X[:, 1] > 0, "<i>", "a&b")})
    fitted = model(control="<u>").fit(table, Y, np.where(ARM, "<script>", "<u>"))
    html = fitted.summary(table)._repr_html_()
    for text in ["<b>", "<i>", "<u>", "<script>"]:
        assert text not in html
        assert text.replace("<", "&lt;").replace(">", "&gt;") in html


def words(summary):
    return " ".join(str(summary).split())


@pytest.mark.parametrize(
    ("setting", "shift", "options", "phrases"),
    [
        (
            "strong",
            0,
            {},
            ["higher outcome", "benefits from", "It benefits more", "found heterog"],
        ),
        ("null", 0, {}, ["neither show nor rule out", "not settled", "may still vary"]),
        ("null", 1, {"quantile": 0.5}, ["benefits from", "not settled"]),
        ("strong", -3, {"quantile": 0.5}, ["is harmed", "responds better"]),
        ("null", 0, {"method": "naive"}, ["Before any correction"]),
    ],
)
def test_the_verdict_comes_first(setting, shift, options, phrases):
    X, y, arm = simulate(setting)
    summary = model().fit(X, y + shift * arm, arm).summary(**options)
    assert words(summary).startswith(summary.verdict + " No warnings.")
    assert [phrase for phrase in phrases if phrase not in summary.verdict] == []


@ignore_warnings
def test_each_warning_stands_once_and_is_styled():
    arm = X[:, 1] + 0.2 * X[:, 2] > 0
    summary = model(FirstColumn(), min_propensity=0.05).fit(np.c_[X, Y], Y, arm).summary()
    html = summary._repr_html_()
    assert html.count("gives away the outcome") == html.count("Poor overlap") == 1
    assert html.count('role="alert"') == len(summary.warnings)
    assert html.index("Poor overlap") < html.index("<table")


@pytest.mark.parametrize("side", ["above", "below"])
def test_the_gains_are_means_over_everyone(side):
    fitted = model(FirstColumn()).fit(X, Y, ARM)
    gains = fitted.summary(side=side).gains
    members, psi = fitted.predict_subgroup(X, side=side), fitted.pseudo_outcomes_
    for whom, terms in [("nobody", psi * members), ("everybody", -psi * ~members)]:
        margin = 1.96 * terms.std() / 600**0.5
        assert gains.estimate[whom] == pytest.approx(terms.mean())
        limits = gains.loc[whom, ["low", "high"]]
        assert_allclose(
            limits, [terms.mean() - margin, terms.mean() + margin], atol=0.03 * margin
        )


def test_treating_everyone_gains_nothing_over_treating_everyone(fitted):
    gains = fitted.summary(threshold=-np.inf).gains
    assert gains.loc["everybody", ["estimate", "low", "high"]].tolist() == [0, 0, 0]


@ignore_warnings
def test_a_survival_report_names_what_it_measures():
    trial = make_trial("survival", 6000, random_state=0)
    groups, arm = np.arange(6000) // 12, np.where(trial.treatment, "drug", "placebo")
    fitted = model(horizon=4, survival_target="probability", control="placebo")
    fitted.fit(trial.data, trial.target, arm, event=trial.event, groups=groups)
    above, below = (
        fitted.summary(scale="hazard_ratio", side=side) for side in ("above", "below")
    )
    assert "Hazard ratio up to time 4, arm 'drug' against arm 'placebo'" in words(above)
    assert "benefits from" in above.verdict
    assert "responds less well" in below.verdict
    events = trial.event & (trial.target <= 4) & fitted.predict_subgroup(trial.data)
    assert above.arms.events_control["subgroup"] == np.sum(events & (arm == "placebo"))
    assert above.arms.n_clusters["everyone"] == 500
    assert below.effects.high["difference"] == pytest.approx(
        1 / above.effects.low["difference"]
    )
    assert_allclose(above.gains, fitted.summary().gains)


def test_a_large_subgroup_is_described_by_the_rest():
    members = X[:, 0] + 0.15 * X[:, 9] < 0.75
    summary = described(pd.DataFrame(X[:, :4], columns=[*"abcd"]), members)
    assert "Roughly, the rest: a > 0.7" in words(summary)
    assert summary.rule.startswith("a <= 0.7")
    assert summary.rule.count("a ") == 1


@pytest.mark.parametrize("share", [0.005, 0.05, 0.5, 0.97])
def test_a_subgroup_that_no_rule_fits_gets_none(share):
    summary = described(X, np.random.default_rng(0).random(600) < share)
    assert summary.rule is summary.agreement is None
    assert "No short rule" in words(summary)


def test_an_exact_rule_has_no_caveat():
    assert "not to this rule" not in words(described(X, X[:, 2] > 0.5))
    fitted = model(SubgroupRule(1), threshold="mean", effect_features=[4, 0])
    summary = fitted.fit(*simulate("strong")).summary()
    assert summary.rule == fitted.estimator_.rule_.replace("X[:, 1]", "X[:, 0]")
    assert f"Exactly: {summary.rule}" in words(summary)
    assert fitted.summary(side="below").rule == summary.rule.replace(">", "<=")
