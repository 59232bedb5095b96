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
@pytest.mark.parametrize(("number", "truth"), [(1, 2.128), (2, 4.679)])
def test_acic(number, truth):
    data = pd.read_csv(shared_file(f"acic2016_{number}.csv"))
    found = overall(data.filter(like="x_"), data.y, data.z)
    assert found.estimate == pytest.approx(truth, abs=0.4)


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
