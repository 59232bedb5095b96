"""Outcomes that may mean something else. The message must name the cause."""

import numpy as np
import pytest

from skpisa import SubgroupWarning
from skpisa.datasets import make_trial

from ..helpers import assert_same_interval, model, no_warnings, simulate

pd = pytest.importorskip("pandas")
X, Y, ARM = simulate("weak", 600)
TRIAL = make_trial("survival", 600, random_state=0)
TABLE, TIME, EVENT = pd.DataFrame(X).add_prefix("x"), TRIAL.target, TRIAL.event
SOME = np.arange(600) % 30 == 0


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.where(Y > 0, 1, 2), "two values 1 and 2"),
        (np.sign(Y), "two values -1 and 1"),
        (pd.Series(np.digitize(Y, [-1, 0, 1]), dtype="category"), "4 unordered categories"),
        (np.where(SOME, -999, Y), "y is -999 in 20 rows"),
        (np.where(SOME, 99, Y.round()), "y is 99 in 20 rows"),
        (np.where(SOME, 9, Y > 0), "y is 9 in 20 rows"),
    ],
)
def test_values(y, message):
    with pytest.warns(SubgroupWarning, match=message):
        model(refit_cv=2).fit(X, y, ARM)


@no_warnings
@pytest.mark.parametrize(
    "y",
    [
        (80 + 10 * Y).round().clip(max=99),
        np.random.default_rng(0).poisson(3, 600).clip(max=9),
        pd.Series(pd.Categorical(np.digitize(Y, [-1, 0, 1]), ordered=True)),
        5 * (Y > 0),
    ],
)
def test_sound_values_are_quiet(y):
    assert np.isfinite(model(refit_cv=2).fit(X, y, ARM).confidence_interval().low)


@no_warnings
def test_the_tiny_zeros_of_a_sas_transport_file_are_zeros():
    flags = Y > 0, ARM
    tiny = model().fit(X, *(np.where(flag, 1, 2.0**-260) for flag in flags))
    found, expected = (
        m.confidence_interval(scale="odds_ratio") for m in (tiny, model().fit(X, *flags))
    )
    assert_same_interval(found, expected)


@pytest.mark.parametrize("name", ["CNSR", "is_censored"])
def test_a_flag_named_for_censoring(name):
    with pytest.warns(SubgroupWarning, match=f"'{name}'.* named for censoring"):
        model(horizon=4, refit_cv=2).fit(TABLE, TIME, ARM, event=pd.Series(~EVENT, name=name))


def test_survivors_flagged_as_events():
    fitted = model(horizon=3, survival_target="probability", refit_cv=2)
    with pytest.warns(SubgroupWarning, match="If they are the survivors"):
        fitted.fit(X, TIME.clip(max=3), ARM, event=EVENT | (TIME >= 3))


def test_a_row_for_each_period():
    person, period = np.nonzero(np.ceil(TIME)[:, None] > np.arange(6))
    stop = np.minimum(period + 1, TIME[person])
    event = EVENT[person] & (stop == TIME[person])
    with pytest.warns(SubgroupWarning, match="one row a person"):
        model(horizon=4, refit_cv=2).fit(
            X[person], stop, ARM[person], event=event, groups=person
        )


def test_censored_rows_without_a_time():
    with pytest.raises(ValueError, match="A censored row needs a time too"):
        model(horizon=4).fit(X, np.where(EVENT, TIME, np.nan), ARM, event=EVENT)


def test_columns_that_give_the_outcome_away_together():
    noise = np.random.default_rng(0).normal(size=600)
    with pytest.warns(SubgroupWarning, match="together its columns give away"):
        model(refit_cv=2).fit(np.c_[X, 3 * noise, 3 * noise + Y], Y, ARM)


def test_the_summary_shows_what_was_read():
    fitted = model(control="b").fit(
        TABLE.assign(site=np.tile(list("uvw"), 200)), Y > 0, np.where(ARM, "a", "b")
    )
    study = fitted.summary().study
    assert study.index.tolist() == ["b", "a"]
    assert study.n.tolist() == np.bincount(ARM).tolist()
    assert study.events.tolist() == np.bincount(ARM, Y > 0).tolist()
    np.testing.assert_allclose(study["mean"], study.events / study.n)
    assert "site as labels" in " ".join(str(fitted.summary()).split())
