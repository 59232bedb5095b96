"""Measure how good a subgroup each effect model finds, and the power that follows from it."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import LassoCV, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skpisa import PostHocSubgroupInference
from skpisa._planning._world import lead_attained

from .reporting import markdown_table, publish
from .resume import parser_for, resumed, seed_of
from .studies import draw, minority, shapes

PAGE = "method/evidence.md"
RIVALS = {
    "`LassoCV`": make_pipeline(StandardScaler(), LassoCV()),
    "Forest": RandomForestRegressor(min_samples_leaf=20, max_features=0.33, random_state=0),
    "Boosting": HistGradientBoostingRegressor(
        max_iter=60, learning_rate=0.05, max_depth=3, random_state=0
    ),
}
NAMES = ["Default", '`"linear"`', *RIVALS, "`CausalForestDML`"]
SETTINGS = [  # the covariates, the rows, the strength, and whether the outcome is 0/1
    ("30 correlated", 500, 4.0, False),
    ("20 independent", 2000, 6.0, True),
    ("ACTG 175", 1000, 4.5, False),
    ("IST", 2000, 5.0, True),
    ("ACIC", 1000, 5.0, False),
]
N_RUNS, N_POWER_RUNS, N_LARGE_RUNS = 8, 40, 2
CONFOUNDING = {"Mild confounding": 0.7, "Strong confounding": 1.8, "Poor overlap": 3.5}
CONFOUNDED_SETTINGS = [
    ("20 independent", 2000, 7.0),
    ("30 correlated", 1000, 7.0),
    ("ACIC", 2000, 7.0),
]
BY_RISK = "One odds ratio for all, in a trial"
POWER_SETTINGS = [("30 correlated", 500, 4.5, False), ("20 independent", 1000, 4.5, False)]
# The rows, the columns, the lines among them, the neighbours' correlation, and whether the
# lines are neighbours with one sign. A quarter of the people gain.
FEW_LINES = {
    "5 neighbours among 100 columns": (1000, 100, 5, 0.2, True),
    "4 among 50 independent columns": (800, 50, 4, 0.0, False),
    "7 among 200 independent columns": (1500, 200, 7, 0.0, False),
    "3 among 500 correlated columns": (600, 500, 3, 0.3, False),
    "6 among 80 strongly correlated columns": (1000, 80, 6, 0.7, False),
}
N_FEW_LINES_RUNS = 60


def attained(predicted: Any, effect: Any) -> float:
    """Return the top quarter's true lead over everyone, over the best possible."""
    tie_break, members = np.random.default_rng(0).random(len(effect)), np.zeros(len(effect))
    members[np.lexsort((tie_break, predicted))[-len(effect) // 4 :]] = 1
    return lead_attained(members, effect)


def _predictions(trial: Any, rivals: list[Any]) -> list[Any]:
    """Those of the default, of the line, and of each rival on the same pseudo-outcomes."""
    data, options = (
        (trial.data, trial.target, trial.treatment),
        {"refit_cv": None, "random_state": 0},
    )
    own = [
        PostHocSubgroupInference(e, propensity=0.5, **options).fit(*data)
        for e in (None, "linear")
    ]
    fitted = [clone(rival).fit(trial.data, own[0].pseudo_outcomes_) for rival in rivals]
    return [model.predict(trial.new) for model in own + fitted]


def quality(shape: str, setting: tuple[Any, ...]) -> list[list[float]]:
    from econml.dml import CausalForestDML
    from sklearn.dummy import DummyClassifier

    (source, n, strength, is_binary), found = setting, []
    for run in range(N_RUNS):
        trial = shapes.draw_trial(
            shapes.REPORTED[shape], source, n, strength, seed_of(shape, source, run), is_binary
        )
        nuisances = {"model_y": RIVALS["`LassoCV`"], "model_t": DummyClassifier()}
        forest = CausalForestDML(**nuisances, discrete_treatment=True, n_jobs=1, random_state=0)
        forest.fit(trial.target, trial.treatment, X=trial.data)
        predictions = [*_predictions(trial, [*RIVALS.values()]), forest.effect(trial.new)]
        found.append([attained(predicted, trial.effect) for predicted in predictions])
    return found


def observational(name: str, run: int) -> list[list[float]]:
    """Return what the default, its DR form and a causal forest attain."""
    from econml.dml import CausalForestDML

    settings, found = [s for s in CONFOUNDED_SETTINGS if shapes.has_data(s[0])], []
    for k, (shape, function) in enumerate(shapes.REPORTED.items()):
        (source, n, strength), seed = (
            settings[(k + run) % len(settings)],
            seed_of(name, shape, run),
        )
        if name == BY_RISK:
            trial = shapes.draw_risk_trial(source, n, seed)
        else:
            trial = shapes.draw_trial(
                function, source, n, strength, seed, False, CONFOUNDING[name]
            )
        models = [
            PostHocSubgroupInference(strategy=strategy, refit_cv=None, random_state=0)
            for strategy in ("auto", "dr")
        ]
        predictions = [
            model.fit(trial.data, trial.target, trial.treatment).predict(trial.new)
            for model in models
        ]
        forest = CausalForestDML(
            model_y=RIVALS["`LassoCV`"],
            model_t=make_pipeline(StandardScaler(), LogisticRegression()),
            discrete_treatment=True,
            n_jobs=1,
            random_state=0,
        )
        predictions.append(
            forest.fit(trial.target, trial.treatment, X=trial.data).effect(trial.new)
        )
        found.append([attained(predicted, trial.effect) for predicted in predictions])
    return found


def extremes(name: str) -> list[list[float]]:
    """Very many rows, beside scikit-learn's default boosting, and very many columns."""
    found = []
    for run in range(N_LARGE_RUNS if name in shapes.SEVERAL_TERMS else 3 * N_RUNS):
        if name in shapes.SEVERAL_TERMS:
            trial = shapes.draw_trial(
                shapes.SEVERAL_TERMS[name], "20 independent", 100_000, 80, seed_of(name, run)
            )
            rivals = [HistGradientBoostingRegressor(random_state=0)]
        else:
            trial, new = (draw(name, n, seed_of(name, run, n)) for n in (200, 2000))
            trial.update(new=new.data, effect=new.means[1] - new.means[0])
            rivals = []
        found.append(
            [attained(predicted, trial.effect) for predicted in _predictions(trial, rivals)]
        )
    return found


def few_lines(name: str, run: int) -> list[float]:
    """Return the share of the best gain from treating those predicted to benefit."""
    (n, n_columns, n_lines, correlation, are_alike), rng = (
        FEW_LINES[name],
        np.random.default_rng(seed_of(name, run)),
    )
    X = minority.neighbouring_columns(rng, n + shapes.N_NEW, n_columns, correlation)
    lines = X[:, :n_lines].sum(axis=1)
    if not are_alike:
        chosen = rng.choice(n_columns, n_lines, replace=False)
        lines = X[:, chosen] @ rng.choice([-1, 1], n_lines)
    effect, arm = 0.53 * (lines / lines.std() - 0.674), rng.integers(2, size=n)
    model = PostHocSubgroupInference(propensity=0.5, refit_cv=None, random_state=run)
    model.fit(X[:n], arm * effect[:n] + rng.standard_normal(n), arm)
    lasso = clone(RIVALS["`LassoCV`"]).fit(X[:n], model.pseudo_outcomes_)
    best = effect[n:].clip(min=0).sum()
    return [effect[n:] @ (one.predict(X[n:]) >= 0) / best for one in (model, lasso)]


def power(shape: str) -> list[Any]:
    """Return whether each interval shows a benefit, is optimistic, or is pessimistic."""
    found = []
    for run in range(N_POWER_RUNS):
        source, n, strength, _ = POWER_SETTINGS[run % len(POWER_SETTINGS)]
        trial = shapes.draw_trial(
            shapes.REPORTED[shape], source, n, strength, seed_of(shape, run)
        )
        found.append([])
        for learner in (None, "linear"):
            model = PostHocSubgroupInference(learner, propensity=0.5, random_state=run)
            model.fit(trial.data, trial.target, trial.treatment)
            cuts = [0, np.quantile(model.predicted_effects_, 0.75)]
            members = model.predict(trial.new) >= np.c_[cuts]
            truth = members @ trial.effect / members.sum(axis=1)
            intervals = model.confidence_interval(), model.confidence_interval(quantile=0.75)
            low, high = np.transpose([[*interval] for interval in intervals])
            found[-1].append([low > 0, low > truth, high < truth])
    return found


def _percents(shares: Any, decimals: int = 0) -> list[str]:
    # Adding zero turns -0 into 0.
    return [f"{round(100 * share, decimals) + 0:.{decimals}f}" for share in shares]


def main() -> None:
    arguments = parser_for(__doc__).parse_args()
    n_jobs, write = arguments.n_jobs, arguments.write
    settings = [setting for setting in SETTINGS if shapes.has_data(setting[0])]

    rows = []
    for name in FEW_LINES:
        pieces = {f"few lines {name} {run}": (name, run) for run in range(N_FEW_LINES_RUNS)}
        found = [*resumed(few_lines, pieces, n_jobs).values()]
        rows.append([name, *_percents(np.mean(found, axis=0))])
    publish(PAGE, "few lines", markdown_table(["Lines", "Default", "`LassoCV`"], rows), write)

    rows = []
    for name in [*CONFOUNDING, BY_RISK]:
        pieces = {f"observational {name} {run}": (name, run) for run in range(3)}
        found = [*resumed(observational, pieces, n_jobs).values()]
        rows.append([name, *_percents(np.mean(found, axis=(0, 1)))])
    header = ["Study", "Default", 'With `strategy="dr"`', NAMES[-1]]
    publish(PAGE, "confounded", markdown_table(header, rows), write)

    found = resumed(power, {f"power {shape}": (shape,) for shape in shapes.REPORTED}, n_jobs)
    rates = np.mean([*found.values()], axis=(0, 1))
    rows = [
        [f"{name}, {question}", *_percents(rates[k, :, q], 1)]
        for q, question in enumerate(["predicted to benefit", "top quarter"])
        for k, name in enumerate(NAMES[:2])
    ]
    publish(
        PAGE,
        "power",
        markdown_table(["", "Power, %", "Optimistic, %", "Pessimistic, %"], rows),
        write,
    )

    names = {f"100,000 rows, a sum of {name}": name for name in shapes.SEVERAL_TERMS}
    names |= {f"200 rows, {k} columns of one factor": f"{k} marker columns" for k in (190, 600)}
    found = resumed(extremes, {name: (key,) for name, key in names.items()}, n_jobs)
    rows = [[name, *_percents(np.mean(runs, axis=0)), ""][:4] for name, runs in found.items()]
    publish(PAGE, "extremes", markdown_table(["Table", *NAMES[:2], "Boosting"], rows), write)

    pieces = {
        f"quality {shape} {s[0]}": (shape, s) for shape in shapes.REPORTED for s in settings
    }
    table = np.reshape(
        [*resumed(quality, pieces, n_jobs).values()],
        (len(shapes.REPORTED), len(settings), N_RUNS, -1),
    )
    rows = [
        [shape, *_percents(of.mean(axis=(0, 1)))]
        for shape, of in zip(shapes.REPORTED, table, strict=True)
    ]
    rows += [
        [f"All shapes: {source}, {n:,} rows", *_percents(table[:, k].mean(axis=(0, 1)))]
        for k, (source, n, *_) in enumerate(settings)
    ]
    rows.append(["**All**", *_percents(table.mean(axis=(0, 1, 2)))])
    publish(PAGE, "quality", markdown_table(["Shape of the effect", *NAMES], rows), write)


if __name__ == "__main__":
    main()
