"""The ranking of the covariates."""

import pickle
import warnings

import numpy as np
import pytest
from scipy.stats import binomtest

from skpisa import SubgroupWarning

from ..helpers import model, no_warnings, people, spy

pd = pytest.importorskip("pandas")
pytestmark = no_warnings
RNG, X, ARM = people(2000)
X["site"] = RNG.choice([*"pqrst"], 2000)
X["lab"] = np.where(RNG.random(2000) < 0.3, np.nan, RNG.normal(size=2000))
NOISE = 2 * X.c + RNG.normal(size=2000)


@pytest.mark.parametrize(
    ("feature", "effect"),
    [("a", 0.4 * X.a), ("b", abs(X.b) < 0.6), ("site", X.site == "r"), ("lab", X.lab.isna())],
)
@pytest.mark.parametrize("n_arms", [2, 3])
def test_it_finds_the_modifier_and_not_the_prognosis(feature, effect, n_arms):
    arm = ARM if n_arms == 2 else np.arange(2000) % 3
    fitted = model(refit_cv=4).fit(X, NOISE + 1.3 * (arm == n_arms - 1) * effect, arm)
    table = fitted.effect_modifiers(X).to_frame()
    assert list(table) == ["feature", "importance", "stability", "pvalue"]
    assert table.feature[0] == feature
    assert table.pvalue[0] < 0.01 < table.pvalue[1]
    assert table.pvalue.is_monotonic_increasing
    assert min(table.importance[0], table.stability[0]) > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("design", ["plain", "weighted clusters", "rare events"])
def test_one_effect_for_all_shows_a_modifier_in_at_most_5_percent(design):
    # Among so many runs, a few have lopsided arms by chance. They count too.
    warnings.simplefilter("ignore", SubgroupWarning)
    n_shown, unit = 0, np.arange(480) // (8 if "clusters" in design else 1)
    for seed in range(600):
        rng = np.random.default_rng(seed)
        table, arm = rng.normal(size=(480, 6))[unit], (rng.random(480) < 0.7)[unit]
        y = 2 * table[:, 0] + 0.5 * arm + rng.normal(size=480)[unit] + rng.normal(size=480)
        y = rng.random(480) < 0.04 + 0.1 * (table[:, 0] > 0) if design == "rare events" else y
        extra = (
            {"groups": unit, "sample_weight": rng.uniform(1, 4, 480)}
            if "clusters" in design
            else {}
        )
        fitted = model(propensity=0.7, cv=2).fit(
            table, y, arm, predicted_effects=table[:, 0], **extra
        )
        n_shown += fitted.effect_modifiers(table).to_frame().pvalue[0] < 0.05
    assert binomtest(n_shown, 600, 0.05, "greater").pvalue > 0.005


def test_it_fits_nothing_and_takes_the_rows_of_fit_in_any_order():
    calls = []
    fitted = model(outcome_estimator=spy(calls), refit_cv=4).fit(X, NOISE + ARM * X.a, ARM)
    calls.clear()
    found = pickle.loads(pickle.dumps(fitted.effect_modifiers(X)))
    pd.testing.assert_frame_equal(found.to_frame(), fitted.effect_modifiers(X[::-1]).to_frame())
    assert not calls
    with pytest.raises(ValueError, match="rows of fit"):
        fitted.effect_modifiers(X[:500])
    ax = pytest.importorskip("matplotlib.figure").Figure().subplots()
    assert [label.get_text() for label in found.plot(ax).get_yticklabels()] == [
        *found.to_frame().feature
    ]
