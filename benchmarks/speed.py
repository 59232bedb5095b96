"""Measure speed and memory on the tasks that a user plans by."""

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

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from threadpoolctl import threadpool_limits

from skpisa import (
    PostHocDoseInference,
    PostHocSubgroupInference,
    SubgroupPolicy,
    SubgroupWarning,
    plan_study,
)

from .reporting import markdown_table, publish

N = 100_000
Data = tuple[Any, Any, Any]
Row = tuple[str, float, str]  # the task, its seconds and its peak memory
KINDS = [
    "a time to an event",
    "five arms",
    "10,000 clusters",
    "the effect on the treated",
    "each person's cost",
]


def make_data(n_rows: int, n_columns: int = 20) -> Data:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n_rows, n_columns))
    treatment = (rng.random(n_rows) < expit(0.4 * X[:, 0])).astype(int)
    y = X[:, 1] + treatment * (0.4 * X[:, 0] + 0.2 * X[:, 2]) + rng.standard_normal(n_rows)
    return X, y, treatment


def make_model(regressor: Any, classifier: Any) -> PostHocSubgroupInference:
    return PostHocSubgroupInference(
        regressor,
        outcome_estimator=regressor,
        propensity_estimator=classifier,
        random_state=0,
    )


def seconds(*runs: Callable[[], object], repeats: int = 5) -> list[float]:
    """Return each run's median time; taking turns evens out a drifting machine."""
    times = np.empty((repeats, len(runs)))
    for repeat, k in np.ndindex(times.shape):
        start = time.perf_counter()
        runs[k]()
        times[repeat, k] = time.perf_counter() - start
    return np.median(times, axis=0).tolist()


def fit_and_band(model: Any, data: Data, n_thresholds: int) -> None:
    quantiles = np.linspace(0, 1, n_thresholds, endpoint=False)
    model.fit(*data).confidence_interval(quantile=quantiles, simultaneous=True)


def questions() -> Iterator[Row]:
    X, y, treatment = make_data(N)
    model = PostHocSubgroupInference(random_state=0).fit(X, y, treatment)
    factors, received = {"first": X[:, 0] > 0}, treatment * (X[:, 3] > -1)
    band = partial(model.confidence_interval, simultaneous=True)
    budgets = {"budget": np.linspace(0.02, 1, 50), "price": np.exp(X[:, 3] / 3)}
    with TemporaryDirectory() as folder:
        model.confidence_interval()
        for what, run in [
            ("A further interval", model.confidence_interval),
            *(
                (
                    f"A band of {k:,} thresholds",
                    partial(band, quantile=np.linspace(0.05, 0.95, k)),
                )
                for k in (50, 1000)
            ),
            ("`gain` over a fixed policy", partial(model.gain, against=1 * (X[:, 1] > 0))),
            ("`qini`", model.qini),
            (
                "A band of 50 budgets, with each person's price",
                partial(model.gain, **budgets, simultaneous=True),
            ),
            ("`summary`, with X", partial(model.summary, X)),
            ("`effect_modifiers`", partial(model.effect_modifiers, X)),
            ("`complier_effect`", partial(model.complier_effect, X, received)),
            ("`report`, with X", partial(model.report, f"{folder}/a.html", X, factors=factors)),
        ]:
            yield what, seconds(run, repeats=3)[0], ""


def jobs() -> Iterator[Row]:
    """Time one job and two in turns, on tall and wide tables and on a band."""
    models = [PostHocSubgroupInference(n_jobs=k, random_state=0) for k in (1, 2)]
    band = {"quantile": np.linspace(0.05, 0.95, 200), "simultaneous": True}

    def compared(what: str, runs: list[Any]) -> Iterator[Row]:
        for name, taken in zip(("one job", "two jobs"), seconds(*runs, repeats=3), strict=True):
            yield f"{what}, {name}", taken, ""

    for shape in [(500, 5000), (2 * N, 20)]:
        data = make_data(*shape)
        what = "Fit: {:,} rows by {:,}".format(*shape)
        yield from compared(what, [partial(model.fit, *data) for model in models])
    runs = [partial(model.confidence_interval, **band) for model in models]
    yield from compared("A band of 200 thresholds on those rows", runs)
    X = make_data(20_000)[0]
    plan = partial(plan_study, models[0], X, X[:, 1], 0.4 * X[:, 0], 500, n_jobs=2)
    yield "`plan_study`: 200 runs of 500 rows by 20, two jobs", seconds(plan, repeats=1)[0], ""


def serving() -> Iterator[Row]:
    """Time one row through a shipped policy, and through a plain pipeline."""
    X, y, treatment = make_data(20_000, 12)
    table, labels = pd.DataFrame(X).add_prefix("x"), ["x2", "x9", "x10", "x11"]
    table[labels] = np.array([*"abcde"])[np.digitize(table[labels], [-1, -0.3, 0.3, 1])]
    model = PostHocSubgroupInference(random_state=0).fit(table, y, treatment)
    policy = SubgroupPolicy.from_estimator(model, budget=0.2)
    encoder = make_column_transformer((OneHotEncoder(), labels), remainder="passthrough")
    pipeline, row = make_pipeline(encoder, Ridge()).fit(table, y), table[:1]
    runs = {
        "a policy, from a frame": partial(policy.predict, row),
        "a policy, from a dict": partial(policy.predict, row.to_dict("records")[0]),
        "a one-hot encoder and a ridge": partial(pipeline.predict, row),
    }
    for name, taken in zip(runs, seconds(*runs.values(), repeats=500), strict=True):
        yield f"One row of 12 columns: {name}", taken, ""


def _peak_gib() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30


def _in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Return the function's result from a fork server, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as process:
        return process.submit(function, *arguments).result()


def _fit_and_spend(n_rows: int) -> list[Row]:
    X, y, _ = make_data(n_rows)
    arm = np.random.default_rng(1).integers(5, size=n_rows)
    y += (arm > 0) * 0.3 * X[np.arange(n_rows), arm]
    model, prices = PostHocSubgroupInference(random_state=0), {1: 1, 2: 2, 3: 0.5, 4: 3}
    runs = {
        f"Fit: {n_rows:,} rows by 20, five arms": partial(model.fit, X, y, arm),
        "Then a budget, with a price for each arm": partial(
            model.gain, budget=0.3, price=prices
        ),
    }
    with threadpool_limits(1):
        return [
            (what, seconds(run, repeats=1)[0], f"{_peak_gib():.2f}")
            for what, run in runs.items()
        ]


def long_budget() -> Iterator[Row]:
    yield from _in_fresh_process(_fit_and_spend, 100 * N)


def literal_loop(scores: Any, members: Any, n_draws: int = 2000) -> Any:
    """Perturb every row in every draw, as the paper's Algorithm 1 is written."""
    rng, draws = np.random.default_rng(0), []
    for _ in range(n_draws):
        weights = members * rng.normal(1, 1, len(scores))
        draws.append(weights @ scores / weights.sum())
    return np.quantile(draws, [0.025, 0.975])


def algorithm_1() -> Iterator[Row]:
    model = make_model(Ridge(), LogisticRegression()).fit(*make_data(N))
    runs = {
        "skpisa": partial(model.confidence_interval, perturbation_size=1.0),
        "a literal loop": partial(
            literal_loop, model.pseudo_outcomes_, model.predicted_effects_ >= 0
        ),
    }
    for name, taken in zip(runs, seconds(*runs.values()), strict=True):
        yield f"One interval by Algorithm 1: {name}", taken, ""


def doubleml_band(regressor: Any, classifier: Any, data: Data) -> None:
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
    learners, data = (Ridge(), LogisticRegression()), make_data(N)
    runs = {
        "skpisa": partial(fit_and_band, make_model(*learners), data, 50),
        "DoubleML": partial(doubleml_band, *learners, data),
        "EconML": partial(econml_band, *learners, data),
    }
    for name, taken in zip(runs, seconds(*runs.values(), repeats=3), strict=True):
        yield f"Ridge learners and a band of 50: {name}", taken, ""


def _analyse(kind: str, n_rows: int, n_columns: int, repeats: int) -> tuple[float, float]:
    """Return the seconds for a fit and an interval, and this process's peak GiB."""
    X, y, treatment = make_data(n_rows, n_columns)
    model, arguments = PostHocSubgroupInference(random_state=0), {}
    rng = np.random.default_rng(1)
    if kind == "10,000 clusters":
        arguments["groups"] = np.arange(n_rows) % 10_000
    if kind == "a time to an event":
        times = np.array([rng.exponential(4, n_rows), np.exp(y / 2)])
        y, arguments["event"] = times.min(axis=0), times.argmin(axis=0)
        model.set_params(horizon=2)
    if kind == "a 0/1 outcome":
        y = y > 0
    if kind == "five arms":
        treatment = rng.integers(5, size=n_rows)
    if kind == "the effect on the treated":
        model.set_params(population="treated")
    if kind == "each person's cost":
        X = pd.DataFrame(X).add_prefix("x").assign(cost=rng.random(n_rows))
        model.set_params(cost="cost")
    with threadpool_limits(1):
        (taken,) = seconds(
            lambda: model.fit(X, y, treatment, **arguments).confidence_interval(),
            repeats=repeats,
        )
    return taken, _peak_gib()


def fits() -> Iterator[Row]:
    for n_rows, n_columns, repeats, kind in [
        (1000, 20, 9, "a numeric outcome"),
        (N, 20, 3, "a numeric outcome"),
        (10 * N, 20, 1, "a numeric outcome"),
        (20_000, 200, 1, "a numeric outcome"),
        (500, 2000, 3, "a numeric outcome"),
        (N, 20, 3, "a 0/1 outcome"),
        *((N, 20, 3, kind) for kind in KINDS),
    ]:
        taken, peak = _in_fresh_process(_analyse, kind, n_rows, n_columns, repeats)
        yield (
            f"Fit and interval: {n_rows:,} rows by {n_columns:,}, {kind}",
            taken,
            f"{peak:.2f}",
        )


def doses() -> Iterator[Row]:
    """Time a dose beside two arms. Both follow the first column, and have the same effects."""
    X, y, arm = make_data(N)
    dose = 0.4 * X[:, 0] + np.random.default_rng(1).standard_normal(N)
    of_dose = y + (dose - arm) * (0.4 * X[:, 0] + 0.2 * X[:, 2])
    runs = {
        "two arms": lambda: (
            PostHocSubgroupInference(random_state=0).fit(X, y, arm).confidence_interval()
        ),
        "a dose": lambda: (
            PostHocDoseInference(random_state=0).fit(X, of_dose, dose).confidence_interval()
        ),
    }
    for name, taken in zip(runs, seconds(*runs.values()), strict=True):
        yield f"Side by side, {N:,} rows by 20: {name}", taken, ""


def main() -> None:
    tasks = fits, doses, questions, serving, long_budget, jobs, algorithm_1, peers
    parts = {task.__name__: task for task in tasks}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--write", action="store_true", help="update the docs")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", SubgroupWarning)
    with threadpool_limits(1):
        rows = [
            (task, f"{taken:.3g}", peak)
            for name in arguments.only
            for task, taken, peak in parts[name]()
        ]
    table = markdown_table(["Task", "Seconds", "Peak GiB"], rows)
    publish("method/evidence.md", "speed", table, arguments.write)


if __name__ == "__main__":
    main()
