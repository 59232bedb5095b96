"""Public studies, read with plain pandas and analysed with the default learners."""

import warnings

import numpy as np
import pytest
from scipy import sparse

from skpisa import SubgroupWarning
from skpisa.datasets import fetch_actg175

from .helpers import assert_same_interval, model, no_warnings, shared_file

pd = pytest.importorskip("pandas")

NHEFS = "sex race age education smokeintensity smokeyrs exercise active wt71"
PENSION = "age inc fsize educ db marr twoearn pira hown"


def overall(X, y, treatment, **arguments):
    return model().fit(X, y, treatment, **arguments).confidence_interval(threshold=-np.inf)


@no_warnings
def test_actg175():
    trial = fetch_actg175(path=shared_file("ACTG175.txt"), as_frame=True)
    found = overall(trial.data, trial.target, trial.treatment, propensity=0.5)
    assert found.estimate == pytest.approx(31.13, abs=5)
    assert 8 < found.standard_error < 9.2


@no_warnings
def test_nhefs():
    data = pd.read_csv(shared_file("nhefs.csv"))
    with pytest.raises(ValueError, match="63 missing"):
        overall(data[NHEFS.split()], data.wt82_71, data.qsmk)
    data = data.dropna(subset="wt82_71")
    found = overall(data[NHEFS.split()], data.wt82_71, data.qsmk)
    assert found.estimate == pytest.approx(3.44, abs=0.5)


@no_warnings
def test_pension_dense_and_sparse():
    data = pd.read_csv(shared_file("pension401k.csv"))
    X = data[PENSION.split()]
    found = overall(X, data.net_tfa, data.e401)
    assert found.estimate == pytest.approx(8200, abs=1500)
    assert_same_interval(overall(sparse.csr_matrix(X), data.net_tfa, data.e401), found)


@no_warnings
def test_acic_2():
    data = pd.read_csv(shared_file("acic2016_2.csv"))
    found = overall(data.filter(like="x_"), data.y, data.z)
    assert found.estimate == pytest.approx(4.679, abs=0.4)


@no_warnings
def test_acic_1_never_treats_half_of_its_people_so_only_the_treated_are_safe():
    data = pd.read_csv(shared_file("acic2016_1.csv"))
    X, effects = data.filter(like="x_"), data.mu1 - data.mu0
    with pytest.warns(SubgroupWarning, match='population="treated"'):
        assert overall(X, data.y, data.z).estimate == pytest.approx(2.128, abs=0.4)
    found = (
        model(population="treated")
        .fit(X, data.y, data.z)
        .confidence_interval(threshold=-np.inf)
    )
    assert found.low < effects[data.z == 1].mean() < found.high


@no_warnings
def test_school_trial():
    data = pd.read_csv(shared_file("bruhn2016.csv"))
    X = data.drop(columns=["school", "treatment"]).filter(regex="^(?!outcome)")
    arguments = X, data["outcome.test.score"], data.treatment
    clustered, unclustered = overall(*arguments, groups=data.school), overall(*arguments)
    with pytest.warns(SubgroupWarning, match="groups='school'"):
        overall(X.assign(school=data.school), *arguments[1:])
    assert clustered.low < 4.33 < clustered.high
    assert 1.8 * unclustered.standard_error < clustered.standard_error < 0.6


def two_arms(name):
    """Return the time, the event and the arm of a published comparison."""
    if name == "ACTG175":
        trial = fetch_actg175(path=shared_file("ACTG175.txt"), arms=(1, 0), outcome="days")
        return trial.target, trial.event, trial.treatment
    data = pd.read_csv(shared_file(f"{name}.csv"))
    if name == "pbc":
        return data.time / 365.25, data.status == 2, data.trt == 1
    if name == "colon":
        data = data[data.rx != "Lev"]
        return data.time, data.status, data.rx != "Obs"
    if name == "gbsg":
        return data.rfstime, data.status, data.hormon
    return data.time, data.status, data.trt == 2


@no_warnings
@pytest.mark.parametrize(
    ("name", "horizon", "difference", "error", "ratio", "survival"),
    [
        ("pbc", 10, -0.137, 0.409, (0.981, 0.878, 1.096), (0.425, 0.458)),
        ("colon", 1826, 111.4, 47.0, (1.083, 1.014, 1.157), (0.634, 0.526)),
        ("gbsg", 1826, 149.4, 48.8, (1.118, 1.042, 1.200), (0.581, 0.437)),
        ("veteran", 365, -6.6, 19.8, (0.945, 0.675, 1.323), (0.110, 0.071)),
        ("ACTG175", 900, 76.5, 12.4, (1.100, 1.066, 1.135), (0.820, 0.650)),
    ],
)
def test_kaplan_meier_references(name, horizon, difference, error, ratio, survival):
    time, event, arm = two_arms(name)
    data = np.zeros((len(time), 1)), time, arm
    fitted = model(horizon=horizon, threshold=-np.inf).fit(*data, event=event)
    found = fitted.confidence_interval()
    assert found.estimate == pytest.approx(difference, abs=0.05 * error)
    assert found.standard_error == pytest.approx(error, rel=0.03)
    found = fitted.confidence_interval(scale="ratio")
    assert (found.estimate, *found) == pytest.approx(ratio, abs=0.02 * (ratio[2] - ratio[1]))
    fitted.set_params(survival_target="probability").fit(*data, event=event)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SubgroupWarning)  # few of the veterans survive
        found = fitted.confidence_interval()
    assert (found.mean_treated, found.mean_control) == pytest.approx(survival, abs=0.01)


@no_warnings
@pytest.mark.parametrize(
    ("name", "outcome", "arm", "scale", "expected"),
    [
        ("indo_rct", "outcome", "rx", "ratio", (0.540, 0.349, 0.836)),
        ("indo_rct", "outcome", "rx", "odds_ratio", (0.494, 0.301, 0.811)),
        ("ist", "ID14", "RXASP", "ratio", (0.959, 0.878, 1.048)),
        ("ist", "ID14", "RXASP", "odds_ratio", (0.955, 0.866, 1.052)),
    ],
)
def test_ratio_references(name, outcome, arm, scale, expected):
    data = pd.read_csv(shared_file(f"{name}.csv"))
    fitted = model(control=data[arm].min()).fit(
        np.zeros((len(data), 1)), data[outcome], data[arm]
    )
    found = fitted.confidence_interval(threshold=-np.inf, scale=scale)
    assert (found.estimate, *found) == pytest.approx(expected, abs=0.005)


def without_covariates(name, outcome, arm, event=None, **options):
    data = pd.read_csv(shared_file(f"{name}.csv"))
    fitted = model(threshold=-np.inf, refit_cv=2, **options)
    event = event(data) if event else None
    return fitted.fit(np.zeros((len(data), 1)), data[outcome], data[arm], event=event).summary()


@no_warnings
def test_hillstrom():
    data = pd.read_csv(shared_file("hillstrom.csv"))
    summary = (
        model(control="No E-Mail").fit(data.iloc[:, :8], data.visit, data.segment).summary()
    )
    assert summary.study["mean"].tolist() == pytest.approx([0.1062, 0.1828, 0.1514], abs=1e-4)
    assert summary.by_arm.estimate.tolist() == pytest.approx([0.0766, 0.0452], abs=0.001)
    assert abs(summary.gains.estimate["best arm"]) < 0.004
    assert "not shown to beat" in summary.verdict


@no_warnings
def test_star():
    data = pd.read_csv(shared_file("star.csv")).dropna(subset="read")
    X = data[["school"]].astype("category")
    found = model(control="regular").fit(X, data.read, data.arm).summary().by_arm
    assert found.estimate.to_dict() == pytest.approx(
        {"small": 6.57, "regular+aide": 1.05}, abs=0.45
    )
    assert found.standard_error.tolist() == pytest.approx([0.89, 0.97], rel=0.1)


def recurrence(data):
    return np.where(data.recur_status == 1, 1, 2 * data.status * (data.time == data.recur_time))


@pytest.mark.filterwarnings("ignore::skpisa.SubgroupWarning")
@pytest.mark.parametrize(
    ("name", "horizon", "target", "cause", "expected"),
    [
        ("byar", 66, "risk", 1, [0.276, 0.352, 0.204, 0.232]),
        ("byar", 66, "time_lost", 1, [11.79, 14.06, 8.13, 8.10]),
        ("byar", 48, "risk", 2, [0.386, np.nan, np.nan, 0.448]),
        ("colon", 2500, "risk", 1, [0.566, 0.558, 0.394]),
    ],
)
def test_aalen_johansen_references(name, horizon, target, cause, expected):
    time, event, control = {
        "byar": ("dtime", lambda data: data.cause, "placebo"),
        "colon": ("recur_time", recurrence, "Obs"),
    }[name]
    options = {"horizon": horizon, "survival_target": target, "event_of_interest": cause}
    summary = without_covariates(name, time, "rx", event, control=control, **options)
    assert np.nanmax(abs(summary.study["mean"] / expected - 1)) < 0.003
    errors = summary.by_arm.estimate - (np.array(expected[1:]) - expected[0])
    assert np.nanmax(abs(errors / summary.by_arm.standard_error)) < 0.1


@no_warnings
def test_missing_outcomes():
    options = {"missing_outcomes": "at_random"}
    summary = without_covariates("esti", "anytest", "group", control="Control", **options)
    assert summary.arms.loc[
        "everyone", ["mean_treated", "mean_control"]
    ].tolist() == pytest.approx([0.477, 0.211], abs=0.002)
    assert (summary.study.missing / summary.study.n).round(2).tolist() == [0.21, 0.11]
    data = pd.read_csv(shared_file("nhefs.csv"))
    fitted = model(threshold=-np.inf, **options).fit(
        data[NHEFS.split()], data.wt82_71, data.qsmk
    )
    found = fitted.confidence_interval()
    assert (found.estimate, *found) == pytest.approx((3.50, 2.47, 4.53), abs=0.35)


def test_rotterdam_has_no_treated_woman_without_nodes():
    data = pd.read_csv(shared_file("rotterdam.csv"))
    with pytest.warns(SubgroupWarning, match="overlap.*'nodes'"):
        model(horizon=1826).fit(
            data[["age", "nodes"]], data.dtime, data.hormon, event=data.death
        )
