"""Tables as SAS and Stata give them are read as their cleaned copies are."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skpisa import SubgroupRule, SubgroupWarning

from ..helpers import assert_same_interval, ignore_warnings, model, people, shared_file

pd = pytest.importorskip("pandas")
SAS_ZERO = 5.397605346934028e-79
RNG, X, ARM = people(600)
CLEAN = X.assign(
    site=RNG.choice(["north", "south", None], 600),
    doses=RNG.poisson(1, 600).astype(float),
    arm=np.where(ARM, "drug", "placebo"),
    status=RNG.choice(["alive", "dead"], 600, p=[0.2, 0.8]),
    centre=RNG.choice([*"pqrs"], 600),
)
TIME = np.exp(ARM * (CLEAN.site == "north") + RNG.normal(size=600))


def as_sas_gives(table):
    raw = table.assign(doses=table.doses.replace(0, SAS_ZERO))
    for name in ("site", "arm", "status", "centre"):
        raw[name] = [
            text.encode() + b"  " if isinstance(text, str) else b"" for text in table[name]
        ]
    return raw


@pytest.mark.parametrize("learner", [None, SubgroupRule()])
def test_bytes_blanks_and_the_zero_of_sas_change_nothing(learner):
    settings = {"control": "placebo", "horizon": 2, "threshold": "mean", "refit_cv": 2}
    settings["event_of_interest"] = "dead"
    clean, raw = (
        model(learner, **settings).fit(table, TIME, "arm", event="status", strata="centre")
        for table in (CLEAN, as_sas_gives(CLEAN))
    )
    assert_same_interval(raw.confidence_interval(), clean.confidence_interval())
    assert_allclose(clean.predict(as_sas_gives(CLEAN)), raw.predict(CLEAN))


def test_a_censoring_label_that_never_occurs_is_reported():
    fitted = model(
        horizon=2, censored=["alive", "lost"], event_of_interest="dead", refit_cv=None
    )
    with pytest.warns(SubgroupWarning, match="lost"):
        fitted.fit(X, TIME, ARM, event=CLEAN.status)


@ignore_warnings
@pytest.mark.filterwarnings("ignore:The default value of 'encoding'")
def test_the_cdisc_pilot_is_read_raw():
    people, events = (pd.read_sas(shared_file(name)) for name in ("adsl.xpt", "adtte.xpt"))
    raw = people.merge(events[["USUBJID", "AVAL", "CNSR"]], on="USUBJID")

    def cleaned(cell):
        return (cell.decode() or None) if isinstance(cell, bytes) else round(cell, 30)

    clean = raw.apply(lambda column: column.map(cleaned))
    first, second = (
        model(control="Placebo", horizon=100, censored=1, refit_cv=4)
        .fit(
            t[["AGE", "SEX", "RACE", "BMIBL"]], t.AVAL, t.TRT01P, event=t.CNSR, strata=t.SITEGR1
        )
        .confidence_interval(threshold=-np.inf)
        for t in (raw, clean)
    )
    assert_same_interval(first, second)
    assert first.high < 0
