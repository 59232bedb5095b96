"""Workers, clusters, progress and memory."""

import os
import pickle
import sys
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
from joblib import cpu_count, parallel_config
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import RepeatedKFold

from ..helpers import FirstColumn, MustNotRun, assert_same_interval, model, simulate, spy

BAND = {"quantile": np.linspace(0.1, 0.8, 8), "simultaneous": True}


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_any_number_of_workers_gives_the_same_result(backend):
    def analyse(n_jobs):
        forest = RandomForestRegressor(3, min_samples_leaf=20)
        return model(forest, n_jobs=n_jobs).fit(*simulate()).confidence_interval(**BAND)

    with parallel_config(backend):
        assert_same_interval(analyse(2), analyse(1), rtol=1e-12)


class Threaded(FirstColumn):
    def __init__(self, n_jobs=None):
        self.n_jobs = n_jobs


@pytest.mark.parametrize("threads", [-1, None, 4096])
def test_threaded_learners_share_the_cores(threads):
    learner = Threaded(threads)
    with parallel_config("threading"):
        shared, alone = (model(learner, n_jobs=k).fit(*simulate()) for k in (2, 1))
    assert shared.estimator_.n_jobs == max(1, cpu_count() // 2)
    assert alone.estimator_.n_jobs == learner.n_jobs == threads


@pytest.mark.parametrize("has_tqdm", [True, False])
def test_progress(has_tqdm, capsys, monkeypatch):
    if has_tqdm:
        pytest.importorskip("tqdm")
    else:
        monkeypatch.setitem(sys.modules, "tqdm", None)
    model().fit(*simulate())
    assert capsys.readouterr() == ("", "")
    model(verbose=1).fit(*simulate())
    shown = capsys.readouterr().err
    assert "10/10" in shown
    assert "49/49" in shown
    assert ("100%" in shown) == has_tqdm


@pytest.mark.parametrize("n_clusters", [None, 10_000])
def test_a_band_needs_no_array_of_rows_by_draws_or_thresholds(n_clusters):
    n = 50_000
    groups = np.arange(n) % n_clusters if n_clusters else None
    fitted = model(Ridge(), outcome_estimator=Ridge()).fit(*simulate(n=n), groups=groups)
    fitted.confidence_interval()  # ranks the refits, whatever the thresholds
    tracemalloc.start()
    fitted.confidence_interval(quantile=np.linspace(0, 0.9, 1000), simultaneous=True)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < n * 1000  # less than one byte a row and threshold


class Heavy(FirstColumn):
    def fit(self, X, y):
        self.ballast_ = np.zeros(10**6, np.uint8)
        return self


def test_no_refitted_model_is_kept():
    assert 10**6 < len(pickle.dumps(model(Heavy()).fit(*simulate()))) < 2 * 10**6


@pytest.mark.parametrize(("n", "n_refits"), [(4999, 48), (5000, 32), (50_000, 16)])
def test_refits_fall_as_rows_grow(n, n_refits):
    fitted = model(FirstColumn(), outcome_estimator=Ridge()).fit(*simulate(n=n))
    assert len(fitted._analysis_.evidence.refits.predictions) == n_refits


@pytest.mark.parametrize("refit_cv", [10**6, RepeatedKFold(n_splits=4, n_repeats=10**8)])
def test_refits_that_cannot_fit_in_memory_are_refused_at_once(refit_cv):
    rng = np.random.default_rng(0)
    data = rng.random((10**6, 1)), rng.random(10**6), rng.random(10**6) < 0.5
    with pytest.raises(ValueError, match=r"refit_cv.*GiB"):
        model(outcome_estimator=MustNotRun(), refit_cv=refit_cv).fit(*data)


def test_a_preference_for_threads_is_followed_and_leaves_the_warning_filters():
    calls, filters = [], list(warnings.filters)
    with parallel_config(prefer="threads"):
        fitted = model(spy(calls), n_jobs=2).fit(*simulate())
        fitted.confidence_interval(threshold=[-9, -8], simultaneous=True)
    assert len(calls) == 49  # a process could not have appended to the list
    assert warnings.filters == filters


class CountedTable(np.ndarray):
    """Counts how often it is serialised in this process."""

    n_sent = 0

    def __reduce_ex__(self, protocol):
        CountedTable.n_sent += 1
        return np.asarray(self).__reduce_ex__(protocol)


class StopsItsWorkerOnce(Ridge):
    def __init__(self, marker=None):
        super().__init__()
        self.marker = marker

    def fit(self, X, y):
        if len(X) == 450:  # a refit, so the fit is under way and the data is on the workers
            try:
                Path(self.marker).touch(exist_ok=False)
            except FileExistsError:
                pass
            else:
                os._exit(1)
        return super().fit(X, y)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **options) as cluster, cluster.get_client() as c:
        yield c


def test_dask_gives_the_local_result_and_gets_the_data_once_a_stage(client, monkeypatch):
    X, y, arm = simulate()
    local = model(Ridge(), outcome_estimator=Ridge()).fit(X, y, arm).confidence_interval(**BAND)
    monkeypatch.setattr("skpisa._analysis._fit.as_table", lambda X: X.view(CountedTable))
    with parallel_config("dask"):
        remote = (
            model(Ridge(), outcome_estimator=Ridge()).fit(X, y, arm).confidence_interval(**BAND)
        )
    assert_same_interval(remote, local, rtol=1e-9)
    assert 0 < CountedTable.n_sent <= 8  # of 64 tasks; Dask also pickles to name a task


def test_dask_finishes_when_a_worker_stops(client, tmp_path):
    marker = tmp_path / "stopped"
    with parallel_config("dask"):
        remote = model(StopsItsWorkerOnce(str(marker))).fit(*simulate())
    assert marker.exists()
    local = model(Ridge()).fit(*simulate())
    assert_same_interval(remote.confidence_interval(), local.confidence_interval(), rtol=1e-9)


def test_dask_reports_a_learners_error(client):
    with parallel_config("dask"), pytest.raises(ValueError, match=r"^estimator \(Ridge\)"):
        model(Ridge(alpha=-1)).fit(*simulate())


def test_threads_change_no_digit_of_a_fit_or_a_band(monkeypatch):
    monkeypatch.setattr("skpisa._threads.LEAST_SHARED_WORK", 0)
    monkeypatch.setattr("skpisa._threads.cpu_count", lambda: 2)
    data, band = simulate(n=30_000), {"quantile": np.linspace(0, 0.9, 60), "simultaneous": True}
    one, two = (model(n_jobs=k).fit(*data) for k in (1, 2))
    assert np.array_equal(one.predicted_effects_, two.predicted_effects_)
    assert (
        one.confidence_interval(**band).to_dict() == two.confidence_interval(**band).to_dict()
    )
