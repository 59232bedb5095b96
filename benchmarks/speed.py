"""Measure speed and memory, each figure as a ratio taken side by side in one run."""

import argparse
import multiprocessing
import resource
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.special import expit
from sklearn.ensemble import (
    HistGradientBoostingClassifier,
    HistGradientBoostingRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.linear_model import LogisticRegression, Ridge
from threadpoolctl import threadpool_limits

from skpisa import PostHocSubgroupInference, SubgroupRule, SubgroupWarning
from skpisa._fitting import _all_fits

from .reporting import markdown_table, publish

N = 100_000
Data = tuple[Any, Any, Any]
Row = tuple[str, str, str]  # what, measured, ratio


def make_data(n_rows: int, n_columns: int = 20) -> Data:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n_rows, n_columns))
    treatment = (rng.random(n_rows) < expit(0.4 * X[:, 0])).astype(int)
    y = X[:, 1] + treatment * (0.4 * X[:, 0] + 0.2 * X[:, 2]) + rng.standard_normal(n_rows)
    return X, y, treatment


def make_model(regressor: Any, classifier: Any, **options: Any) -> PostHocSubgroupInference:
    return PostHocSubgroupInference(
        regressor,
        outcome_estimator=regressor,
        propensity_estimator=classifier,
        random_state=0,
        **options,
    )


def seconds(*runs: Callable[[], object], repeats: int = 5) -> list[float]:
    """Return each run's median time; taking turns evens out a drifting machine."""
    times = np.empty((repeats, len(runs)))
    for repeat, k in np.ndindex(times.shape):
        start = time.perf_counter()
        runs[k]()
        times[repeat, k] = time.perf_counter() - start
    return np.median(times, axis=0).tolist()


def compare(what: str, time_a: float, time_b: float) -> Row:
    ratio = time_a / time_b
    return what, f"{time_a:.3g} s / {time_b:.3g} s", f"{ratio:.{2 * (ratio < 100)}f}"


def fit_and_band(model: Any, data: Data, n_thresholds: int, groups: Any = None) -> None:
    quantiles = np.linspace(0, 1, n_thresholds, endpoint=False)
    model.fit(*data, groups=groups).confidence_interval(quantile=quantiles, simultaneous=True)


def intervals() -> Iterator[Row]:
    X, y, treatment = make_data(N)
    model = make_model(Ridge(), LogisticRegression()).fit(X, y, treatment)
    factors = {"first": X[:, 0] > 0, "second": X[:, 1] > 0}
    with TemporaryDirectory() as folder:
        for what, run, repeats in [
            ("The first interval", model.confidence_interval, 1),
            ("A further interval", model.confidence_interval, 25),
            ("`summary`, with X", partial(model.summary, X), 3),
            (
                "`report`, with X and two factors",
                partial(model.report, f"{folder}/a.html", X, factors=factors),
                1,
            ),
        ]:
            yield what, f"{seconds(run, repeats=repeats)[0]:.3g} s", ""


def curves() -> Iterator[Row]:
    for label, groups in [("", None), (", 10,000 clusters", np.arange(N) % 10_000)]:
        model = make_model(Ridge(), LogisticRegression()).fit(*make_data(N), groups=groups)
        band = partial(model.confidence_interval, simultaneous=True)
        runs = [partial(band, quantile=np.linspace(0.05, 0.95, k)) for k in (1000, 50)]
        yield compare(f"A band of 1000 / 50 thresholds{label}", *seconds(*runs, repeats=1))


def doubleml_band(regressor: Any, classifier: Any, data: Data) -> None:
    import pandas as pd
    from doubleml import DoubleMLData, DoubleMLIRM

    fitted = DoubleMLIRM(DoubleMLData.from_arrays(*data), regressor, classifier).fit()
    bins = pd.get_dummies(pd.qcut(data[0][:, 0], 50, labels=False))
    fitted.gate(bins.rename(columns=str)).confint(joint=True)


def econml_band(regressor: Any, classifier: Any, data: Data) -> None:
    """DRTester needs held-out rows, so it judges a model of half the data."""
    from econml.dr import DRLearner
    from econml.validate import DRTester

    (X, y, arm), (X_new, y_new, arm_new) = ([part[k::2] for part in data] for k in (0, 1))
    nuisances = {"model_regression": regressor, "model_propensity": classifier, "cv": 5}
    learner = DRLearner(model_final=regressor, **nuisances).fit(y, arm, X=X)
    tester = DRTester(cate=learner, **nuisances)
    tester.fit_nuisance(X_new, arm_new, y_new, X, arm, y).evaluate_uplift(
        X_new, X, metric="toc"
    )


def peers() -> Iterator[Row]:
    data = make_data(N)
    boosting = HistGradientBoostingRegressor(), HistGradientBoostingClassifier()
    for label, learners, repeats in [
        ("ridge", (Ridge(), LogisticRegression()), 3),
        ("boosting", boosting, 1),
    ]:
        ours, doubleml, econml = seconds(
            partial(fit_and_band, make_model(*learners), data, 50),
            partial(doubleml_band, *learners, data),
            partial(econml_band, *learners, data),
            repeats=repeats,
        )
        yield compare(f"Fit and 50-threshold band / DoubleML, {label}", ours, doubleml)
        yield compare(f"Fit and 50-threshold band / EconML, {label}", ours, econml)


def _analyse(kind: str, n_rows: int, n_columns: int, repeats: int) -> tuple[float, float]:
    """Return the seconds for a fit and an interval, and this process's peak GiB."""
    X, y, treatment = make_data(n_rows, n_columns)
    model, arguments = PostHocSubgroupInference(random_state=0), {}
    if kind.startswith("ridge"):
        model = make_model(Ridge(), LogisticRegression())
    if kind.endswith("clusters"):
        arguments["groups"] = np.arange(n_rows) % 10_000
    rng = np.random.default_rng(1)
    if kind in ("survival", "competing"):
        times = np.array(
            [rng.exponential(4, n_rows), np.exp(y / 2), rng.exponential(4, n_rows)]
        )
        y, cause = times.min(axis=0), times.argmin(axis=0)
        arguments["event"] = cause if kind == "competing" else cause > 0
        model.set_params(horizon=2, survival_target="risk", event_of_interest=1)
    if kind == "missing":
        y[rng.random(n_rows) < 0.2] = np.nan
        model.set_params(missing_outcomes="at_random")
    if kind == "5 arms":
        treatment = rng.integers(5, size=n_rows)
    with threadpool_limits(1):
        (taken,) = seconds(
            lambda: model.fit(X, y, treatment, **arguments).confidence_interval(),
            repeats=repeats,
        )
    unit = 1 if sys.platform == "darwin" else 1024
    return taken, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30


def _check(n_rows: int, n_columns: int) -> float:
    """Return the seconds that the allocation check takes, with reading its columns."""
    taken = []

    def timed(function: Callable[..., Any], *arguments: Any) -> Any:
        start, result = time.perf_counter(), function(*arguments)
        taken.append(time.perf_counter() - start)
        return result

    steps = {
        name: partial(timed, getattr(_all_fits, name))
        for name in ("Inspection", "check_allocation")
    }
    with patch.multiple(_all_fits, **steps):
        make_model(Ridge(), LogisticRegression(), refit_cv=None).fit(
            *make_data(n_rows, n_columns)
        )
    return sum(taken)


def outcomes_and_arms(analyse: Callable[..., Any], default: float) -> Iterator[Row]:
    times = {}
    for kind in ("survival", "competing", "missing", "5 arms"):
        times[kind], peak = analyse(kind, N, 20, 3)
    yield compare("Four treated arms / one", times["5 arms"], default)
    yield "Peak memory, four treated arms", f"{peak:.2f} GiB", ""
    yield compare("Time to an event / numeric outcome", times["survival"], default)
    yield compare("Competing risks / one cause", times["competing"], times["survival"])
    yield compare("Missing / complete outcomes", times["missing"], default)
    for kind, words in [("competing", "competing risks"), ("missing", "missing outcomes")]:
        larger = analyse(kind, 10 * N, 20, 1)[0]
        yield compare(f"1,000,000 / 100,000 rows, {words}", larger, times[kind])


def defaults() -> Iterator[Row]:
    def analyse(*arguments: Any) -> tuple[float, float]:
        # A fork server is a fresh process, so the peak is the analysis's own.
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as process:
            return process.submit(_analyse, *arguments).result()

    for n_rows, n_columns, repeats in [
        (1000, 20, 9),
        (N, 20, 5),
        (10 * N, 20, 1),
        (20_000, 200, 1),
    ]:
        size, shape = f"{n_rows:,} rows by {n_columns}", (n_rows, n_columns, repeats)
        default, peak = analyse("defaults", *shape)
        yield compare(f"Default learners / ridge, {size}", default, analyse("ridge", *shape)[0])
        if n_rows == N:
            yield f"Peak memory, {size}", f"{peak:.2f} GiB", ""
            yield from outcomes_and_arms(analyse, default)
        if n_rows * n_columns > N * 20:
            yield compare(
                f"Allocation check / default fit, {size}", _check(n_rows, n_columns), default
            )
        if n_rows > N:
            yield f"Peak memory, {size}", f"{peak:.2f} GiB", ""
            clustered, peak = analyse("defaults with clusters", *shape)
            yield compare(f"10,000 clusters / none, {size}", clustered, default)
            yield f"Peak memory, 10,000 clusters, {size}", f"{peak:.2f} GiB", ""


def rule() -> Iterator[Row]:
    X, y, _ = make_data(10_000, 30)
    (taken,) = seconds(partial(SubgroupRule().fit, X, y))
    yield "One `SubgroupRule` fit, 10,000 rows by 30", f"{taken:.3g} s", ""


def workers() -> Iterator[Row]:
    data = make_data(3000)

    def fit(n_jobs: int, threads: int) -> None:
        options = {"n_estimators": 30, "min_samples_leaf": 10, "n_jobs": threads}
        forests = RandomForestRegressor(**options), RandomForestClassifier(**options)
        make_model(*forests, n_jobs=n_jobs).fit(*data)

    make_model(Ridge(), LogisticRegression(), n_jobs=2).fit(*data)  # start the workers
    runs = partial(fit, 1, 1), partial(fit, 2, 1), partial(fit, 2, -1)
    one, two, threaded = seconds(*runs, repeats=1)
    yield compare("n_jobs=1 / n_jobs=2, forests, 3,000 rows", one, two)
    yield compare("Threaded / single-threaded forests, n_jobs=2", threaded, two)


def main() -> None:
    parts = {f.__name__: f for f in [defaults, rule, intervals, curves, peers, workers]}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--write", action="store_true", help="update the docs")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", SubgroupWarning)
    with threadpool_limits(1):
        rows = [row for name in arguments.only for row in parts[name]()]
    table = markdown_table(["Comparison", "Measured", "Ratio"], rows)
    publish("guide/speed.md", "speed", table, arguments.write)


if __name__ == "__main__":
    main()
