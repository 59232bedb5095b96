"""Public studies, read with plain pandas and analysed with the default learners."""

import numpy as np
import pytest

from skpisa.datasets import fetch_actg175

from .helpers import ignore_warnings, model, no_warnings, shared_file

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


@ignore_warnings
def test_nhefs():
    data = pd.read_csv(shared_file("nhefs.csv"))
    with pytest.raises(ValueError, match="63 missing"):
        overall(data[NHEFS.split()], data.wt82_71, data.qsmk)
    data = data.dropna(subset="wt82_71")
    found = overall(data[NHEFS.split()], data.wt82_71, data.qsmk)
    assert found.estimate == pytest.approx(3.44, abs=0.5)


@ignore_warnings
def test_pension():
    data = pd.read_csv(shared_file("pension401k.csv"))
    found = overall(data[PENSION.split()], data.net_tfa, data.e401)
    assert found.estimate == pytest.approx(8200, abs=1500)


@ignore_warnings
def test_acic():
    data = pd.read_csv(shared_file("acic2016_2.csv"))
    found = overall(data.filter(like="x_"), data.y, data.z)
    assert found.estimate == pytest.approx(4.679, abs=0.4)


@no_warnings
def test_school_trial():
    data = pd.read_csv(shared_file("bruhn2016.csv"))
    X = data.drop(columns=["school", "treatment"]).filter(regex="^(?!outcome)")
    arguments = X, data["outcome.test.score"], data.treatment
    clustered, unclustered = overall(*arguments, groups=data.school), overall(*arguments)
    assert clustered.low < 4.33 < clustered.high
    assert 1.8 * unclustered.standard_error < clustered.standard_error < 0.6
