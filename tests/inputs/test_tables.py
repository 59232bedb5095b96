"""The tables, arms, weights and clusters that analysts really have."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import LogisticRegression, Ridge

from skpisa import SubgroupWarning

from ..helpers import (
    MustNotRun,
    assert_same_interval,
    expecting,
    ignore_warnings,
    model,
    simulate,
    spy,
)

pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")

X, Y, ARM = simulate(n=300)
NAMES = [f"x{j}" for j in range(10)]
FRAME = pd.DataFrame(X, columns=NAMES)
LABELS = np.where(ARM, "active", "placebo")
CONTAINERS = {
    "list": np.ndarray.tolist,
    "pandas": lambda X: pd.DataFrame(X, columns=NAMES, index=np.arange(len(X))[::-1]),
    "pandas, numbered": pd.DataFrame,
    "polars": lambda X: pl.DataFrame(X, schema=NAMES),
    "csr": sparse.csr_matrix,
    "coo": sparse.coo_array,
}


@pytest.fixture(scope="module")
def expected():
    return model().fit(X, Y, ARM).confidence_interval()


def messy_table():
    rng = np.random.default_rng(0)
    is_missing = rng.random(300) < 0.2
    return pd.DataFrame(
        {
            "income": np.where(is_missing, np.nan, 1e6 * np.exp(X[:, 1])),
            "marker": np.where(X[:, 0] > 0, "positive", "negative"),
            "site": pd.Categorical(np.where(is_missing, None, rng.choice([3, 5, 8], 300))),
            "smoker": pd.array(np.where(is_missing, None, X[:, 2] > 0), dtype="boolean"),
            "visits": pd.array(np.where(is_missing, None, rng.poisson(3, 300)), dtype="Int64"),
            "note": pd.array(np.where(is_missing, None, "seen"), dtype="string"),
            "female": X[:, 3] > 0,
            "enrolled": pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(300), "D"),
            "constant": 0.1,
            "empty": np.nan,
            "remark": pd.Series(["moved away"] + [None] * 299, dtype=object),
            "id": [f"patient {i}" for i in range(300)],
        }
    )


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("strategy", ["dr", "t", "s"])
def test_containers_agree(container, strategy):
    ridge = Ridge(solver="lsqr", tol=1e-12)
    options = {"outcome_estimator": ridge, "propensity": 0.5, "effect_features": [2, 0]}
    plain = model(ridge, strategy=strategy, **options).fit(X, Y, ARM)
    table = CONTAINERS[container](X)
    other = model(ridge, strategy=strategy, **options).fit(table, list(Y), list(ARM))
    assert_allclose(other.predict(table), plain.predicted_effects_, atol=1e-7)
    options = {"threshold": -0.3}
    assert_same_interval(
        other.confidence_interval(**options), plain.confidence_interval(**options)
    )


@pytest.mark.parametrize(
    ("treatment", "control"),
    [
        (ARM.astype(bool), None),
        (ARM.astype(float)[:, None], None),
        (pd.Series(ARM, dtype="Int64"), None),
        (pd.Series(ARM == 1, dtype="boolean"), None),
        (pd.Series(ARM, dtype="category"), None),
        (pd.DataFrame({"arm": ARM}), None),
        (pl.Series(ARM == 1), None),
        (1 - ARM, 1),
        (2 - ARM, 2),
        (LABELS, "placebo"),
        (list(LABELS), "placebo"),
        (pd.Categorical(LABELS), "placebo"),
        (pd.Series(LABELS, dtype="string"), "placebo"),
        (pl.DataFrame({"arm": LABELS}).cast(pl.Categorical), "placebo"),
    ],
)
def test_arm_codings_agree(treatment, control, expected):
    assert model(control=control).fit(X, Y, treatment).confidence_interval() == expected


def test_the_three_ways_to_give_the_treatment_agree(expected):
    fits = [
        model().fit(X, np.c_[Y, ARM]),
        model(control="placebo").fit(X, pd.DataFrame({"y": Y, "arm": LABELS})),
        model(control="placebo").fit(X, list(zip(Y, LABELS, strict=True))),
        model(treatment_column=0).fit(np.c_[ARM, X], Y),
        model(treatment_column="arm", control="placebo").fit(FRAME.assign(arm=LABELS), Y),
        model(treatment_column="arm").fit(pl.DataFrame(np.c_[X, ARM], [*NAMES, "arm"]), Y),
    ]
    for fitted in fits:
        assert_same_interval(fitted.confidence_interval(), expected)
    assert_allclose(fits[3].predict(X), fits[3].predict(np.c_[ARM, X]))


def test_treatment_and_propensity_columns_are_never_features():
    calls = []
    table = FRAME.assign(arm=ARM, chance=np.linspace(0.4, 0.6, 300))[["arm", *NAMES, "chance"]]
    fitted = model(
        outcome_estimator=spy(calls),
        propensity_estimator=MustNotRun(),
        treatment_column="arm",
        propensity="chance",
        effect_features=[1, "x2"],
    ).fit(table, Y)
    assert {tuple(seen.columns) for seen, _, _ in calls} == {tuple(NAMES)}
    assert (list(fitted.feature_names_in_), fitted.n_features_in_) == (NAMES, 10)
    assert_array_equal(fitted.propensities_, table.chance)
    for dropped in ([], ["arm"], ["chance"], ["arm", "chance"], ["x1"]):
        other = table.assign(x1=0.0) if dropped == ["x1"] else table.drop(columns=dropped)
        assert_allclose(fitted.predict(other), fitted.predicted_effects_)
    with pytest.raises(ValueError, match="feature names"):
        fitted.predict(table[NAMES[::-1]])


@expecting("learner_input")
def test_learners_get_slices_of_the_users_own_table():
    calls, table = [], messy_table()
    before = table.copy()
    model(spy(calls), outcome_estimator=spy(calls), propensity_estimator=spy(calls)).fit(
        table, Y, ARM
    )
    assert len(calls) == 5 * 3 + 1 + 48
    for seen, _, _ in calls:
        pd.testing.assert_frame_equal(seen, before.loc[seen.index])
    model(spy(calls), strategy="s", propensity=0.5).fit(table, Y, ARM)
    assert list(calls[-1][0].columns) == [*table.columns, "treatment"]
    pd.testing.assert_frame_equal(table, before)


@pytest.mark.parametrize("library", ["pandas", "polars", "numpy"])
def test_default_learners_take_a_messy_table_and_new_categories(library):
    def convert(table):
        if library == "pandas":
            return table
        plain = table.astype(object).where(table.notna(), None).drop(columns="enrolled")
        return plain.to_numpy() if library == "numpy" else pl.DataFrame(plain.to_dict("list"))

    table = messy_table()
    positive = (table.marker == "positive").to_numpy()
    fitted = model().fit(convert(table), Y + 6 * ARM * positive, ARM)
    assert np.mean(fitted.predict_subgroup(convert(table), threshold=3) == positive) > 0.95
    new = table.assign(marker="unclear", site=pd.Categorical([1] * 300), female=None)
    with pytest.warns(SubgroupWarning, match="new_rows_differ"):
        assert np.isfinite(fitted.predict(convert(new))).all()


def test_text_that_only_a_held_out_row_has():
    table = FRAME.assign(dose=pd.Series(["unknown", *X[1:, 0]], dtype=object))
    assert np.isfinite(model().fit(table, Y, ARM).confidence_interval().low)


def test_a_wide_sparse_table_stays_sparse(monkeypatch):
    rng = np.random.default_rng(0)
    cells = np.ones(3000), (np.arange(3000) // 10, rng.integers(200_000, size=3000))
    table = sparse.hstack([sparse.csr_matrix(X), sparse.csr_matrix(cells)], format="csr")
    to_array = sparse.csr_matrix.toarray

    def guarded(matrix, *arguments, **options):
        assert min(matrix.shape) == 1
        return to_array(matrix, *arguments, **options)

    monkeypatch.setattr(sparse.csr_matrix, "toarray", guarded)
    fitted = model(refit_cv=2, cv=2).fit(table, Y, ARM)
    assert np.isfinite(fitted.confidence_interval(threshold=-np.inf).low)


@pytest.mark.parametrize("name", ["y", "treatment", "sample_weight", "groups", "propensity"])
def test_indexes_must_agree(name):
    arguments = {"y": Y, "treatment": ARM, name: pd.Series(ARM, index=np.arange(300)[::-1])}
    with pytest.raises(ValueError, match=f"indexes of X and {name} disagree in 300"):
        model().fit(FRAME, **arguments)


@pytest.mark.parametrize("dtype", ["Int64", "boolean", "category"])
def test_is_missing_in_nullable_arms_are_counted(dtype):
    arm = pd.Series([None, None, *ARM[2:]], dtype="Int64").astype(dtype)
    with pytest.raises(ValueError, match="treatment has 2 blank or missing"):
        model().fit(X, Y, arm)


@pytest.mark.parametrize("strategy", ["t", "s"])
def test_a_classifier_gives_a_risk_difference(strategy):
    X, y, arm = simulate("binary", 500)
    logistic = LogisticRegression()
    fitted = model(logistic, outcome_estimator=logistic, strategy=strategy).fit(X, y == 1, arm)
    if strategy == "t":
        risks = [logistic.fit(X[arm == a], y[arm == a]).predict_proba(X) for a in (0, 1)]
    else:
        logistic.fit(np.c_[X, arm], y)
        risks = [logistic.predict_proba(np.c_[X, np.full(500, a)]) for a in (0, 1)]
    assert_allclose(fitted.predict(X), (risks[1] - risks[0])[:, 1], atol=1e-9)


@ignore_warnings
def test_an_arm_with_no_events():
    events = (ARM == 1) & (Y > 0.5)
    fitted = model(outcome_estimator=LogisticRegression(), propensity=0.5).fit(X, events, ARM)
    found = fitted.confidence_interval(threshold=-np.inf)
    assert found.estimate == pytest.approx(events[ARM == 1].mean(), abs=0.06)


def test_an_additive_s_learner_gives_one_tied_effect():
    assert len(set(model(Ridge(), strategy="s").fit(X, Y, ARM).predicted_effects_)) == 1


def test_weights_choose_the_population():
    X, y, arm = simulate("strong", 4000)
    weights = np.where(X[:, 0] > 0, 9, 1)
    fitted = model().fit(X, y, arm, sample_weight=weights)
    found = fitted.confidence_interval(0.99, threshold=-np.inf)
    assert 0.4 < found.low < 1.6 * (0.9 * 0.5 - 0.1 * 0.5) < found.high
    top_fifth = fitted.predict_subgroup(X, quantile=0.8)
    assert np.average(top_fifth, weights=weights) == pytest.approx(0.2, abs=0.001)


@ignore_warnings
@pytest.mark.parametrize("randomised", ["clusters", "rows"])
def test_folds_and_subsets_take_whole_clusters(randomised):
    calls, clusters = [], np.random.default_rng(0).integers(40, size=300)
    arm = clusters % 2 if randomised == "clusters" else ARM
    fitted = model(spy(calls), propensity_estimator=spy(calls))
    fitted.fit(np.c_[clusters], Y, arm, groups=clusters)
    subsets = [clusters[fitted._analysis_.evidence.rows_before < m] for m in (50, 100)]
    for seen in [table.ravel() for table, _, _ in calls] + subsets:
        assert len(seen) == np.isin(clusters, seen).sum()


def test_folds_are_stratified_by_arm():
    calls = []
    model(propensity_estimator=spy(calls)).fit(X, Y, np.arange(300) < 50)
    assert [(len(arm), arm.sum()) for _, arm, _ in calls] == [(240, 40)] * 5
