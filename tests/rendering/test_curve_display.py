import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeRegressor

from skpisa import SubgroupCurveDisplay, SubgroupWarning

from ..helpers import METHODS, ROOT, SIDES, FirstColumn, ignore_warnings, model, simulate

plt = pytest.importorskip("matplotlib.pyplot")
plt.switch_backend("Agg")


@pytest.fixture(scope="module")
def fitted():
    return model(FirstColumn()).fit(*simulate())


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def legend(display):
    return [text.get_text() for text in display.ax_.get_legend().get_texts()]


def test_it_draws_the_curve_the_band_and_the_references(fitted):
    options = {"threshold": [0.5, -0.5, 0], "simultaneous": True}
    _, ax = plt.subplots()
    display = SubgroupCurveDisplay.from_estimator(make_pipeline(fitted), ax=ax, **options)
    band = fitted.confidence_interval(**options)
    assert (display.ax_, display.figure_) == (ax, ax.figure)
    assert_allclose(display.line_.get_xydata(), np.c_[band.threshold, band.estimate][[1, 2, 0]])
    assert set(display.band_.get_paths()[0].vertices[:, 1]) == {*band.low, *band.high}
    assert_allclose(
        [line.get_ydata()[0] for line in ax.lines[:2]], [0, fitted.pseudo_outcomes_.mean()]
    )
    assert legend(display) == ["everyone", "debiased", "95% simultaneous band"]
    sizes = [label.get_text() for label in ax.child_axes[0].get_xticklabels()]
    assert sizes == [str(size) for size in sorted(band.n_subgroup, reverse=True)]


def test_overlays_share_one_scale_of_rows_selected(fitted):
    display = SubgroupCurveDisplay.from_estimator(
        fitted, quantile=[0.2, 0.7], compare=["naive", "split"], x_axis="share"
    )
    assert_allclose(display.line_.get_xdata(), [30, 80])
    split = next(line for line in display.ax_.lines if line.get_label().startswith("split"))
    assert_allclose(split.get_xdata(), [30, 80], atol=8)
    assert display.plot().figure_ is not split.figure


def test_a_small_subgroup_is_a_gap_and_a_lone_point_still_shows(fitted):
    with pytest.warns(SubgroupWarning, match="too small"):
        display = SubgroupCurveDisplay.from_estimator(fitted, threshold=[-np.inf, 0, 0.995])
    assert np.isnan(display.line_.get_ydata()).tolist() == [False, True]
    assert display.line_.get_marker() == "o"
    assert len(display.ax_.collections[-1].get_segments()) == 1


@ignore_warnings
@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("options", [{}, {"alternative": "less"}, {"threshold": 9}])
def test_every_kind_of_curve_renders(fitted, side, options):
    display = SubgroupCurveDisplay.from_estimator(fitted, side=side, compare="naive", **options)
    display.figure_.canvas.draw()
    assert np.isfinite(display.ax_.get_ylim()).all()
    assert ("everyone" in legend(display)) == (side != "difference")


def test_a_ratio_gets_a_logarithmic_axis_with_a_line_at_one():
    X, y, arm = simulate("binary")
    fitted = model(control="$a$").fit(X, y, np.where(arm, r"$\b$", "$a$"))
    display = SubgroupCurveDisplay.from_estimator(fitted, quantile=[0.2, 0.5], scale="ratio")
    display.figure_.canvas.draw()  # would fail if the labels were read as mathematics
    assert (display.ax_.get_yscale(), display.ax_.lines[0].get_ydata()[0]) == ("log", 1)
    assert "Risk ratio" in display.ax_.get_ylabel()


@pytest.mark.parametrize("side", ["above", "below"])
def test_the_gain_is_the_share_times_the_effect(fitted, side):
    options = {"quantile": [0.3, 0.6], "side": side}
    display = SubgroupCurveDisplay.from_estimator(fitted, kind="gain", **options)
    effect = fitted.confidence_interval(**options)
    share = effect.n_subgroup / 600
    points = sorted(zip([0, *100 * share], [0, *share * effect.estimate], strict=True))
    assert_allclose(display.line_.get_xydata(), points)
    assert np.all(display.interval.low <= share * effect.low)
    assert_allclose(display.interval.pvalue, effect.pvalue)


def test_the_gain_curve_runs_from_nobody_to_everyone(fitted):
    points = SubgroupCurveDisplay.from_estimator(fitted, kind="gain").line_.get_xydata()
    assert_allclose(points[[0, -1]], [[0, 0], [100, fitted.pseudo_outcomes_.mean()]])


@ignore_warnings
def test_a_noisy_tail_does_not_set_the_axis():
    X, y, arm = simulate(n=3000)
    fitted = model(FirstColumn()).fit(X, y * np.where(X[:, 0] > 0.97, 30, 1), arm)
    display = SubgroupCurveDisplay.from_estimator(fitted)
    (bottom, top), band = display.ax_.get_ylim(), display.interval
    assert top - bottom < 0.3 * np.max(band.high - band.low)
    assert bottom < band.low[:25].min() < band.high[:25].max() < top


def test_a_tree_gives_steps_and_the_same_people_the_same_estimate(fitted):
    tree = model(DecisionTreeRegressor(max_depth=2, min_samples_leaf=60)).fit(*simulate())
    thresholds = np.linspace(*np.quantile(tree.predicted_effects_, [0, 1]), 30)
    display = SubgroupCurveDisplay.from_estimator(tree, threshold=thresholds)
    curve = display.interval
    assert (
        len({*zip(curve.n_subgroup, curve.estimate, strict=True)})
        == len({*curve.n_subgroup})
        < 5
    )
    assert display.line_.get_drawstyle() == "steps-pre"
    assert SubgroupCurveDisplay.from_estimator(fitted).line_.get_drawstyle() == "default"


@ignore_warnings
def test_each_overlay_adds_one_line(fitted):
    display = SubgroupCurveDisplay.from_estimator(fitted, compare=METHODS[:3])
    assert len(display.ax_.lines) == 2 + 4


def test_refusals(fitted, monkeypatch):
    with pytest.raises(NotFittedError):
        SubgroupCurveDisplay.from_estimator(model())
    with pytest.raises(TypeError, match="got FirstColumn"):
        SubgroupCurveDisplay.from_estimator(FirstColumn())
    with pytest.raises(ValueError, match="x_axis"):
        SubgroupCurveDisplay.from_estimator(fitted, x_axis="size")
    with pytest.raises(ValueError, match='kind="gain" has no meaning'):
        SubgroupCurveDisplay.from_estimator(fitted, kind="gain", scale="ratio")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        SubgroupCurveDisplay.from_estimator(fitted)


def test_importing_the_package_leaves_matplotlib_alone():
    code = "import sys, skpisa; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT).strip() == b"False"
