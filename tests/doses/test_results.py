"""A dose's results speak of one more unit, and never of arms."""

import json
import re
import warnings

import numpy as np
import pytest

from skpisa import SubgroupCurveDisplay, SubgroupForestDisplay, SubgroupRule

from ..helpers import no_warnings
from .studies import confounded, covariates, dose_model

X, Y, DOSE = confounded(1500)
OF_ARMS = re.compile(r"(?<![a-z])(arms?|treat\w*|controls?|propensit\w*)\b", re.I)


def assert_speaks_of_a_dose(*results):
    for text in (" ".join(str(result).split()) for result in results):
        assert "for one more unit" in text
        assert not OF_ARMS.search(text), text


@pytest.mark.parametrize("seed", range(16))
def test_no_result_or_warning_speaks_of_arms(seed):
    rng, table = covariates(n := [60, 400][seed % 2], seed)
    dose = rng.exponential(size=n) * (rng.random(n) < 0.6)
    y = (rng.choice([-0.5, 0, 0.5]) + rng.choice([0, 0.7]) * table.a) * dose + rng.normal(
        size=n
    )
    settings = {
        "cost": [None, 0.1][seed // 2 % 2],
        "greater_is_better": [None, False][seed % 3 == 0],
    }
    design = [{}, {"groups": np.arange(n) // 4}, {"strata": np.arange(n) // 4}][seed % 3]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fitted = dose_model(**settings).fit(
            table, y > 1 if seed % 4 == 0 else y, dose, **design
        )
        assert_speaks_of_a_dose(
            fitted.confidence_interval(quantile=[0.5, 0.9, 0.99], method="naive"),
            fitted.confidence_interval(side="difference", margin=-0.1),
            fitted.summary(table),
            fitted.summary(quantile=0.8, margin=-0.2),
            fitted.summary(threshold="mean", side="below").verdict,
            fitted.summary(table)._repr_html_(),
            fitted.effects_by(table.b.round(), subgroup=True),
            fitted.effect_modifiers(table),
            fitted.heterogeneity_test(),
        )
    assert not [str(w.message) for w in caught if OF_ARMS.search(str(w.message))]


@no_warnings
@pytest.mark.parametrize(
    ("cost", "decision", "words"),
    [
        (0.3, "subgroup", "raise the dose for the subgroup only"),
        (-2, "everybody", "raise the dose for everybody"),
        (3, "nobody", "raise the dose for nobody"),
    ],
)
def test_the_decision_weighs_the_slope_against_the_cost(cost, decision, words):
    summary = dose_model(cost=cost).fit(X, Y, DOSE).summary()
    assert summary.decision == decision
    assert summary.verdict.startswith(f"Decision: {words}.")
    assert dose_model().fit(X, Y, DOSE).summary(margin=cost).decision == decision


@no_warnings
def test_the_tables_have_no_columns_on_arms_and_agree_with_the_intervals():
    fitted = dose_model(SubgroupRule(1), threshold="mean").fit(X, Y, DOSE)
    summary, table = fitted.summary(X), fitted.effects_by({"a": X.a > 0}, subgroup=True)
    assert [summary.arms, summary.by_arm, summary.gains, summary.balance] == [None] * 4
    assert summary.rule.startswith("a > ")
    assert summary.study.loc["everyone", "mean"] == pytest.approx(Y.mean())
    for frame in (summary.effects, table.to_frame()):
        assert not OF_ARMS.search(" ".join(frame.columns))
    interval = fitted.confidence_interval()
    assert summary.effects.low["subgroup"] == table.to_frame().low[2] == interval.low
    assert table.to_frame().interaction_pvalue[0] < 0.001
    assert fitted.effect_modifiers(X).to_frame().feature[0] == "a"
    for result in (summary, table, interval):
        exported = json.loads(json.dumps(result.to_dict(), allow_nan=False))
        assert exported["measure"]["population"] == "dose"


@no_warnings
def test_a_slope_in_a_chance_has_no_number_needed_to_treat():
    assert dose_model().fit(X, Y > 0, DOSE).confidence_interval().number_needed_to_treat is None


def test_the_robustness_is_that_of_the_partially_linear_model():
    rng, table = covariates(40_000)
    dose = rng.normal(size=40_000)
    summary = dose_model().fit(table, 0.5 * dose + rng.normal(size=40_000), dose).summary()
    share, low = summary.robustness, summary.effects.low["everyone"]
    assert share / np.sqrt(1 - share) == pytest.approx(low, rel=0.03)


@no_warnings
def test_the_displays_draw_slopes():
    pytest.importorskip("matplotlib").use("Agg")
    from matplotlib.figure import Figure
    from matplotlib.text import Text

    fitted = dose_model().fit(X, Y, DOSE)
    curve = SubgroupCurveDisplay.from_estimator(
        fitted, quantile=[0.2, 0.8], compare=["naive"], ax=Figure().subplots()
    )
    forest = SubgroupForestDisplay.from_estimator(fitted, X.a > 0, ax=Figure().subplots())
    expected = fitted.confidence_interval(quantile=[0.2, 0.8]).estimate
    assert curve.line_.get_ydata().tolist() == expected.tolist()
    assert (
        forest.points_.get_offsets()[:, 0].tolist() == forest.table.to_frame().estimate.tolist()
    )
    for display in (curve, forest):
        assert_speaks_of_a_dose(" ".join(t.get_text() for t in display.figure_.findobj(Text)))
