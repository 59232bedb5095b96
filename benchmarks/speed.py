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
from typing import Any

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

from skpisa import PostHocSubgroupInference, SubgroupWarning

from .reporting import markdown_table, publish

N = 100_000
Data = tuple[Any, Any, Any]
Row = tuple[str, str, str, str]  # what, measured, ratio, target


def make_data(n_rows: int) -> Data:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n_rows, 20))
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


def compare(what: str, time_a: float, time_b: float, target: str = "") -> Row:
    ratio = time_a / time_b
    return (
        what,
        f"{time_a:.3g} s / {time_b:.3g} s",
        f"{ratio:.{2 * (ratio < 100)}f}",
        target,
    )


def fit_and_band(model: Any, data: Data, n_thresholds: int, groups: Any = None) -> None:
    quantiles = np.linspace(0, 1, n_thresholds, endpoint=False)
    model.fit(*data, groups=groups).confidence_interval(quantile=quantiles, simultaneous=True)


def literal_algorithm_1(model: PostHocSubgroupInference) -> Any:
    rng = np.random.default_rng(0)
    members = (model.predicted_effects_ >= 0).astype(float)
    terms = members * model.pseudo_outcomes_
    multipliers = (rng.normal(1, 1, len(members)) for _ in range(model.n_perturbations))
    return np.quantile([(v @ terms) / (v @ members) for v in multipliers], [0.025, 0.975])


def intervals() -> Iterator[Row]:
    model = make_model(Ridge(), LogisticRegression()).fit(*make_data(N))
    (literal,) = seconds(lambda: literal_algorithm_1(model), repeats=3)
    debiased, paper = seconds(
        model.confidence_interval,
        partial(model.confidence_interval, perturbation_size=1.0),
        repeats=25,
    )
    yield compare("Literal loop / one debiased interval", literal, debiased, "≥ 200")
    yield compare("Literal loop / one Algorithm 1 interval", literal, paper, "≥ 200")


def curves() -> Iterator[Row]:
    for label, groups in [("", None), (", 10,000 clusters", np.arange(N) % 10_000)]:
        model = make_model(Ridge(), LogisticRegression()).fit(*make_data(N), groups=groups)
        for kind, simultaneous in [("curve", False), ("band", True)]:
            curve = partial(model.confidence_interval, simultaneous=simultaneous)
            runs = [partial(curve, quantile=np.linspace(0.05, 0.95, k)) for k in (1000, 10)]
            yield compare(f"1000 / 10 thresholds, {kind}{label}", *seconds(*runs), "≤ 5")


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
    for label, learners, repeats, target in [
        ("ridge", (Ridge(), LogisticRegression()), 5, "≤ 0.7"),
        ("boosting", boosting, 1, ""),
    ]:
        ours, doubleml, econml = seconds(
            partial(fit_and_band, make_model(*learners), data, 50),
            partial(doubleml_band, *learners, data),
            partial(econml_band, *learners, data),
            repeats=repeats,
        )
        yield compare(f"Fit and 50-threshold band / DoubleML, {label}", ours, doubleml, target)
        yield compare(f"Fit and 50-threshold band / EconML, {label}", ours, econml)


def _timed(method: Callable[..., Any], spent: list[float]) -> Callable[..., Any]:
    def timed_method(*args: Any) -> Any:
        start = time.perf_counter()
        result = method(*args)
        spent.append(time.perf_counter() - start)
        return result

    return timed_method


def plain_loop(data: Data, n_refits: int) -> None:
    """Make the fits and predictions that `fit` makes, and nothing else."""
    X, y, treatment = data
    position = np.arange(len(y))
    for k in range(5):
        test = position % 5 == k
        X_test = X[test]
        for arm in (0, 1):
            train = ~test & (treatment == arm)
            Ridge().fit(X[train], y[train]).predict(X_test)
        LogisticRegression().fit(X[~test], treatment[~test]).predict_proba(X_test)
    Ridge().fit(X, y).predict(X)
    for train in [position % 4 != k % 4 for k in range(n_refits)] + [position % 2 == 0]:
        Ridge().fit(X[train], y[train]).predict(X)


def overhead() -> Iterator[Row]:
    spent: list[float] = []

    class TimedRidge(Ridge):
        fit, predict = _timed(Ridge.fit, spent), _timed(Ridge.predict, spent)

    class TimedLogistic(LogisticRegression):
        fit = _timed(LogisticRegression.fit, spent)
        predict_proba = _timed(LogisticRegression.predict_proba, spent)

    for n_rows, n_refits, target in [(N, 8, "≤ 1.15"), (1000, 20, "")]:
        data = make_data(n_rows)
        fit = partial(make_model(Ridge(), LogisticRegression()).fit, *data)
        times = seconds(fit, partial(plain_loop, data, n_refits), repeats=15)
        yield compare(f"Fit / a plain loop of its fits, n = {n_rows:,}", *times, target)

        fit = partial(make_model(TimedRidge(), TimedLogistic()).fit, *data)
        pairs = []
        for _ in range(9):
            spent.clear()
            pairs.append([*seconds(fit, repeats=1), sum(spent)])
        what = f"Fit / time inside the learners, n = {n_rows:,}"
        yield compare(what, *np.median(pairs, axis=0), target)


def _whole_analysis(n_rows: int, n_clusters: int | None) -> tuple[float, float]:
    """Return the seconds, and this process's peak GiB."""
    groups = np.arange(n_rows) % n_clusters if n_clusters else None
    model = make_model(Ridge(), LogisticRegression())
    with threadpool_limits(1):
        (taken,) = seconds(
            partial(fit_and_band, model, make_data(n_rows), 100, groups), repeats=3
        )
    unit = 1 if sys.platform == "darwin" else 1024
    return taken, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30


def scaling() -> Iterator[Row]:
    for label, n_clusters in [("", None), (", 10,000 clusters", 10_000)]:
        # A fork server is a fresh process, so the peak is the analysis's own.
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as process:
            small, _ = process.submit(_whole_analysis, N, n_clusters).result()
            large, peak = process.submit(_whole_analysis, 10 * N, n_clusters).result()
        yield compare(f"1,000,000 / 100,000 rows, fit and band{label}", large, small, "≤ 12")
        yield f"Peak memory at 1,000,000 rows{label}", f"{peak:.2f} GiB", "", "< 1.5 GiB"


def workers() -> Iterator[Row]:
    data = make_data(5000)

    def fit(n_jobs: int, threads: int) -> None:
        options = {"n_estimators": 30, "min_samples_leaf": 10, "n_jobs": threads}
        forests = RandomForestRegressor(**options), RandomForestClassifier(**options)
        make_model(*forests, n_jobs=n_jobs).fit(*data)

    make_model(Ridge(), LogisticRegression(), n_jobs=2).fit(*data)  # start the workers
    runs = partial(fit, 1, 1), partial(fit, 2, 1), partial(fit, 2, -1)
    one, two, threaded = seconds(*runs, repeats=1)
    yield compare("n_jobs=1 / n_jobs=2, forests, n = 5000", one, two, "≥ 1.6")
    yield compare("Threaded / single-threaded forests, n_jobs=2", threaded, two, "about 1")


def main() -> None:
    parts = {f.__name__: f for f in [intervals, curves, overhead, scaling, peers, workers]}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--write", action="store_true", help="update docs/speed.md")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", SubgroupWarning)
    with threadpool_limits(1):
        rows = [row for name in arguments.only for row in parts[name]()]
    table = markdown_table(["Comparison", "Measured", "Ratio", "Target"], rows)
    publish("speed.md", "speed", table, arguments.write)


if __name__ == "__main__":
    main()
