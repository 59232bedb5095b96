"""What users pickle opens whole, in this release and from earlier ones."""

import pickle

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose

from .helpers import ROOT, assert_same_interval, model, simulate

STORED = sorted((ROOT / "tests" / "stored").glob("format-*.pickle"))


@pytest.mark.parametrize("strategy", ["dr", "t"])
def test_round_trip(strategy):
    X, y, arm = simulate()
    fitted = model(strategy=strategy).fit(X, y, arm)
    interval, summary = fitted.confidence_interval(quantile=[0.3, 0.6]), fitted.summary(X)
    copies = pickle.loads(pickle.dumps([fitted, interval, summary]))
    assert copies[0].confidence_interval(quantile=[0.3, 0.6]) == copies[1] == interval
    assert copies[0].score(X, y, arm) == fitted.score(X, y, arm)
    assert (repr(copies[1]), repr(copies[2])) == (repr(interval), repr(summary))


def test_a_newer_format_is_refused():
    fitted = model().fit(*simulate())
    assert fitted._format_version_ == len(STORED)
    fitted._format_version_ += 1
    with pytest.raises(ValueError, match="Upgrade skpisa"):
        pickle.loads(pickle.dumps(fitted))


@pytest.mark.skipif(np.__version__ < "2", reason="the files were written with NumPy 2")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_each_released_format_opens(path):
    stored = pickle.loads(path.read_bytes())
    X, y, arm = stored["data"]
    assert "Who is in the subgroup" in repr(stored["summary"])
    for fitted, interval, score in stored["fits"]:
        assert_same_interval(fitted.confidence_interval(quantile=0.5), interval)
        if stored["sklearn"] == sklearn.__version__:
            assert_allclose(fitted.predict(X), fitted.predicted_effects_, atol=1e-9)
            assert fitted.score(X, y, arm) == pytest.approx(score)
