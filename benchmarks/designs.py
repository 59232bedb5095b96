"""Measure the overall interval under strata and unequal clusters, and the modifiers' level."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from skpisa import PostHocSubgroupInference

from .reporting import markdown_table, publish
from .resume import parser_for, resumed, seed_of

PAGE = "method/evidence.md"
N_RUNS, BLOCK_SIZE, EFFECT = 200, 50, 0.3
Design = Callable[[np.random.Generator], dict[str, Any]]


def stratified(n_strata: int, size: int, rng: np.random.Generator) -> dict[str, Any]:
    """Strata that treat a larger share have higher outcomes."""
    n_treated = np.round(rng.choice([0.25, 0.5, 0.75], n_strata) * size).clip(1, size - 1)
    strata = np.arange(n_strata).repeat(size)
    arm = np.concatenate([rng.permutation(size) < k for k in n_treated])
    X, level = rng.normal(size=(len(arm), 3)), 4 * n_treated / size + rng.normal(size=n_strata)
    y = level[strata] + EFFECT * arm + rng.normal(size=len(arm))
    return {"X": X, "y": y, "treatment": arm, "strata": strata}


def clustered(
    sizes: Any, is_assigned_whole: bool, spread: float, rng: np.random.Generator
) -> dict[str, Any]:
    """Clusters differ by `spread`: in outcome if assigned whole, or else in effect."""
    groups = np.arange(len(sizes)).repeat(sizes)
    arm = (
        rng.permutation(len(sizes))[groups] % 2
        if is_assigned_whole
        else rng.integers(2, size=len(groups))
    )
    shared = spread * rng.normal(size=len(sizes))[groups] * (1 if is_assigned_whole else arm)
    y = shared + EFFECT * arm + rng.normal(size=len(groups))
    return {
        "X": rng.normal(size=(len(y), 3)),
        "y": y,
        "treatment": arm,
        "groups": groups,
        "propensity": np.full(len(y), 0.5),
    }


def extreme_weights(rng: np.random.Generator) -> dict[str, Any]:
    """A few rows had almost no chance of the arm that they got."""
    X = rng.normal(size=(1000, 3))
    chance = expit(2 * X[:, 0]).clip(0.002, 0.998)
    arm = rng.random(1000) < chance
    return {
        "X": X,
        "y": X[:, 0] + EFFECT * arm + rng.normal(size=1000),
        "treatment": arm,
        "propensity": chance,
    }


# The largest of 36 holds a third of the people, as among the countries of the stroke trial.
SKEWED = np.maximum(1300 / np.arange(1, 37) ** 1.25, 3).astype(int)
UNEQUAL = np.geomspace(10, 300, 14).astype(int)
DESIGNS: dict[str, Design] = {
    **{
        f"{n} strata of {size}": partial(stratified, n, size)
        for n, size in [(300, 2), (150, 4), (60, 10), (20, 30), (3, 1000)]
    },
    **{
        f"{name}, arms within them, effects differ by {spread}": partial(
            clustered, sizes, False, spread
        )
        for name, sizes in [("36 skewed clusters", SKEWED), ("14 unequal clusters", UNEQUAL)]
        for spread in (0, 0.1, 0.4)
    },
    **{
        f"{name}, assigned whole, means differ by {spread}": partial(
            clustered, sizes, True, spread
        )
        for name, sizes in [("36 skewed clusters", SKEWED), ("14 unequal clusters", UNEQUAL)]
        for spread in (0.1, 0.4)
    },
    "Propensities from 0.002 to 0.998": extreme_weights,
}


def stratified_difference(study: dict[str, Any]) -> float:
    """Return the strata's differences in means, averaged by the strata's sizes."""
    if "strata" not in study:
        return np.nan
    means = (
        pd.Series(study["y"]).groupby([study["strata"], study["treatment"]]).mean().unstack()
    )
    return float(np.average(means[True] - means[False], weights=np.bincount(study["strata"])))


def run_block(name: str, first_seed: int, size: int = BLOCK_SIZE) -> Any:
    """Return each run's estimate, limits and textbook estimate, less the truth."""
    rows = []
    for seed in range(first_seed, first_seed + size):
        study = DESIGNS[name](np.random.default_rng(seed))
        model = PostHocSubgroupInference("linear", refit_cv=2, random_state=seed).fit(**study)
        interval = model.confidence_interval(threshold=-np.inf)
        rows.append([interval.estimate, *interval, stratified_difference(study)])
    return np.array(rows) - EFFECT


def false_modifiers(first_seed: int, size: int = BLOCK_SIZE) -> list[bool]:
    """Tell if any of 30 mixed covariates is a false modifier, in 500 people."""
    shown = []
    for seed in range(first_seed, first_seed + size):
        rng = np.random.default_rng(seed)
        columns = [
            *rng.normal(size=(10, 500)),
            *rng.lognormal(size=(5, 500)),
            *(rng.random((10, 500)) < np.linspace(0.05, 0.5, 10)[:, None]),
            *(np.array([*"abcdefg"])[rng.integers(k, size=500)] for k in range(3, 8)),
        ]
        X, arm = (
            pd.DataFrame({f"x{j}": v for j, v in enumerate(columns)}),
            rng.integers(2, size=500),
        )
        y = X.x0 + 0.3 * X.x10 + X.x20 + EFFECT * arm + rng.normal(size=500)
        model = PostHocSubgroupInference("linear", refit_cv=None, random_state=seed).fit(
            X, y, arm
        )
        shown.append(model.effect_modifiers(X).to_frame().pvalue.min() < 0.05)
    return shown


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--tuning", action="store_true", help="use the seeds for tuning")
    arguments = parser.parse_args()
    rows, blocks = [], range(N_RUNS // BLOCK_SIZE)
    for name in DESIGNS:
        seeds = [seed_of(name, block, arguments.tuning) for block in blocks]
        pieces = {f"design {seed}": (name, seed) for seed in seeds}
        error, low, high, textbook = np.vstack(
            [*resumed(run_block, pieces, arguments.n_jobs).values()]
        ).T
        best = error.std() if np.isnan(textbook).all() else textbook.std()
        figures = error.mean() / error.std(), np.nanmedian(high - low) / (2 * 1.96 * best)
        misses = (f"{100 * np.mean(missed):.1f}" for missed in (low > 0, high < 0))
        rows.append([name, *misses, *(f"{figure:.2f}" for figure in figures)])
    header = [
        "Design",
        "Optimistic, %",
        "Pessimistic, %",
        "Bias, in standard deviations",
        "Relative length",
    ]
    publish(PAGE, "designs", markdown_table(header, rows), arguments.write)
    seeds = [seed_of("modifiers", block, arguments.tuning) for block in range(4 * len(blocks))]
    shown = np.concatenate(
        [
            *resumed(
                false_modifiers, {f"modifiers {s}": (s,) for s in seeds}, arguments.n_jobs
            ).values()
        ]
    )
    text = f"A modifier was shown in {100 * shown.mean():.1f}% of {len(shown):,} such trials."
    publish(PAGE, "modifiers", text, arguments.write)


if __name__ == "__main__":
    main()
