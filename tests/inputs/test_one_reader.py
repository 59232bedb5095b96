"""The outcome, the arms, the costs and the prices are read by the same rules as X."""

from datetime import datetime
from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skpisa import SubgroupPolicy, SubgroupWarning

from ..helpers import codes, ignore_warnings, model, overall, people

pd = pytest.importorskip("pandas")
pytestmark = ignore_warnings
N = 600
RNG, X, ARM = people(N)
AMOUNTS, CHANCE = RNG.integers(500, 1300, N) + 200 * ARM, RNG.random(N)
FORMS = {
    "decimals": lambda v: Decimal(f"{v}.00"),
    "points between thousands": lambda v: f"{v:,}".replace(",", "."),
    "numbers beside text": lambda v: int(v) if v < 1000 else f"{v:,}".replace(",", "."),
    "currency": lambda v: f"${v:,}",
    "padding and a unit": lambda v: f" {v} mg ",
}


def quick(**settings):
    return model("linear", **{"refit_cv": 2, "cv": 2} | settings)


def written(values, form):
    return np.array([*map(FORMS[form], values)], object)


@pytest.mark.parametrize("form", FORMS)
def test_an_outcome_is_read_alike_at_fit_and_in_new_rows(form):
    plain, fitted = (quick().fit(X, y, ARM) for y in (AMOUNTS, written(AMOUNTS, form)))
    assert_allclose([*overall(fitted)], [*overall(plain)])
    high = AMOUNTS >= 1000  # alone, "1.250" would be a decimal
    rows, y = (X[high], AMOUNTS[high], ARM[high]), written(AMOUNTS[high], form)
    assert fitted.score(X[high], y, ARM[high]) == pytest.approx(plain.score(*rows))


@pytest.mark.parametrize("form", FORMS)
def test_costs_and_prices_are_read_alike_in_any_batch(form):
    amounts, high = AMOUNTS[::-1], AMOUNTS[::-1] >= 1000
    y, given = ARM * (1000 + 900 * X.a) + 100 * CHANCE, written(amounts, form)
    found = []
    for values in (amounts, given):
        table = X.assign(fee=values)
        fitted = quick(cost="fee").fit(table, y, ARM)
        policy = SubgroupPolicy.from_estimator(fitted, budget=200, price=values, random_state=0)
        found.append(policy.predict(table[high], values[high]))
    assert_array_equal(*found)
    assert 0 < found[0].mean() < 1


@pytest.mark.parametrize("factor", [100, 0.01])
def test_a_cost_a_price_or_a_column_in_another_unit_is_noticed(factor):
    table, y = X.assign(fee=CHANCE + 0.2, share=100 * CHANCE[::-1]), ARM * X.a + CHANCE
    fitted = quick(cost="fee").fit(table, y, ARM)
    policy = SubgroupPolicy.from_estimator(fitted, budget=0.1, price=table.fee)
    assert not codes(lambda: policy.predict(table, table.fee))
    for name in ("fee", "share", "price"):
        changed = table.assign(price=table.fee)
        changed[name] *= factor
        with pytest.warns(SubgroupWarning, match=f"'{name}'.*unit"):
            policy.predict(changed, changed.price)


@pytest.mark.parametrize("cell", ["<5", "5+", "none", "many", "3 kg", "2020-01-05", "0.45"])
def test_an_outcome_that_could_be_misread_is_refused(cell):
    y = np.where(CHANCE < 0.3, cell, [f"{amount % 90 + 5}%" for amount in AMOUNTS])
    with pytest.raises(ValueError, match=r"y \(the outcome\).*Convert"):
        quick(missing_outcomes="at_random").fit(X, y, ARM)
    with pytest.raises(ValueError, match=r"y \(the outcome\).*Convert"):
        quick(missing_outcomes="at_random").fit(X, AMOUNTS, ARM).score(X, y, ARM)


@pytest.mark.parametrize(("first", "then"), [("{} kg", "{} lb"), ("${}", "€{}")])
def test_text_in_another_unit_than_at_fit_is_named(first, then):
    old, new = ([*map(form.format, AMOUNTS)] for form in (first, then))
    fitted = quick().fit(X.assign(size=old[::-1]), old, ARM)
    with pytest.warns(SubgroupWarning, match="outcome.*as if in"):
        fitted.score(X.assign(size=old), new, ARM)
    with pytest.warns(SubgroupWarning, match="'size'.*as if in"):
        fitted.predict(X.assign(size=new))


def test_points_between_thousands_that_fit_did_not_see_draw_a_warning():
    fitted, y = quick().fit(X, AMOUNTS, ARM), written(AMOUNTS, "points between thousands")
    assert codes(lambda: fitted.score(X, y, ARM)) == {"unreadable_column"}


@pytest.mark.parametrize("whole", ["0", "3", "12"])
def test_one_whole_number_does_not_make_fractions_thousands(whole):
    y = [whole, *(f"{3 + u:.3f}" for u in CHANCE[1:])]
    assert quick().fit(X, y, ARM).summary().study["mean"].max() < 4


@pytest.mark.parametrize("forms", [("${}", "¥{}"), ("{} g", "0.{}")])
def test_two_currencies_or_sizes_of_unit_are_refused(forms):
    with pytest.raises(ValueError, match="mixes"):
        quick().fit(X, [forms[k % 2].format(v) for k, v in enumerate(AMOUNTS)], ARM)


DATES = pd.Timestamp("2022-01-01") + pd.to_timedelta(RNG.integers(730, size=N), "D")
MIXTURES = {
    "serial numbers": np.where(CHANCE < 0.3, 44562 + AMOUNTS, DATES.to_pydatetime()),
    "swapped": [
        f"{d:%d/%m/%Y}" if d.day > 12 else datetime(d.year, d.day, d.month) for d in DATES
    ],
    "fractions": [f"{v % 90}%" if v % 3 else v % 90 / 100 for v in AMOUNTS],
    None: [f"{d:%d/%m/%Y}" if u < 0.5 else d for d, u in zip(DATES, CHANCE, strict=True)],
    "": [f"{v % 90}%" if v % 3 else v % 90 for v in AMOUNTS],
}


@pytest.mark.parametrize("words", MIXTURES)
def test_a_column_that_mixes_two_encodings_is_named(words):
    table = X.assign(field=pd.Series(MIXTURES[words], dtype=object))
    if not words:
        assert not codes(lambda: quick().fit(table, CHANCE, ARM))
        return
    with pytest.warns(SubgroupWarning, match=f"'field'.*{words}"):
        quick().fit(table, CHANCE, ARM)


def test_an_arm_is_one_arm_however_it_is_written():
    doses = np.array([0, 5, 10])[np.arange(N) % 3]
    cells = [[Decimal(f"{d}.0"), str(d), f"{d} ", float(d)][k % 4] for k, d in enumerate(doses)]
    fitted = quick(control=0, cost={Decimal(10): Decimal("0.1")}).fit(X, CHANCE, cells)
    plain = quick(control=0, cost={10: 0.1}).fit(X, CHANCE, doses)
    assert list(fitted.arms_) == [0, 5, 10]
    assert_allclose(fitted.predict_benefits(X), plain.predict_benefits(X))
    assert plain.score(X, CHANCE, doses.astype(str)) == plain.score(X, CHANCE, doses)

    labels = np.array(["Placebo", "Drug", "Placebo ", "Drug"])[np.arange(N) % 4]
    assert list(quick(control="Placebo").fit(X, CHANCE, labels).arms_) == ["Placebo", "Drug"]
    labels[labels == "Placebo "] = "placebo"
    assert codes(lambda: quick(control="Placebo").fit(X, CHANCE, labels)) == {"like_arms"}


@pytest.mark.parametrize("form", ["decimals", "currency"])
def test_uptake_follows_the_same_rules(form):
    taken = ARM * (AMOUNTS % 4)
    fitted = quick(propensity=0.5).fit(X, taken + CHANCE, ARM)
    given, plain = (
        fitted.complier_effect(X, values, threshold=-np.inf)
        for values in (written(taken, form), taken)
    )
    assert_allclose([*given], [*plain])


def test_new_kinds_of_text_are_read_as_text():
    arrow, sites = (
        pytest.importorskip("pyarrow", minversion="18"),
        np.array([*"pqr"])[AMOUNTS % 3],
    )
    y = ARM * (sites == "p") + CHANCE
    expected = quick().fit(X.assign(site=sites), y, ARM).predicted_effects_
    table = arrow.table({**X, "site": arrow.array(sites.tolist(), arrow.string_view())})
    assert_allclose(quick().fit(table, y, ARM).predicted_effects_, expected)
    pytest.importorskip("numpy", minversion="2")
    with pytest.raises(ValueError, match="blank"):
        quick().fit(X, y, ARM, groups=np.where(ARM, sites, "").astype(np.dtypes.StringDType()))
