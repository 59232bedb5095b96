"""Rules, labels, profiles and figures show what the model really does."""

import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.neighbors import KNeighborsRegressor

from skpisa import SubgroupCurveDisplay, SubgroupForestDisplay, SubgroupRule, SubgroupWarning

from ..helpers import model, no_warnings, simulate

pd = pytest.importorskip("pandas")
pytestmark = no_warnings
X, Y, ARM = simulate("strong", 600)
TABLE = pd.DataFrame(X[:, :3], columns=list("abc"))


def read_as_printed(rule, table):
    code = re.sub(r"(\w+)( \S+ [\d.]+ or) missing", r"\1\2 \1 is missing", rule)
    code = re.sub(r"(\w+) is missing", r"(\1 != \1)", code)
    code = re.sub(r"(\w+) is (not missing|known)", r"(\1 == \1)", code)
    return table.eval(code.replace(" = ", " == ")).to_numpy()


@pytest.mark.parametrize("seed", range(30))
def test_a_rule_selects_the_rows_that_its_words_do(seed):
    rng = np.random.default_rng(seed)

    def table(n_kinds):
        columns = {
            "dose": rng.uniform(0, 3, 300).round(1),
            "kind": rng.integers(n_kinds, size=300),
        }
        return (
            pd.DataFrame(columns).astype(float).mask(rng.random((300, 2)) < 0.15 * (seed % 2))
        )

    width = ["float32", "float64"][seed % 3 == 0]
    rule = SubgroupRule(1 + seed % 3).fit(table(2).astype(width), rng.normal(size=300))
    new = table(4)
    inside = rule.predict(new.astype(width)) == rule.mean_inside_
    assert_array_equal(inside, read_as_printed(rule.rule_, new), rule.rule_)


def test_ordered_categories_are_cut_and_labels_are_not_read_as_numbers():
    grades = ["poor", "fair", "good", "fine"]
    table = pd.DataFrame({"grade": pd.Categorical(grades * 50, grades, ordered=True)})
    assert (
        "grade"
        in (rule := SubgroupRule(1).fit(table, table.grade.isin(["poor", "good"]))).rule_
    )
    assert np.count_nonzero(np.diff(rule.predict(table[:4]))) == 1
    table = pd.DataFrame(
        {"room": [f"{floor}{side}" for floor in range(1, 9) for side in "KM"] * 20}
    )
    assert "7M" in SubgroupRule(1).fit(table, table.room.isin(["7M", "2K"])).rule_


def test_a_rule_numbers_the_columns_of_the_users_array():
    fitted = model(SubgroupRule(1), treatment_column=0).fit(np.c_[ARM, X], Y)
    assert fitted.summary().rule.startswith("X[:, 1] >")


def test_dates_and_durations_are_labelled_as_given():
    wave = pd.Series(
        pd.to_datetime(["2024-03-01", "2024-09-01"] * 300).tz_localize("Asia/Tokyo")
    )
    factors = {"wave": wave, "wait": pd.to_timedelta([3, 10] * 300, "D")}
    levels = model().fit(X, Y, ARM).effects_by(factors).to_frame().level.tolist()
    assert [level[:10] for level in levels] == ["2024-03-01", "2024-09-01", "3 days", "10 days"]


def test_the_profile_follows_the_rows_in_any_order():
    weights, shuffled = np.where(TABLE.b > 0, 4, 1), TABLE.sample(frac=1, random_state=0)
    for given in (None, TABLE.a):
        fitted = model().fit(TABLE, Y, ARM, sample_weight=weights, predicted_effects=given)
        expected = np.average(TABLE.b, weights=weights * (fitted.predicted_effects_ >= 0))
        assert fitted.summary(shuffled).covariates.inside["b"] == pytest.approx(expected)


def test_the_default_learner_refuses_columns_in_another_order():
    with pytest.raises(ValueError, match="order"):
        model().fit(TABLE, Y, ARM).estimator_.predict(TABLE[list("cab")])


def test_the_found_subgroup_gets_corrected_rows_and_as_a_factor_a_warning():
    fitted = model(KNeighborsRegressor(10)).fit(*simulate("null", 600))
    table = (
        fitted.effects_by(X[:, 1] > 0, subgroup={"quantile": 0.7}).to_frame().set_index("level")
    )
    for level, side in [("subgroup", "above"), ("rest", "below")]:
        found = fitted.confidence_interval(quantile=0.7, side=side)
        assert_allclose(
            [*table.loc[level, ["estimate", "low", "high"]]], [found.estimate, *found]
        )
    with pytest.warns(SubgroupWarning, match="'mine' splits the rows just as"):
        fitted.effects_by({"mine": fitted.predicted_effects_ >= 0})
    with pytest.raises(ValueError, match="subgroup must be"):
        fitted.effects_by(X[:, 1] > 0, subgroup={"quantile": [0.2, 0.4]})


@pytest.mark.parametrize("greater_is_better", [True, False])
def test_figures_on_a_dark_style_and_the_side_that_favours_an_arm(greater_is_better):
    pytest.importorskip("matplotlib")
    from matplotlib import colors, figure, lines, style, text

    fitted = model(greater_is_better=greater_is_better).fit(X, Y, ARM)
    with style.context("dark_background"):
        sheet = figure.Figure()
        left, right = sheet.subplots(1, 2)
        SubgroupCurveDisplay.from_estimator(fitted, quantile=[0.2, 0.5], ax=left)
        SubgroupForestDisplay.from_estimator(fitted, X[:, 1] > 0, subgroup=True, ax=right)
    drawn = [*left.lines, *right.lines, *left.texts, *right.texts]
    assert {type(artist) for artist in drawn} >= {lines.Line2D, text.Annotation}
    assert min(max(colors.to_rgb(artist.get_color())) for artist in drawn) > 0.4
    assert f"favours arm {greater_is_better:d} →" in [t.get_text() for t in right.texts]


def test_two_models_on_one_axis_can_be_told_apart_and_stored():
    ax = pytest.importorskip("matplotlib.figure").Figure().subplots()
    displays = [
        SubgroupCurveDisplay.from_estimator(
            model(learner).fit(X, Y, ARM), quantile=[0.2, 0.5], ax=ax
        )
        for learner in (None, KNeighborsRegressor(40))
    ]
    assert displays[0].line_.get_color() != displays[1].line_.get_color()
    assert displays[0].line_.get_label() != displays[1].line_.get_label()
    assert pickle.loads(pickle.dumps(displays[0])).interval == displays[0].interval
