"""Arms that were assigned within blocks, centres or matched sets."""

import numpy as np
import pytest
from scipy.stats import binomtest

from skpisa import SubgroupWarning

from ..helpers import assert_same_interval, codes, expecting, model, overall, shared_file

pd = pytest.importorskip("pandas")
from benchmarks import designs  # noqa: E402
from benchmarks.studies.designs import stratified  # noqa: E402


def study(n_strata, size, seed=0):
    return stratified(n_strata, size, np.random.default_rng(seed))


@pytest.mark.parametrize(("n_strata", "size"), [(300, 2), (150, 4), (60, 10), (3, 1000)])
def test_the_overall_effect_is_the_stratified_difference_in_means(n_strata, size):
    data = study(n_strata, size)
    found = overall(model(refit_cv=2).fit(**data))
    expected = designs.stratified_difference(data)
    assert found.estimate == pytest.approx(expected, abs=0.15 * found.standard_error)
    assert found.standard_error < 1.4 * np.sqrt(5 / (n_strata * size))


def test_a_column_of_strata_is_no_feature():
    data = study(40, 10)
    X = pd.DataFrame(data.pop("X"), columns=[*"abc"])
    by_labels = model(refit_cv=2).fit(X, **data)
    by_name = model(refit_cv=2).fit(X.assign(site=data["strata"]), **data | {"strata": "site"})
    assert_same_interval(by_name.confidence_interval(), by_labels.confidence_interval())


@pytest.mark.parametrize(("n_strata", "size"), [(120, 8), (400, 4)])
def test_undeclared_strata_are_named(n_strata, size):
    data = study(n_strata, size)
    X = pd.DataFrame(data["X"], columns=[*"abc"]).assign(block=data["strata"])
    with pytest.warns(SubgroupWarning, match="block.*strata="):
        model(refit_cv=None).fit(X, data["y"], data["treatment"])


def test_a_stratum_with_one_arm_compares_nothing():
    data = study(50, 8)
    data["treatment"][:16] = True
    with pytest.warns(SubgroupWarning, match=r"16 .*incomplete_strata"):
        first = overall(model(refit_cv=2).fit(**data))
    data["y"][:16] += 100
    second = []
    codes(lambda: second.append(overall(model(refit_cv=2).fit(**data))))
    assert second[0].estimate == pytest.approx(first.estimate, abs=0.01 * first.standard_error)


@pytest.mark.slow
@expecting("few_clusters")
@pytest.mark.parametrize(
    "name", ["300 strata of 2", "14 unequal clusters, arms within them, effects differ by 0.4"]
)
def test_each_tail_holds(name):
    _, low, high, _ = designs.run_block(name, 90_000, 600).T
    for missed in (low > 0, high < 0):
        assert binomtest(int(missed.sum()), 600, 0.025, "greater").pvalue > 0.005


@expecting("incomplete_strata")
def test_star_within_schools():
    star = pd.read_csv(shared_file("star.csv")).dropna(subset="read")
    star = star[star.arm != "regular+aide"]
    X = star[["female", "ethnicity", "free_lunch", "school"]]
    found = overall(model(control="regular").fit(X, star.read, star.arm, strata="school"))
    assert found.estimate == pytest.approx(6.57, abs=0.3)
    assert found.standard_error < 1.05
