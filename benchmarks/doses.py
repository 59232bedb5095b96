"""Measure the misses, the power and the false alarms of the intervals for a dose."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binomtest
from sklearn.utils import Bunch

from skpisa import PostHocDoseInference, SubgroupWarning

from .learners import LEARNERS
from .reporting import markdown_table, publish
from .resume import parser_for, resumed, seed_of
from .studies.doses import COSTS, WORLDS, draw_study
from .truth import Truth

N_RUNS, BLOCK_SIZE, N_POPULATION = 600, 25, 20_000
FINDERS = ("default", "tree", "small forest")
QUESTIONS: dict[str, dict[str, Any]] = {
    "threshold": {},
    "top fifth": {"quantile": 0.8},
    "rest": {"side": "below"},
    "difference": {"side": "difference"},
    "band": {"quantile": np.linspace(0.1, 0.9, 9), "simultaneous": True},
    "naive": {"quantile": 0.8, "method": "naive"},
    "split": {"quantile": 0.8, "method": "split"},
}
JUDGED = ("threshold", "top fifth", "rest", "difference", "band")


def table_of(study: Bunch, design: dict[str, Any]) -> Any:
    table = pd.DataFrame(study.data, columns=[*"abcdef", "price"])
    return table if design["cost"] == "own" else table.drop(columns="price")


def arguments_of(study: Bunch, design: dict[str, Any]) -> dict[str, Any]:
    return {
        "X": table_of(study, design),
        # Where lower is better the outcome is turned round, so the true benefits stay.
        "y": 1 - study.target if design["lower is better"] else study.target,
        "dose": study.dose,
        "groups": study.groups,
        "strata": study.strata,
        "sample_weight": study.weights if design["weights"] else None,
    }


def fit(design: dict[str, Any], study: Bunch, seed: int) -> PostHocDoseInference:
    return PostHocDoseInference(
        LEARNERS[design["learner"]],
        greater_is_better=not design["lower is better"],
        cost={"none": None, "common": COSTS[design["outcome"]], "own": "price"}[design["cost"]],
        random_state=seed,
    ).fit(**arguments_of(study, design))


def truth_of(model: Any, design: dict[str, Any], people: Bunch) -> Truth:
    """Return the benefits of one more unit. People count by the variance of their dose."""
    costs = {"none": 0, "common": COSTS[design["outcome"]], "own": people.data[:, -1]}
    X, weights = table_of(people, design), people.weights * people.variances
    return Truth(model, X, people.means, weights, cost=costs[design["cost"]])


def _answers(model: Any, truth: Truth) -> Iterator[tuple[str, list[float]]]:
    """Yield, for each question: was it given, optimistic, pessimistic, and a finding?"""
    for name, options in QUESTIONS.items():
        found, side = model.confidence_interval(**options), options.get("side", "above")
        true, (low, high) = truth.at(np.ravel(found.threshold), side), np.atleast_1d(*found)
        if side == "below":  # the claim is of a low slope
            true, low, high = -true, -high, -low
        is_given = ~np.isnan(low + true)
        yield name, [is_given.any(), any(true < low), any(true > high), any(low > 0)]


def run_block(world: str, learner: str, first_seed: int, size: int) -> dict[str, Any]:
    design, results = WORLDS[world] | {"learner": learner}, {}
    people = draw_study(design, np.random.default_rng([first_seed, 1]), N_POPULATION)
    for seed in range(first_seed, first_seed + size):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SubgroupWarning)
            model = fit(design, draw_study(design, np.random.default_rng(seed)), seed)
            codes = {getattr(warning.message, "code", "") for warning in caught}
            answers = dict(_answers(model, truth_of(model, design, people)))
            varies = model.heterogeneity_test().pvalue < 0.05
        answers["flags"] = ["nonlinear" in codes, bool(codes - {"nonlinear"}), varies]
        for name, answer in answers.items():
            results.setdefault(name, []).append(answer)
    return results


def _tails(answers: Any) -> str:
    """Return both tails in percent, with a star where a binomial test puts one over 2.5%."""
    n_given, *misses, _ = answers.sum(axis=0)
    return "/".join(
        f"{100 * k / n_given:.1f}"
        + "\\*" * int(binomtest(k, n_given, 0.025, "greater").pvalue < 0.05)
        for k in misses
    )


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--runs", type=int, default=N_RUNS)
    parser.add_argument("--learners", nargs="+", default=FINDERS)
    parser.add_argument("--seeds", default="evidence", help="another name, for tuning")
    arguments = parser.parse_args()
    starts = range(0, arguments.runs, BLOCK_SIZE)
    cells = [(world, learner) for world in WORLDS for learner in arguments.learners]
    pieces = {
        f"doses {arguments.seeds} {world} {learner} {start}": (
            world,
            learner,
            seed_of(arguments.seeds, world) + start,
            BLOCK_SIZE,
        )
        for start in starts
        for world, learner in cells
    }
    blocks = resumed(run_block, pieces, arguments.n_jobs)
    misses, power = [], []
    for cell in cells:
        own = [blocks[name] for name, piece in pieces.items() if piece[:2] == cell]
        found = {name: np.concatenate([block[name] for block in own]) for name in own[0]}
        label = ", ".join(cell).capitalize().replace(" x", " X")
        misses.append([label, *(_tails(found[name]) for name in JUDGED)])
        nonlinear, warned, varies = found["flags"].mean(axis=0)
        naive = found["naive"][:, 1].sum() / found["naive"][:, 0].sum()
        shown = [found[name][:, 3].mean() for name in ("top fifth", "split")]
        power.append(
            [label, *(f"{100 * r:.1f}" for r in (naive, *shown, varies, nonlinear, warned))]
        )
    tables = {
        "dose misses": markdown_table(
            ["Study and learner", *map(str.capitalize, JUDGED)], misses
        ),
        "dose power": markdown_table(
            [
                "Study and learner",
                "Naive optimistic",
                "Power",
                "Half split's power",
                "Heterogeneity shown",
                "`nonlinear`",
                "Other warnings",
            ],
            power,
        ),
    }
    for name, table in tables.items():
        publish("method/evidence.md", name, table, arguments.write)


if __name__ == "__main__":
    main()
