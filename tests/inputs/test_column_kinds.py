"""A confounder is adjusted for, however its column is written."""

import warnings
from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit
from sklearn.linear_model import Ridge
from sklearn.preprocessing import OneHotEncoder

from skpisa import SubgroupWarning

from ..helpers import FirstColumn, assert_same_interval, model, no_warnings, simulate

pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")
pytestmark = no_warnings

N, RNG = 1500, np.random.default_rng(0)
DAYS = RNG.integers(3000, size=N)
ARM = RNG.random(N) < expit((DAYS - 1500) / 1000)
Y = DAYS / 500 + RNG.standard_normal(N)  # the treatment does nothing
DATES = pd.Timestamp("2015-01-01") + pd.to_timedelta(DAYS, "D")
FORMS = {
    "one question mark": ["?", *map(str, DAYS[1:] / 7)],
    "mixed objects": ["n/a", *DAYS[1:] / 7],
    "currency": [f"${day * 10.5:,.2f}" for day in DAYS],
    "decimal comma": [f"{day / 100:.2f}".replace(".", ",") for day in DAYS],
    "percent": [f"{day / 30:.1f} %" for day in DAYS],
    "unit": [f" {day / 10} kg" for day in DAYS],
    "decimals": [Decimal(int(day)) / 10 for day in DAYS],
    "categorical numbers": pd.Categorical(DAYS / 7),
    "dates": DATES.date,
    "zoned times": DATES.tz_localize("UTC").tz_convert("Asia/Tokyo"),
    "periods": DATES.to_period("D"),
    "durations": pd.to_timedelta(DAYS, "h"),
    "ISO text": DATES.strftime("%Y-%m-%dT%H:%M"),
    "day first": DATES.strftime("%d/%m/%Y"),
    "month first": DATES.strftime("%m/%d/%y"),
    "month names": DATES.strftime("%B %d, %Y"),
}


def overall(X, y=Y, arm=ARM, level=0.999, **options):
    fitted = model(refit_cv=2, **options).fit(X, y, arm)
    return fitted.confidence_interval(level, threshold=-np.inf)


def assert_no_effect(found):
    assert found.low < 0 < found.high
    assert found.standard_error < 0.15


def test_without_the_confounder_there_is_a_false_effect():
    assert overall(np.zeros((N, 1))).low > 0.5


@pytest.mark.parametrize("form", FORMS)
def test_a_quantity_in_any_form(form):
    assert_no_effect(overall(pd.DataFrame({"z": FORMS[form]})))


@pytest.mark.parametrize("origin", [date(2015, 1, 1), timedelta(0)])
def test_polars_and_arrow_dates_keep_their_names(origin):
    columns = {"z": [origin + timedelta(int(day)) for day in DAYS], "arm": ARM}
    for table in (pl.DataFrame(columns), pytest.importorskip("pyarrow").table(columns)):
        fitted = model(treatment_column="arm", effect_features=["z"]).fit(table, Y)
        assert list(fitted.feature_names_in_) == ["z"]
        assert_no_effect(fitted.confidence_interval(0.999, threshold=-np.inf))


def test_a_lazy_frame_is_told_to_collect():
    with pytest.raises(ValueError, match=r"X\.collect\(\)"):
        model().fit(pl.LazyFrame({"z": DAYS}), Y, ARM)


def test_numbers_that_cannot_be_read_draw_a_warning_at_every_interval():
    table = pd.DataFrame({"height": [f"{day // 12}ft {day % 12}in" for day in DAYS]})
    with pytest.warns(SubgroupWarning, match="'height'"):
        fitted = model().fit(table, Y, ARM)
    with pytest.warns(SubgroupWarning, match="'height'"):
        fitted.confidence_interval(threshold=-np.inf)


@pytest.mark.parametrize("form", ["text", "sparse"])
def test_every_one_of_many_sites_is_adjusted_for(form):
    rng = np.random.default_rng(1)
    site, level = rng.integers(200, size=6000), rng.uniform(-1, 1, 200)
    arm, y = rng.random(6000) < expit(level[site]), 2 * level[site] + rng.standard_normal(6000)
    X = pd.DataFrame({"site": [f"site {k}" for k in site]})
    warnings.filterwarnings("ignore", r".*\[undeclared_strata\]")  # the sites are strata too
    assert_no_effect(overall(X if form == "text" else OneHotEncoder().fit_transform(X), y, arm))


def test_an_identifier_is_harmless():
    table = pd.DataFrame({"z": DAYS, "id": [f"P{k:05d}" for k in range(N)]})
    assert_allclose(tuple(overall(table)), tuple(overall(table[["z"]])), atol=0.005)


def test_sparse_and_dense_forms_agree():
    X = np.c_[DAYS, RNG.random((N, 3)) * (RNG.random((N, 3)) < [0.01, 0.1, 0.6])]
    assert_same_interval(overall(sparse.csr_matrix(X)), overall(X))


@pytest.mark.parametrize("value", [999999, -1e15])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_one_wild_value_is_not_extrapolated(value, form):
    X, y, arm = simulate("strong")
    clean = model().fit(X, y, arm).confidence_interval()
    X[0, 1] = value
    found = model().fit(form(X), y, arm).confidence_interval()
    assert_allclose(tuple(found), tuple(clean), atol=0.5 * clean.standard_error)


@pytest.mark.parametrize("learner", [Ridge(), FirstColumn()])
@pytest.mark.parametrize("value", [999999, -999999])
def test_a_row_that_moves_the_estimate_moves_the_width(learner, value):
    X, y, arm = simulate("strong")
    X[0, 1] = value
    with pytest.warns(SubgroupWarning, match="rests on about 1.0 large outcomes"):
        found = model(learner, outcome_estimator=Ridge()).fit(X, y, arm).confidence_interval()
    assert found.low < 0.8 < found.high


def test_groups_may_name_a_column():
    table, groups = pd.DataFrame({"z": DAYS}), np.arange(N) // 3
    named = model().fit(table.assign(ward=groups), Y, ARM, groups="ward")
    given = model().fit(table, Y, ARM, groups=groups)
    assert named.confidence_interval(quantile=0.5) == given.confidence_interval(quantile=0.5)
    assert_allclose(named.predict(table), given.predicted_effects_)


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_polars_columns_in_another_order_are_refused():
    table = pl.DataFrame({"z": DAYS, "noise": RNG.random(N)})
    with pytest.raises(ValueError, match="feature names"):
        model(refit_cv=None).fit(table, Y, ARM).predict(table["noise", "z"])
