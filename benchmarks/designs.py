"""Measure the overall interval under strata and unequal clusters, and the modifiers' level."""

from typing import Any

import numpy as np
import pandas as pd

from skpisa import PostHocSubgroupInference

from .reporting import markdown_table, publish
from .resume import parser_for, resumed, seed_of
from .studies.designs import DESIGNS, EFFECT, mixed_columns

PAGE = "method/evidence.md"
N_RUNS, BLOCK_SIZE = 200, 50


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
        study = mixed_columns(np.random.default_rng(seed))
        model = PostHocSubgroupInference("linear", refit_cv=None, random_state=seed).fit(
            **study
        )
        shown.append(model.effect_modifiers(study["X"]).to_frame().pvalue.min() < 0.05)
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
