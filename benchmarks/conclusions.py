"""Measure the summary's decisions, and the shrunken estimate of the best of several levels."""

from typing import Any, NamedTuple

import numpy as np

from skpisa import PostHocSubgroupInference

from .learners import LEARNERS
from .reporting import markdown_table, publish
from .resume import parser_for, resumed, seed_of
from .studies.simple import Marker, normal_levels

PAGE = "method/evidence.md"
N_PEOPLE, N_RUNS, BLOCK_SIZE = 800, 200, 25
DECISIONS = ("everybody", "subgroup", "undecided", "nobody")


class Setting(NamedTuple):
    world: Marker
    n: int = N_PEOPLE
    margin: float | None = None


TRUTHS = {
    "No effect": Setting(Marker(0.0, 0.0)),
    "One effect": Setting(Marker(0.22, 0.22)),
    "One effect, 3,000 people": Setting(Marker(0.15, 0.15), 3000),
    "A larger effect for some": Setting(Marker(0.45, 0.1)),
    "A little harm for some": Setting(Marker(0.5, -0.08)),
    "Harm for some": Setting(Marker(0.6, -0.4)),
    "40% gain, the rest nothing": Setting(Marker(0.45, 0.0), 3000),
    "70% gain, the rest nothing": Setting(Marker(0.45, 0.0, cut=-0.52), 3000),
    "A 0/1 marker's 40% gain, the rest nothing": Setting(Marker(0.45, 0.0, is_flag=True), 3000),
    "A 0/1 marker's 70% gain, the rest nothing": Setting(
        Marker(0.45, 0.0, -0.52, is_flag=True), 3000
    ),
    "40% gain, with a margin of half that": Setting(Marker(0.45, 0.0), 4000, margin=0.225),
    "A 0/1 marker's 40% gain, with that margin": Setting(
        Marker(0.45, 0.0, is_flag=True), 4000, margin=0.225
    ),
    "One effect, equal to the margin": Setting(Marker(0.3, 0.3), margin=0.3),
    "One loss, equal to a limit of non-inferiority": Setting(Marker(-0.2, -0.2), margin=-0.2),
    "40% gain, and the rest just the margin": Setting(Marker(0.65, 0.2), 3000, margin=0.2),
}
N_LEVELS, SPREADS = 8, (0.0, 0.1, 0.2, 0.4)


def decisions(truth: str, learner: str, first_seed: int, size: int = BLOCK_SIZE) -> Any:
    """Return, for each trial, whether it is positive overall, and which decision it came to."""
    rows, (world, n, margin) = [], TRUTHS[truth]
    for seed in range(first_seed, first_seed + size):
        trial = world(np.random.default_rng(seed), n)
        model = PostHocSubgroupInference(
            LEARNERS[learner],
            threshold="mean" if learner == "rule" else 0.0,
            propensity=0.5,
            random_state=seed,
        )
        summary = model.fit(trial.data, trial.target, trial.treatment).summary(margin=margin)
        is_positive = summary.effects.low["everyone"] > (margin or 0)
        rows.append([is_positive, *(summary.decision == name for name in DECISIONS)])
    return np.array(rows)


def best_level(spread: float, first_seed: int, size: int = BLOCK_SIZE) -> Any:
    """Return the errors of the plain and the shrunken estimate of the level that looks best."""
    errors = []
    for seed in range(first_seed, first_seed + size):
        trial = normal_levels(N_LEVELS, spread, np.random.default_rng(seed), N_PEOPLE)
        model = PostHocSubgroupInference(
            "linear", propensity=0.5, refit_cv=None, random_state=0
        )
        model.fit(trial.data, trial.target, trial.treatment)
        table = model.effects_by(trial.level, simultaneous=False).to_frame()
        best = table.estimate.argmax()
        errors.append(table[["estimate", "shrunk"]].iloc[best] - trial.effects[best])
    return np.array(errors)


def _repeated(function: Any, arguments: tuple[Any, ...], n_jobs: int) -> Any:
    seeds = (seed_of(*arguments, block) for block in range(N_RUNS // BLOCK_SIZE))
    pieces = {f"{function.__name__} {seed}": (*arguments, seed) for seed in seeds}
    return np.vstack([*resumed(function, pieces, n_jobs).values()])


def main() -> None:
    arguments, rows = parser_for(__doc__).parse_args(), []
    for truth in TRUTHS:
        for learner in ("default", "rule"):
            runs = _repeated(decisions, (truth, learner), arguments.n_jobs)
            positive = runs[runs[:, 0]]
            shares = (f"{100 * share:.1f}" for share in runs[:, 1:].mean(axis=0))
            rows.append(
                [
                    truth,
                    f"{TRUTHS[truth].n:,}",
                    learner,
                    *shares,
                    f"{positive[:, 1].sum()} of {len(positive)}",
                ]
            )
    header = ["Truth", "People", "Learner", *(f"{name.capitalize()}, %" for name in DECISIONS)]
    table = markdown_table([*header, "Everybody, among positive trials"], rows)
    publish(PAGE, "decisions", table, arguments.write)

    rows = []
    for spread in SPREADS:
        errors = _repeated(best_level, (spread,), arguments.n_jobs)
        figures = *errors.mean(axis=0), *np.sqrt(np.mean(errors**2, axis=0))
        rows.append([spread, *(f"{figure:.2f}" for figure in figures)])
    header = ["Spread of the true effects", "Bias", "Bias, shrunk", "Error", "Error, shrunk"]
    publish(PAGE, "shrinkage", markdown_table(header, rows), arguments.write)


if __name__ == "__main__":
    main()
