"""A shipped policy in a service: any container, any batch, any spelling, and a broken feed."""

import pickle
import subprocess
import sys
from decimal import Decimal
from functools import cache, partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder
from sklearn.tree import DecisionTreeRegressor

from skpisa import SubgroupPolicy, SubgroupRule, SubgroupWarning
from skpisa._inputs._records import Records

from ..helpers import codes, expecting, model, no_warnings

pd = pytest.importorskip("pandas")
pytestmark = no_warnings
N = 1500


def customers(n, seed):
    """Return a table with a column of every kind."""
    rng = np.random.default_rng(seed)
    days = pd.Timestamp("2021-01-01") + pd.to_timedelta(rng.integers(0, 900, n), "D")
    return pd.DataFrame(
        {
            "id": [f"user{seed}-{k}@example.com" for k in range(n)],
            "tier": rng.choice(["bronze", "gold", "silver", None], n),
            "code": pd.Categorical(rng.choice([1, 2, 10], n), [10, 1, 2]),
            "member": rng.random(n) < 0.4,
            "basket": np.where(rng.random(n) < 0.1, np.nan, rng.lognormal(3, 0.5, n)),
            "score": rng.normal(size=n).round(1).astype("float32"),
            "visits": pd.array(np.where(rng.random(n) < 0.1, None, rng.poisson(3, n)), "Int64"),
            "refund": rng.exponential(size=n) * (rng.random(n) < 0.015),
            "joined": days,
            "seen": days.tz_localize("Asia/Tokyo"),
            "born": (days - pd.Timedelta(days=9000)).strftime("%d/%m/%Y"),
            "spend": [f"{value:.2f}".replace(".", ",") for value in rng.uniform(1, 90, n)],
            "paid": [Decimal(f"{value:.2f}") for value in rng.uniform(1, 90, n)],
        }
    )


X, NEW = customers(N, 0), customers(400, 1)
RNG = np.random.default_rng(2)
ARM = RNG.integers(3, size=N)
EFFECT = (X.tier == "gold") + (X.code == 2) * (X.score > 0) + (X.joined.dt.year == 2021) - 0.5
Y = (ARM == 1) * EFFECT + (ARM == 2) * X.member + X.score + RNG.normal(size=N) / 2


def encoded(learner):
    labels = OneHotEncoder(handle_unknown="ignore"), ["tier", "code", "member"]
    return make_pipeline(make_column_transformer(labels, ("passthrough", ["score"])), learner)


PLAIN = ["tier", "code", "member", "score"]
LEARNERS = {
    "default": {},
    "default, 0/1": {},
    "default, each arm": {"strategy": "t"},
    "default, few kinds": {"effect_features": ["tier", "member"]},
    "linear": {"estimator": "linear"},
    "rule": {"estimator": SubgroupRule()},
    "tree": {
        "estimator": encoded(DecisionTreeRegressor(max_depth=2)),
        "effect_features": PLAIN,
    },
    "ridge": {"estimator": encoded(Ridge()), "effect_features": PLAIN},
    "boosting": {
        "estimator": HistGradientBoostingRegressor(max_iter=5, max_depth=2),
        "effect_features": ["code", "member", "basket", "visits"],
    },
}
CUTS = {
    "threshold": {"threshold": 0.4},
    "quantile": {"quantile": 0.7},
    "budget": {"budget": 0.15},
    "prices by arm": {"budget": 0.4, "price": {1: 2.0, 2: 0.5}},
}


@cache
def fitted(learner):
    estimator = model(cv=2, refit_cv=2, **LEARNERS[learner])
    return estimator.fit(X, Y > 0 if "0/1" in learner else Y, ARM)


@cache
def shipped(learner, cut):
    return SubgroupPolicy.from_estimator(fitted(learner), **CUTS[cut], random_state=0)


@pytest.mark.parametrize("cut", CUTS)
@pytest.mark.parametrize("learner", LEARNERS)
def test_a_rows_arm_is_the_same_alone_in_any_batch_and_in_any_order(learner, cut):
    policy, rng = shipped(learner, cut), np.random.default_rng(0)
    for key in (None, "id"):
        arms = policy.predict(NEW, key=key)
        assert len(set(arms)) > 1 or cut == "threshold"
        for size in (1, 1, 1, 1, 2, 3, 15, 60, 400):
            rows = rng.permutation(len(NEW))[:size]
            assert_array_equal(policy.predict(NEW.iloc[rows], key=key), arms[rows])
        records = NEW[:12].to_dict("records")
        assert_array_equal(policy.predict(records, key=key), arms[:12])
        assert_array_equal([policy.predict(one, key=key)[0] for one in records], arms[:12])


@pytest.mark.parametrize("learner", LEARNERS)
def test_what_is_shipped_predicts_what_the_model_does(learner):
    predictor, rows = shipped(learner, "quantile")._policy.predictor, Records(NEW)
    benefits, _ = predictor.benefits_of(rows, predictor.locate(rows))
    assert_allclose(benefits.T, fitted(learner).predict_benefits(NEW), atol=1e-12)
    assert predictor.takes_readings == learner.startswith(("default", "linear"))
    assert_allclose(fitted(learner).predict(X), fitted(learner).predicted_effects_, atol=1e-12)
    for table in (X, NEW):
        expected = fitted(learner).predict_arm(table, quantile=0.7)
        assert_array_equal(shipped(learner, "quantile").predict(table), expected)


def test_another_process_gives_the_same_arms(tmp_path):
    policies = [shipped(learner, "budget") for learner in LEARNERS]
    (tmp_path / "in").write_bytes(pickle.dumps((policies, NEW)))
    code = (
        "import pickle; policies, X = pickle.load(open('in', 'rb'));"
        "arms = [[p.predict(X, key=key) for key in (None, 'id')] for p in policies];"
        "pickle.dump(arms, open('out', 'wb'))"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    expected = [[p.predict(NEW, key=key) for key in (None, "id")] for p in policies]
    assert_array_equal(pickle.loads((tmp_path / "out").read_bytes()), expected)


def in_library(name):
    def convert(table):
        table = table.astype({"code": int} if "code" in table else {})
        arrow = pytest.importorskip("pyarrow").Table.from_pandas(table)
        return arrow if name == "pyarrow" else pytest.importorskip(name).from_arrow(arrow)

    return convert


@pytest.mark.parametrize("learner", ["default", "rule", "tree", "boosting"])
@pytest.mark.parametrize(
    "convert",
    [
        lambda table: table[table.columns[::-1]].assign(note="x", treatment=0),
        lambda table: table.to_dict("list"),
        lambda table: dict(table.items()),
        lambda table: table.to_dict("records"),
        lambda table: table.to_numpy(object),
        in_library("polars"),
        in_library("pyarrow"),
    ],
    ids=["among others", "lists", "series", "records", "array", "polars", "pyarrow"],
)
def test_it_needs_only_its_own_columns_in_any_container(learner, convert):
    policy = shipped(learner, "prices by arm")
    own = NEW[policy.feature_names_in_]
    assert "id" not in own
    assert_array_equal(
        policy.predict(convert(own), key=NEW.id.tolist()), policy.predict(NEW, key="id")
    )


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
@pytest.mark.parametrize("learner", [SubgroupRule(), encoded(Ridge())], ids=["rule", "ridge"])
def test_a_learner_gets_records_in_the_library_that_it_was_fitted_on(library, learner):
    if library == "pyarrow" and not isinstance(learner, SubgroupRule):
        learner = make_pipeline(FunctionTransformer(lambda t: t.to_pandas()), learner)
    table, new = (in_library(library)(rows[[*PLAIN, "seen"]]) for rows in (X, NEW))
    estimator = model(learner, refit_cv=None).fit(table, Y, ARM)
    found = SubgroupPolicy.from_estimator(estimator, quantile=0.7).predict(
        NEW.to_dict("records")
    )
    assert_array_equal(found, estimator.predict_arm(new, quantile=0.7))


def test_a_pipeline_takes_records_and_draws_from_the_raw_row():
    steps = make_column_transformer((OneHotEncoder(), ["member"]))
    pipeline = make_pipeline(steps, model("linear", refit_cv=2))
    pipeline.fit(X[["id", "member"]], np.c_[Y, ARM == 2])
    with pytest.warns(SubgroupWarning, match="key"):
        policy = SubgroupPolicy.from_estimator(pipeline, budget=0.15, random_state=0)
    assert [*policy.feature_names_in_] == ["id", "member"]
    alone = [policy.predict(record)[0] for record in NEW[:150].to_dict("records")]
    assert_array_equal(alone, policy.predict(NEW)[:150])
    assert np.mean(alone) == pytest.approx(0.15, abs=0.08)


def test_a_pipeline_does_not_need_the_arm_of_new_people():
    steps = make_column_transformer(
        (OneHotEncoder(sparse_output=False), ["member"]), remainder="passthrough"
    ).set_output(transform="pandas")
    pipeline = make_pipeline(steps, model(treatment_column="remainder__sent", refit_cv=2))
    pipeline.fit(X[["member", "score"]].assign(sent=ARM == 2), Y)
    policy, new = (
        SubgroupPolicy.from_estimator(pipeline, quantile=0.7),
        NEW[["member", "score"]],
    )
    assert [*policy.feature_names_in_] == ["member", "score"]
    expected = policy.predict(new.assign(sent=True))
    for rows in (new, new.assign(sent=None), new.to_dict("records"), new.to_dict("list")):
        assert_array_equal(policy.predict(rows), expected)


def test_arrays_and_sparse_matrices_go_by_position():
    table = np.random.default_rng(0).poisson(0.5, (N, 4)) + 0.0
    for at_fit in (table, sparse.csr_matrix(table)):
        estimator = model(refit_cv=None).fit(at_fit, table[:, 0] * (ARM > 0) + Y / 9, ARM > 0)
        policy = SubgroupPolicy.from_estimator(estimator, quantile=0.7)
        for rows in (table, sparse.csr_matrix(table), table.tolist()):
            assert_array_equal(
                policy.predict(rows), estimator.predict_arm(at_fit, quantile=0.7)
            )
        assert not hasattr(policy, "feature_names_in_")
        with pytest.raises(ValueError, match="expecting the 4 features"):
            policy.predict(table[:, :3])
        with pytest.raises(ValueError, match="no column names"):
            policy.predict({"a": 1})


@pytest.mark.parametrize("learner", ["default", "rule", "tree", "boosting"])
def test_values_in_another_type_or_spelling_are_read_alike(learner):
    respelled = NEW.assign(
        tier=NEW.tier.str.upper().str.ljust(9),
        code=NEW.code.astype("float32"),
        member=1 * NEW.member,
        basket=[None if np.isnan(value) else repr(value) for value in NEW.basket],
        joined=NEW.joined.dt.strftime("%Y-%m-%d"),
        paid=NEW.paid.astype(float),
    )
    other = NEW.assign(code=pd.Categorical([f"{code:02}" for code in NEW.code]))
    for rows in (
        respelled,
        other,
        NEW.assign(code=NEW.code.cat.reorder_categories([1, 2, 10])),
    ):
        assert_allclose(fitted(learner).predict(rows), fitted(learner).predict(NEW))
        policy = shipped(learner, "budget")
        assert_array_equal(policy.predict(rows, key="id"), policy.predict(NEW, key="id"))


def test_labels_that_fit_told_apart_stay_apart():
    labels = np.random.default_rng(0).choice(["a", "A", "b", "B ", "1.0", "1.00"], N)
    labels[labels == "B "] = ["B "] * 3 + ["b"] * (np.sum(labels == "B ") - 3)
    table = pd.DataFrame({"grade": labels})
    y = (ARM > 0) * np.isin(labels, ["a", "b", "1.0"]) + Y / 9
    estimator = model(refit_cv=None).fit(table, y, ARM > 0)
    assert_array_equal(estimator.predict(table), estimator.predicted_effects_)
    arms = SubgroupPolicy.from_estimator(estimator, threshold=0.75).predict(table)
    assert_array_equal(arms, np.isin(labels, ["a", "b", "1.0"]))


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("member", np.nan),
        ("tier", None),
        ("tier", "platinum"),
        ("code", 77),
        ("member", NEW.member + 1),
        ("basket", 1000 * NEW.basket),
        ("visits", NEW.visits + 500),
        ("paid", [1000 * value for value in NEW.paid]),
        ("joined", NEW.joined + pd.Timedelta(days=5000)),
        ("spend", "5000,5"),
    ],
)
def test_a_broken_feed_is_noticed_and_one_odd_row_is_not(column, values):
    policy, broken = shipped("default", "quantile"), NEW.assign(**{column: values})
    with pytest.warns(SubgroupWarning, match=rf"'{column}'.*\[new_rows_differ\]"):
        policy.predict(broken)
    assert not codes(lambda: policy.predict(broken[:1]))
    assert not codes(
        lambda: policy.predict([*broken[:1].to_dict("records"), *NEW.to_dict("records")])
    )


@pytest.mark.parametrize(
    ("column", "value"),
    [("joined", "02/11/2022"), ("joined", 44562), ("born", "12/30/1999"), ("basket", "1,234")],
)
def test_a_value_that_may_be_misread_is_named_even_alone(column, value):
    with pytest.warns(SubgroupWarning, match=rf"'{column}'.*\[unreadable_column\]"):
        shipped("default", "quantile").predict(NEW[:1].assign(**{column: value}))


def test_a_key_keeps_a_customers_arm_and_the_budget():
    policy, many = shipped("default, few kinds", "budget"), customers(6000, 3)
    keys = np.arange(6000) + 2**60
    arms = policy.predict(many, key=keys)
    assert np.mean(arms > 0) == pytest.approx(0.15, abs=0.02)
    next_day = many.assign(basket=many.basket + 1)
    assert np.any(policy.predict(next_day) != policy.predict(many))
    for written in ("{}", "{}.0", " {} "):
        assert_array_equal(policy.predict(next_day, key=[*map(written.format, keys)]), arms)
    records = many[["tier", "member"]][:40].to_dict("records")
    alone = [policy.predict(one, key=int(k))[0] for one, k in zip(records, keys, strict=False)]
    assert_array_equal(alone, arms[:40])
    with pytest.warns(SubgroupWarning, match=r"lacks columns.*key.*\[tied_rows\]"):
        policy.predict(many[policy.feature_names_in_])


def test_keys_that_would_give_everyone_one_draw_are_noticed():
    policy, record = shipped("default, few kinds", "budget"), NEW.iloc[0].to_dict()
    assert codes(lambda: policy.predict(record, key="ID")) == {"tied_rows"}
    with pytest.warns(SubgroupWarning, match=r"the same key.*\[tied_rows\]"):
        policy.predict(X, key=["unknown"] * N)
    for key in ("id", ["ID"], "C-17", "kim@example.com", 17):
        assert not codes(partial(policy.predict, record, key=key))


def test_equal_rows_are_split_within_a_batch_and_making_the_policy_says_so():
    table = X[["member"]]
    estimator = model(refit_cv=2).fit(table, Y, ARM == 2)
    with pytest.warns(SubgroupWarning, match=r"as key.*\[tied_rows\]"):
        policy = SubgroupPolicy.from_estimator(estimator, budget=0.15, random_state=0)
    assert policy.predict(table).mean() == pytest.approx(0.15, abs=0.03)


@pytest.mark.parametrize(
    ("rows", "key", "message"),
    [
        (NEW.drop(columns="tier"), None, r"lacks the columns \['tier'\]"),
        (pd.concat([NEW, NEW.tier], axis=1), None, "several columns 'tier'"),
        ([{"tier": "gold", "member": True}, {"tier": "gold"}], None, "lack the field 'member'"),
        ({"tier": ["gold"], "member": [True, False]}, None, "differ in length"),
        ({"tier": ["gold", "silver"], "member": True}, None, "'tier' holds several values"),
        (NEW, "customer", "no column of X"),
        (NEW, [1, 2], "key has 2 rows"),
        (NEW, NEW.tier, "key has .* missing"),
        (NEW, NEW.id[::-1], "indexes of X and key"),
    ],
)
def test_bad_rows_and_keys_are_refused(rows, key, message):
    with pytest.raises(ValueError, match=message):
        shipped("default, few kinds", "budget").predict(rows, key=key)


def test_an_infinite_value_is_refused_and_no_rows_get_no_arms():
    policy = shipped("default", "budget")
    with pytest.raises(ValueError, match="infinite values, the first in column 'basket'"):
        policy.predict(NEW.assign(basket=np.inf)[:2])
    assert len(policy.predict(NEW[:0])) == len(policy.predict([])) == 0


@expecting("hidden_clusters|undeclared_strata")
@pytest.mark.parametrize("learner", [None, "linear", SubgroupRule()])
@pytest.mark.parametrize("as_category", [False, True])
def test_it_holds_no_address_and_no_ones_value(learner, as_category):
    rng = np.random.default_rng(0)
    # Most customers come once or twice, and one comes 30 times.
    email = pd.Series([f"user{k}@example.com" for k in [0] * 30 + [*rng.integers(0, 900, 570)]])
    table = pd.DataFrame(
        {"email": email.astype("category") if as_category else email, "pay": rng.random(600)}
    )
    estimator = model(learner, refit_cv=2).fit(
        table[:], table.pay * (ARM[:600] > 0), ARM[:600] > 0
    )
    policy = SubgroupPolicy.from_estimator(estimator, budget=0.3)
    stored = pickle.dumps(policy)
    assert [*policy.feature_names_in_] == ["pay"]
    assert b"@example.com" not in stored
    for order in "<>":
        assert not any(np.array(pay, f"{order}f8").tobytes() in stored for pay in table.pay)


def test_a_users_learner_that_may_hold_addresses_says_so():
    learner = make_pipeline(OneHotEncoder(handle_unknown="ignore"), Ridge())
    estimator = model(learner, effect_features=["id", "tier"], refit_cv=None).fit(X, Y, ARM)
    with pytest.warns(SubgroupWarning, match=r"\['id'\].*\[rare_labels\]"):
        SubgroupPolicy.from_estimator(estimator)


def test_dask_scores_a_table_partition_by_partition(tmp_path):
    dd, policy = pytest.importorskip("dask.dataframe"), shipped("default, few kinds", "budget")
    dd.from_pandas(NEW[["id", "tier", "member"]], npartitions=4).to_parquet(tmp_path)
    table = dd.read_parquet(tmp_path)
    table = table[table.id.isin([*NEW.id[100:]])]  # which leaves one partition empty

    def arms_of(part):
        return pd.Series(policy.predict(part, key="id"), part.index)

    arms = table.map_partitions(arms_of, meta=("arm", int)).compute()
    assert_array_equal(arms, policy.predict(NEW, key="id")[100:])
