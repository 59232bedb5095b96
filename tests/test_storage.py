"""What users pickle opens whole, in this release and from earlier ones."""

import gzip
import io
import json
import pickle
import subprocess
import sys

import joblib
import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.base import clone

from skpisa import SubgroupPolicy, SubgroupWarning

from .helpers import ROOT, assert_same_interval, ignore_warnings, model, people, simulate
from .stored import make, more, populations, studies

pd = pytest.importorskip("pandas")
STORED = ROOT / "tests" / "stored"
FILES = sorted(STORED.glob("format-*-cases.pickle.gz"))
CASES = make.cases()

pytestmark = [
    ignore_warnings,
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
]
needs_numpy_2 = pytest.mark.skipif(np.__version__ < "2", reason="written with NumPy 2")


class UnopenedTree:
    def __init__(self, *arguments):
        pass


def open_stored(path):
    """Under another scikit-learn its trees may not open, but all that is ours still must."""

    class WithoutTrees(pickle.Unpickler):
        def find_class(self, module, name):
            is_tree = module == "sklearn.tree._tree"
            return UnopenedTree if is_tree else super().find_class(module, name)

    content = gzip.decompress(path.read_bytes())
    stored = WithoutTrees(io.BytesIO(content)).load()
    return pickle.loads(content) if stored["sklearn"] == sklearn.__version__ else stored


def our_names_in(value):
    names = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(f"{module}.{name}")
            return super().find_class(module, name)

    Recorder(io.BytesIO(pickle.dumps(value))).load()
    return {name for name in names if name.startswith("skpisa")}


def assert_same_answers(found, expected):
    for interval, stored in zip(found["intervals"], expected["intervals"], strict=True):
        assert (interval is None) == (stored is None)
        if stored is not None:
            assert_same_interval(interval, stored)
            assert_allclose(interval.pvalue, stored.pvalue, rtol=1e-6)
    assert_allclose(found["summary"].effects, expected["summary"].effects, 1e-6, 1e-9)
    assert_same_predictions(found, expected)


def assert_keeps_its_arms(policy, X, price, arms):
    """Let only a tie change, in a table with text: 0.5.0 drew those by the batch's labels."""
    is_changed = policy.predict(X, price) != arms
    if is_changed.any():
        assert isinstance(X, pd.DataFrame)
        assert len(X.select_dtypes(["object", "string"]).columns)
        keys = np.arange(100 * len(X)).reshape(100, -1)
        drawn = np.array([policy.predict(X, price, key=key) for key in keys])
        assert (drawn == arms).any(axis=0)[is_changed].all()


def assert_same_predictions(found, expected):
    for name in {"predictions", "score"} & expected.keys():
        assert_allclose(found[name], expected[name], rtol=1e-9, atol=1e-12)


def assert_same_subgroup(interval, stored):
    """A stored model keeps its subgroups and scores, and answers with today's formulas."""
    for name in ("threshold", "n_subgroup", "naive_estimate"):
        assert_allclose(getattr(interval, name), getattr(stored, name), 1e-6, 1e-9)
    if "confirmatory" in str(interval):  # it now allows for small samples
        assert_allclose([*interval], [*stored], atol=0.1 * stored.standard_error)
    elif stored.method in ("naive", "split"):
        assert_allclose([*interval], [*stored], 1e-6, 1e-9)
    elif stored.method == "debiased" and stored.scale == "difference":
        limits = np.array([[*interval], [*stored]])
        distances = np.ptp(np.where(np.isfinite(limits), limits, np.nan), axis=0)
        assert not np.any(distances > 1.5 * stored.standard_error)


def assert_same_subgroups(found, expected):
    for interval, stored in zip(found["intervals"], expected["intervals"], strict=True):
        assert (interval is None) == (stored is None)
        if stored is not None:
            assert_same_subgroup(interval, stored)
    kept = ["n", "n_treated", "n_control", "naive_estimate"]
    assert_allclose(
        found["summary"].effects[kept], expected["summary"].effects[kept], 1e-6, 1e-9
    )
    assert_same_predictions(found, expected)


@pytest.mark.parametrize("case", CASES)
def test_a_round_trip_names_no_module_that_may_move(case):
    parameters, data, keywords = CASES[case]
    fitted = model(cv=2, **parameters).fit(*data, **keywords)
    expected = make.answers(fitted, data)
    copy, copied = pickle.loads(pickle.dumps([fitted, expected]))
    assert_same_answers(make.answers(copy, data), expected)
    assert repr(copied) == repr(expected)
    assert our_names_in(fitted) == {"skpisa._storage.restore"}
    assert our_names_in(expected) == {"skpisa._storage.restore"}


def test_the_readers_of_costs_and_prices_name_no_module_that_may_move():
    rng, table, arm = people(400)
    table["fee"] = [f"${fee:.2f}" for fee in rng.random(400)]
    fitted = model("linear", cost="fee", refit_cv=2).fit(table, arm * table.a + table.b**3, arm)
    policy = SubgroupPolicy.from_estimator(fitted, budget=0.1, price=table.fee)
    assert our_names_in([fitted, policy]) == {"skpisa._storage.restore"}
    copy = pickle.loads(pickle.dumps(policy))
    assert (copy.predict(table, table.fee) == policy.predict(table, table.fee)).all()


def test_several_arms_competing_risks_and_further_studies_make_a_round_trip():
    (X, y, _), rows = simulate(), np.arange(600)
    fitted = model(horizon=1, survival_target="time_lost", event_of_interest=2, cost={1: 0.1})
    fitted.fit(X, np.exp(y), rows % 3, event=rows // 3 % 3)
    new = X[::-1], np.exp(y), rows % 3
    for found in (
        fitted,
        fitted.other_outcome(X, y),
        fitted.evaluate(*new, event=rows // 3 % 3),
    ):
        summary = found.summary(X)
        copy, copied = pickle.loads(pickle.dumps([found, summary]))
        assert str(copy.summary(X)) == str(copied) == str(summary)
        assert our_names_in([found, summary]) == {"skpisa._storage.restore"}


def test_joblib_stores_it_too(tmp_path):
    fitted = model().fit(*simulate())
    joblib.dump(fitted, tmp_path / "model")
    opened = joblib.load(tmp_path / "model", mmap_mode="r")
    assert opened.confidence_interval() == fitted.confidence_interval()


def test_a_newer_format_is_refused():
    fitted = model().fit(*simulate())
    fitted._format_version_ += 1
    with pytest.raises(ValueError, match="Upgrade skpisa"):
        pickle.loads(pickle.dumps(fitted))


def assert_fitted_arrays_are_harmless(fitted, X):
    before = fitted.confidence_interval(), repr(fitted.summary(X))
    for array in (fitted.predicted_effects_, fitted.pseudo_outcomes_, fitted.propensities_):
        array.sort()
    assert (fitted.confidence_interval(), repr(fitted.summary(X))) == before


@pytest.mark.parametrize("given", [False, True])
def test_fitted_arrays_are_no_way_to_change_an_interval(given):
    X, y, arm = simulate()
    fitted = model().fit(X, y, arm, predicted_effects=X[:, 0] if given else None)
    assert_fitted_arrays_are_harmless(fitted, X)


@needs_numpy_2
@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_each_released_format_gives_its_answers(path):
    stored = open_stored(path)
    for name, case in stored["cases"].items():
        effects = pd.DataFrame(case["effects"])
        assert_allclose(case["summary"].effects[effects.columns], effects)
        assert case["summary"].rule == case["rule"]
        assert "Who is in the subgroup" in case["summary"]._repr_html_()
        assert len(case["intervals"][2].to_frame()) == 2
        assert_same_subgroup(
            case["model"].confidence_interval(quantile=0.5), case["intervals"][0]
        )
        if stored["sklearn"] == sklearn.__version__:
            for fitted in (case["model"], pickle.loads(pickle.dumps(case["model"]))):
                assert_same_subgroups(make.answers(fitted, CASES[name][1]), case)

    X, y, arm = CASES["defaults"][1]
    defaults = stored["cases"]["defaults"]
    assert_allclose(stored["effect model"].predict(X), defaults["predictions"])
    assert stored["display"].interval == defaults["intervals"][2]
    assert isinstance(stored["warning"], SubgroupWarning)
    assert clone(stored["unfitted"]).fit(X, y, arm).confidence_interval().threshold == 0.5
    assert_fitted_arrays_are_harmless(defaults["model"], X)
    if "factors" in stored:
        table = defaults["model"].effects_by({"half": np.arange(make.N) % 2})
        assert_allclose(stored["factors"].to_frame().estimate, table.to_frame().estimate)
        assert "<table" in stored["factors"]._repr_html_()
        test = defaults["model"].heterogeneity_test()
        assert stored["test"].statistic == pytest.approx(test.statistic, abs=0.3)
        assert stored["sizes"].naive == pytest.approx(
            defaults["model"].follow_up_size().naive, abs=2
        )
    assert our_names_in(defaults["model"]) == {"skpisa._storage.restore"}


@needs_numpy_2
@pytest.mark.parametrize(
    "path", sorted(STORED.glob("*-results.pickle.gz")), ids=lambda p: p.name
)
def test_every_stored_result_opens_and_its_model_keeps_its_subgroups(path):
    stored, data = open_stored(path), more.cases()
    for name, case in stored["cases"].items():
        found = more.answers(pickle.loads(pickle.dumps(case["model"])), data[name][1])
        assert_same_subgroups(found, case)
        assert_allclose(
            found["factors"].to_frame().estimate, case["factors"].to_frame().estimate
        )
        if stored["sklearn"] != sklearn.__version__:
            del case["model"]  # its repr shows learners, whose parameters may have changed
        assert all(repr(result) for result in case.values())
        assert "<table" in case["summary"]._repr_html_()
    X, y, _ = data["events"][1]
    assert_allclose(stored["rule"].predict(X), clone(stored["rule"]).fit(X, y).predict(X))
    assert len(stored["forest"].table.to_frame()) == 4


@needs_numpy_2
@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_a_stored_model_answers_the_later_questions(path, tmp_path):
    fitted, (X, y, arm) = open_stored(path)["cases"]["defaults"]["model"], CASES["defaults"][1]
    assert (fitted.predict_arm(X) == fitted.predict_subgroup(X)).all()
    fitted.report(tmp_path / "report.html", X)
    new = X[::-1] + 0.1, y, arm
    expected = model(cv=2).fit(*new, predicted_effects=fitted.predict(new[0]))
    found = fitted.evaluate(*new).confidence_interval()
    assert found.n_subgroup == expected.confidence_interval().n_subgroup
    assert_allclose([*found], [*expected.confidence_interval(method="naive")], atol=0.3)
    if "format-1" not in path.name:
        doubled = fitted.other_outcome(X, 2 * y).confidence_interval(method="naive")
        assert_allclose(
            [*doubled], 2 * np.array([*fitted.confidence_interval(method="naive")]), atol=0.5
        )


@needs_numpy_2
def test_format_1_opens_before_the_package_is_imported():
    code = (
        "import pickle; stored = pickle.load(open('tests/stored/format-1.pickle', 'rb'));"
        "fitted, interval, _ = stored['fits'][0];"
        "print(fitted.confidence_interval(quantile=0.5).estimate - interval.estimate)"
    )
    printed = subprocess.check_output([sys.executable, "-W", "ignore", "-c", code], cwd=ROOT)
    assert abs(float(printed)) < 1e-9


@needs_numpy_2
def test_format_1_says_what_needs_a_new_fit():
    fitted = open_stored(FILES[0])["cases"]["defaults"]["model"]
    with pytest.warns(SubgroupWarning, match="Fit it again"):
        assert np.isnan(fitted.confidence_interval().mean_treated)
    for call in (
        fitted.heterogeneity_test,
        fitted.follow_up_size,
        fitted.qini,
        lambda: fitted.gain(budget=0.3),
        lambda: fitted.summary(scale="ratio"),
    ):
        with pytest.raises(ValueError, match=r"skpisa 0\.1\.0"):
            call()
    table = fitted.effects_by(np.arange(make.N) % 2).to_frame()
    assert table.estimate[1] == pytest.approx(fitted.pseudo_outcomes_[1::2].mean())


@needs_numpy_2
@pytest.mark.parametrize(
    "path", sorted(STORED.glob("*-studies.pickle.gz")), ids=lambda p: p.name
)
def test_stored_studies_keep_their_numbers_and_answer_the_later_questions(path, tmp_path):
    for case in open_stored(path)["cases"].values():
        effects = pd.DataFrame(case["tables"]["effects"])
        assert_allclose(case["summary"].effects[effects.columns], effects)
        assert_allclose([*case["sizes"]], case["tables"]["sizes"])
        assert all(repr(case[name]) for name in ("interval", "summary", "factors", "sizes"))
        assert case["summary"].decision in ("subgroup", "everybody", "nobody", "undecided")

        fitted, X = pickle.loads(pickle.dumps(case["model"])), case["X"]
        found = studies.answers(fitted, X)
        assert_same_predictions(found, case)
        assert_same_subgroup(found["interval"], case["interval"])
        assert (found["arms"] == case["arms"]).all()
        assert found["summary"].rule == case["summary"].rule
        assert len(fitted.effect_modifiers(X).to_frame()) == X.shape[1]
        fitted.report(tmp_path / "report.html", X)


@needs_numpy_2
def test_an_old_follow_up_size_says_what_it_lacks():
    sizes = open_stored(STORED / "format-3-cases.pickle.gz")["sizes"]
    assert np.isnan(sizes.assured)
    with pytest.raises(ValueError, match="Call follow_up_size"):
        sizes.chance_of_success(100)


@needs_numpy_2
@pytest.mark.parametrize(
    "path", sorted(STORED.glob("*-populations.pickle.gz")), ids=lambda p: p.name
)
def test_stored_populations_costs_and_policies_keep_their_numbers(path):
    stored, X = open_stored(path), populations.table_and_outcomes()[0]
    for case in stored["cases"].values():
        fitted, results = pickle.loads(pickle.dumps([case["model"], case["results"]]))
        assert_allclose(fitted.predict(X), case["predictions"], 1e-9, 1e-12)
        assert_same_subgroup(fitted.confidence_interval(), results["interval"])
        assert results["summary"].decision == case["decision"]
        assert results["sizes"].chance_of_success(500) == pytest.approx(
            case["chance"], nan_ok=True
        )
        pd.testing.assert_frame_equal(
            results["modifiers"].to_frame(), pd.DataFrame(case["modifiers"]), check_names=False
        )
        for result in results.values():
            assert repr(result)
            json.dumps(result.to_dict(), allow_nan=False)
        for answer in (fitted.gain(budget=0.3, against="random"), fitted.qini()):
            assert answer.low <= answer.estimate <= answer.high
        shipped = SubgroupPolicy.from_estimator(fitted).predict(X)
        assert (shipped == fitted.predict_arm(X)).all()
        for policy, arms in case.get("policies", []):
            assert_keeps_its_arms(policy, X, None, arms)
    if "plan" in stored:
        plan, content = stored["plan"]
        assert plan.to_dict() == content


@needs_numpy_2
@pytest.mark.parametrize(
    "path", sorted(STORED.glob("*-policies.pickle.gz")), ids=lambda p: p.name
)
def test_stored_policies_keep_their_cuts_and_stored_gains_their_numbers(path):
    for case in open_stored(path)["cases"].values():
        case, new_rows = pickle.loads(pickle.dumps(case)), case["new rows"]
        assert_allclose(case["model"].predict(new_rows), case["predictions"], 1e-9, 1e-12)
        for policy, price, arms in case["policies"]:
            assert_keeps_its_arms(policy, new_rows, price, arms)
        for gain, numbers in case["gains"]:
            assert_allclose([gain.estimate, *gain], numbers)
            assert repr(gain)
