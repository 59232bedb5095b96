"""Measure what a shipped policy spends on new people, and if its gain's interval holds."""

from itertools import product

import numpy as np
from sklearn.ensemble import RandomForestRegressor
from sklearn.tree import DecisionTreeRegressor

from skpisa import PostHocSubgroupInference

from .reporting import markdown_table, publish
from .resume import parser_for, resumed, seed_of
from .studies.simple import with_prices
from .truth import Truth

N_ROWS, N_NEW, N_RUNS, BLOCK_SIZE = 1000, 50_000, 600, 25
LEARNERS = {
    "The default": None,
    "A tree": DecisionTreeRegressor(max_depth=3, min_samples_leaf=20),
    "A forest": RandomForestRegressor(20, min_samples_leaf=5, max_features=2),
}
# Each learner with an effect that everyone has besides, in the noise's standard deviations.
# With a large one, the gain depends most on how many new people the policy treats.
STUDIES = [*((learner, 0) for learner in LEARNERS), ("A tree", 4)]
# Each budget, in mean prices, and whether the prices differ between people.
QUESTIONS = [*product((0.1, 0.4), (False, True))]


def run(learner: str, common_effect: float, seed: int) -> list[list[float]]:
    """Return each question's overspend, and whether its interval missed on each side."""
    rng = np.random.default_rng(seed)
    trial, people = (with_prices(common_effect, rng, n) for n in (N_ROWS, N_NEW))
    model = PostHocSubgroupInference(LEARNERS[learner], propensity=0.5, random_state=seed)
    truth = Truth(
        model.fit(trial.data, trial.target, trial.treatment), people.data, people.means
    )
    found = []
    for budget, is_personal in QUESTIONS:
        price, new_price = (trial.prices, people.prices) if is_personal else (1, 1)
        arms = truth.arms(new_price, budget=budget, price=price)
        (low, high), gain = model.gain(budget=budget, price=price), truth.gain(arms)
        found.append([np.mean(arms * new_price) - budget, gain < low, gain > high])
    return found


def run_block(learner: str, common_effect: float, first: int) -> list[list[list[float]]]:
    seeds = (seed_of("budgets", k) for k in range(first, first + BLOCK_SIZE))
    return [run(learner, common_effect, seed) for seed in seeds]


def main() -> None:
    arguments = parser_for(__doc__).parse_args()
    rows = []
    for study in STUDIES:
        pieces = {f"budgets {study} {k}": (*study, k) for k in range(0, N_RUNS, BLOCK_SIZE)}
        runs = np.concatenate([*resumed(run_block, pieces, arguments.n_jobs).values()])
        for (budget, is_personal), (overspend, *misses) in zip(
            QUESTIONS, runs.transpose(1, 2, 0), strict=True
        ):
            rows.append(
                [
                    study[0] + ", with a large effect for all" * bool(study[1]),
                    "personal" if is_personal else "one",
                    f"{budget:g}",
                    f"{budget + overspend.mean():.3f}",
                    f"{overspend.std():.3f}",
                    *(f"{100 * tail.mean():.1f}" for tail in misses),
                ]
            )
    header = ["Learner", "Prices", "Budget", "Mean spend", "Its standard deviation"]
    table = markdown_table([*header, "Optimistic, %", "Pessimistic, %"], rows)
    publish("method/evidence.md", "budgets", table, arguments.write)


if __name__ == "__main__":
    main()
