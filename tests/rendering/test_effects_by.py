"""Subgroups named in advance: the table and its forest plot."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skpisa import SubgroupForestDisplay, SubgroupWarning
from skpisa.datasets import make_trial

from ..helpers import FirstColumn, ignore_warnings, model, no_warnings, simulate
from ..inference import reference

pd = pytest.importorskip("pandas")
X, Y, ARM = simulate("binary", 1200)
FACTORS = pd.DataFrame(
    {
        "age": pd.cut(X[:, 0], [-1, -0.3, 0.3, 1], labels=["young", "middle", "old"]),
        "$\\b$ <b>": np.where(X[:, 1] > 0.6, None, np.where(X[:, 2] > 0, "<i>", "$\\a$")),
        "dose": np.array([2, 10, 100])[np.arange(1200) % 3],
    }
)


@pytest.fixture(scope="module")
def fitted():
    return model().fit(pd.DataFrame(X), Y, ARM)


@pytest.mark.parametrize("scale", ["difference", "ratio", "odds_ratio"])
@pytest.mark.parametrize("clustered", [False, True])
def test_a_level_is_a_subgroup_named_in_advance(scale, clustered):
    arguments = {"sample_weight": 1 + X[:, 3] ** 2, "groups": np.arange(1200) % 400}
    arguments = arguments if clustered else {}
    fitted = model(FirstColumn()).fit(X, Y, ARM, **arguments)
    table = fitted.effects_by(X[:, 0] >= 0, scale=scale, simultaneous=False).to_frame()
    for (_, row), side in zip(table.iterrows(), ["below", "above"], strict=True):
        found = fitted.confidence_interval(side=side, scale=scale, method="naive")
        for name in ("estimate", "standard_error", "mean_treated", "mean_control"):
            assert row[name] == pytest.approx(getattr(found, name))
        assert row.n == row.n_treated + row.n_control == found.n_subgroup
        default = fitted.confidence_interval(side=side, scale=scale)
        assert (row.low, row.high, row.pvalue) == pytest.approx((*default, default.pvalue))
    contrast = fitted.confidence_interval(side="difference", scale=scale, method="naive")
    assert stats.norm.isf(table.interaction_pvalue[0] / 2) == pytest.approx(
        stats.norm.isf(contrast.pvalue / 2), rel=0.03
    )
    assert table.events_treated.sum() == Y @ ARM


def test_the_interaction_is_welchs_test():
    X, y, _ = simulate("null", 120)
    fitted = model(propensity=0.5).fit(X, y, np.arange(120) % 2)
    psi, first = fitted.pseudo_outcomes_, np.arange(120) < 30
    expected = stats.ttest_ind(psi[first], psi[~first], equal_var=False).pvalue
    assert fitted.effects_by(first).to_frame().interaction_pvalue[0] == pytest.approx(
        expected, abs=0.003
    )


def test_simultaneous_intervals_follow_the_joint_law(fitted):
    table = fitted.effects_by(FACTORS).to_frame()
    labels = FACTORS.astype(object).fillna("(missing)").astype(str)
    masks = [labels[row.factor].to_numpy() == row.level for row in table.itertuples()]
    terms = np.array(
        [reference.in_sample(fitted.pseudo_outcomes_, m, np.ones(1200))[1] for m in masks]
    )
    errors = terms @ np.random.default_rng(0).standard_normal((1200, 10_000))
    missed = abs(errors) > (table.high - table.estimate).to_numpy()[:, None]
    assert missed.any(axis=0).mean() == pytest.approx(0.048, abs=0.008)
    assert np.all((table.pvalue < 0.05) == ((table.low > 0) | (table.high < 0)))
    copies = fitted.effects_by({name: FACTORS.age for name in "abcd"}).to_frame()
    assert_allclose(copies.low[:3], fitted.effects_by(FACTORS.age).to_frame().low, atol=0.003)


@ignore_warnings
@pytest.mark.parametrize("clustered", [False, True])
def test_many_small_levels_are_covered_and_show_no_interaction(clustered):
    n_missed = n_rejected = 0
    for seed in range(200):
        rng, rows = np.random.default_rng(seed), np.arange(400)
        groups = rows // 10 if clustered else rows
        arm = rng.permutation(groups.max() + 1)[groups] % 2
        y = rng.standard_normal(400) + rng.standard_normal(400)[groups] + 0.5 * arm
        fitted = model("linear", propensity=0.5, cv=2, refit_cv=None, random_state=seed)
        fitted.fit(rng.random((400, 1)), y, arm, groups=groups if clustered else None)
        table = fitted.effects_by(
            {"site": rng.integers(12, size=400), "half": rows < 200}
        ).to_frame()
        n_missed += int(((table.low > 0.5) | (table.high < 0.5)).any())
        n_rejected += int(table.interaction_pvalue[0] < 0.05)
    for count in (n_missed, n_rejected):
        assert stats.binomtest(count, 200, 0.05).pvalue > 0.005


@no_warnings
def test_levels_keep_their_natural_order_in_any_container(fitted):
    table = fitted.effects_by(FACTORS).to_frame()
    assert " ".join(table.level) == "young middle old $\\a$ <i> (missing) 2 10 100"
    polars = pytest.importorskip("polars")
    ages = polars.Series("age", FACTORS.age.tolist(), polars.Enum(["young", "middle", "old"]))
    for age in (ages, ages.to_frame(), {"age": ages}, FACTORS.age):
        found = fitted.effects_by(age).to_frame()
        assert found[["factor", "level", "n"]].equals(table[["factor", "level", "n"]][:3])


@pytest.mark.parametrize(
    ("factors", "message"),
    [
        (["age", "dose"], "not their names"),
        ("age", "the columns themselves"),
        (FACTORS[:100], "100 rows, but fit had 1200"),
        (FACTORS[::-1], "in another order"),
        ({"weight": X[:, 0]}, "'weight' has 1200 distinct.*bands"),
        ({}, "no columns"),
    ],
)
def test_bad_factors(fitted, factors, message):
    with pytest.raises(ValueError, match=message):
        fitted.effects_by(factors)


def test_a_tiny_level_gets_no_interval_and_does_not_spoil_the_others(fitted):
    with pytest.warns(SubgroupWarning, match="At site = 2: no interval.*Merge small levels"):
        table = fitted.effects_by({"site": np.r_[2, 2, np.arange(1198) % 2]})
    frame = table.to_frame()
    assert frame.low.isna().tolist() == [False, False, True]
    assert frame.interaction_pvalue.notna().all()
    assert "nan" not in str(table)


def test_a_mask_as_predicted_effects_points_here():
    with pytest.warns(SubgroupWarning, match="0/1 mask.*random subset.*effects_by"):
        model().fit(X, Y, ARM, predicted_effects=X[:, 0] > 0).confidence_interval(threshold=0.5)


def test_labels_stay_text_and_the_table_can_be_stored(fitted):
    table = fitted.effects_by(FACTORS)
    html = table._repr_html_()
    assert "&lt;i&gt;" in html
    assert "<i>" not in html
    assert "<b>" not in html
    assert pickle.loads(pickle.dumps(table))._repr_html_() == html


@pytest.mark.parametrize("scale", ["difference", "hazard_ratio"])
def test_the_forest_plot(scale):
    plt = pytest.importorskip("matplotlib.pyplot")
    plt.switch_backend("Agg")
    trial = make_trial("survival", 1200, random_state=0)
    fitted = model(horizon=4, survival_target="probability")
    fitted.fit(trial.data, trial.target, trial.treatment, event=trial.event)
    display = SubgroupForestDisplay.from_estimator(fitted, FACTORS, scale=scale)
    display.figure_.canvas.draw()  # would fail if the labels were read as mathematics
    ax, table = display.ax_, display.table.to_frame()
    assert_allclose(display.points_.get_offsets()[:, 0], table.estimate)
    assert_allclose(np.array(display.intervals_.get_segments())[..., 0], table[["low", "high"]])
    is_ratio = scale != "difference"
    assert (ax.get_xscale() == "log", ax.lines[0].get_xdata()[0]) == (is_ratio, is_ratio)
    texts = {text.get_text().strip(): text for text in ax.texts}
    assert {*table.level, *table.factor, f"← favours arm {is_ratio:d}"} <= texts.keys()
    for text in texts.values():
        assert all(
            display.figure_.bbox.contains(*xy) for xy in text.get_window_extent().corners()
        )
    with pytest.raises(TypeError, match="without to_frame"):
        SubgroupForestDisplay(table).plot()
    plt.close("all")
