"""Ask every question of designs in which every pair of features meets, and pool the misses."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binomtest
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils import Bunch

from skpisa import PostHocSubgroupInference

from . import doses
from .contradictions import in_summary, on_first_page
from .reporting import markdown_table, publish
from .resume import parser_for, resumed
from .studies import doses as dose_studies
from .studies.crossed import COSTS, FEATURES, HORIZON, draw_design, draw_study
from .truth import Truth

FIRST_SEED, N_DESIGNS, BLOCK_SIZE = 8_000_000, 2000, 25
N_POPULATION = 12_000
LEVELS = {"optimistic": 0.025, "pessimistic": 0.025}
LEARNERS = {
    "default": None,
    "linear": "linear",
    "tree": DecisionTreeRegressor(max_depth=3, min_samples_leaf=20),
}
QUANTILE = 0.6
GROUPS = {  # the summary's rows, as a threshold and a side
    "subgroup": (0, "above"),
    "rest": (0, "below"),
    "difference": (0, "difference"),
    "everyone": (-np.inf, "above"),
}
Miss = tuple[str, bool, bool]  # the question, and whether it was optimistic or pessimistic


def table_of(study: Bunch, design: dict[str, Any]) -> Any:
    table = pd.DataFrame(study.data, columns=[*"abcd", "price"])
    return table if design["cost"] == "own" else table.drop(columns="price")


def arguments_of(study: Bunch, design: dict[str, Any]) -> dict[str, Any]:
    return {
        "X": table_of(study, design),
        "y": study.target,
        "treatment": study.treatment,
        "event": study.event,
        "groups": study.groups,
        "strata": study.strata,
        "sample_weight": study.weights if design["weights"] else None,
        "propensity": study.propensities if design["propensity"] == "known" else None,
    }


def fit(design: dict[str, Any], study: Bunch, seed: int) -> PostHocSubgroupInference:
    of_outcome = {
        "restricted mean": {"horizon": HORIZON},
        "competing risk": {
            "horizon": HORIZON,
            "survival_target": "risk",
            "event_of_interest": 1,
        },
    }.get(
        design["outcome"],
        {"missing_outcomes": "at_random" if design["missing outcomes"] else "raise"},
    )
    return PostHocSubgroupInference(
        LEARNERS[design["learner"]],
        greater_is_better=not design["lower is better"],
        cost={"none": None, "common": COSTS[design["outcome"]], "own": "price"}[design["cost"]],
        population=design["population"],
        random_state=seed,
        **of_outcome,
    ).fit(**arguments_of(study, design))


def truth_of(model: Any, design: dict[str, Any], people: Bunch) -> Truth:
    pi = people.propensities[:, 1]
    tilts = {"treated": pi, "untreated": 1 - pi, "overlap": pi * (1 - pi)}
    costs = {"none": 0, "common": COSTS[design["outcome"]], "own": people.data[:, 4]}
    return Truth(
        model,
        table_of(people, design),
        people.means,
        people.weights * tilts.get(design["population"], 1),
        sign=-1 if design["lower is better"] else 1,
        cost=costs[design["cost"]],
    )


def _miss(
    name: str, found: Any, truth: float, sign: int, scale: str, claim: int = 1
) -> Iterator[Miss]:
    """`claim` is -1 where the claim is of a low effect, and so rests on the upper limit."""
    limits = (
        np.log([found.low, found.high])
        if scale == "ratio"
        else np.array([found.low, found.high])
    )
    if not np.isnan(limits[0] + truth) and limits[0] < limits[1]:
        low, high = np.sort(claim * sign * limits)
        yield name, bool(claim * truth < low), bool(claim * truth > high)


def ask(
    design: dict[str, Any], rng: np.random.Generator, seed: int
) -> tuple[list[Miss], list[str]]:
    """Return the misses of every question, and the contradictions in the summary."""
    study, scale = draw_study(design, rng), design["scale"]
    model, X = fit(design, study, seed), table_of(study, design)
    people = draw_study(design, rng, N_POPULATION)
    truth = truth_of(model, design, people)
    sign, summary = truth.sign, model.summary(scale=scale)
    top = model.confidence_interval(quantile=QUANTILE, scale=scale)
    in_top = truth.predicted >= top.threshold
    effects = {group: truth.at(*cut, scale) for group, cut in GROUPS.items()}

    misses = [*_miss("top 40%", top, truth.effect(in_top, scale), sign, scale)]
    for group, row in summary.effects.iterrows():
        misses += _miss(group, row, effects[group], sign, scale, -1 if group == "rest" else 1)
    true_gains = truth.gains(truth.arms())
    for rival, row in summary.gains.iterrows():
        misses += _miss(f"gain over {rival}", row, true_gains[rival], 1, "difference")
    level = model.effects_by(X.c > 0.6, scale=scale, simultaneous=False).to_frame().iloc[1]
    of_level = truth.effect(people.data[:, 2] > 0.6, scale, arm=1)
    misses += _miss("effects_by", level, of_level, sign, scale)
    other = model.other_outcome(X, study.other).confidence_interval(quantile=QUANTILE)
    misses += _miss(
        "other_outcome",
        other,
        truth.of_other_means(people.other_means).effect(in_top),
        sign,
        "difference",
    )
    new_rows = arguments_of(draw_study(design, rng, 432), design)
    new = model.evaluate(**new_rows)
    found = new.confidence_interval(quantile=QUANTILE, scale=scale)
    misses += _miss("evaluate", found, truth.effect(in_top, scale), sign, scale)
    if design["arms"] == 2 and study.event is None:
        found = model.complier_effect(X, study.received, quantile=QUANTILE)
        misses += _miss(
            "complier_effect",
            found,
            truth.of_other_means(people.complier_means).effect(in_top),
            sign,
            "difference",
        )
    misses += _ask_of_policies(model, X, new, new_rows["X"], truth)
    found = [*in_summary(summary, model)]

    # A margin at the true effect of the top group, so that any claim about it is a false one.
    true_effect = sign * truth.effect(in_top, scale)
    margin = {
        "scale": scale,
        "margin": np.exp(true_effect) if scale == "ratio" else true_effect,
    }
    tested = model.confidence_interval(quantile=QUANTILE, **margin)
    if not np.isnan(tested.pvalue):
        is_above = sign * (tested.estimate - margin["margin"]) > 0
        misses.append(
            (
                "at the margin",
                *(bool(tested.pvalue < 0.05 and is_above == tail) for tail in (True, False)),
            )
        )
    asked = {"scale": scale}
    if scale == "difference" or design["cost"] == "none":  # else a decision is refused
        found += in_summary(model.summary(**margin), model)
        asked = margin if seed % 2 else asked
    side_effect = model.other_outcome(X, study.other, greater_is_better=bool(seed % 4 < 2))
    return misses, [*found, *on_first_page(model, side_effect, new, asked)]


def _prices(X: Any, n_treated_arms: int) -> Any:
    """Return prices that differ between arms, and with the prognosis and the effect."""
    return np.outer(1 + (X.a + X.d) / 3, np.arange(1, n_treated_arms + 1))


def _ask_of_policies(
    model: Any, X: Any, on_new_rows: Any, new_X: Any, truth: Truth
) -> Iterator[Miss]:
    """Yield the misses of gains over rivals, of budgets and of the Qini area."""
    n_treated_arms = len(model.arms_) - 1
    top, rival = truth.arms(quantile=QUANTILE), 1 * (X.b > 0)
    budget = {"budget": 0.3, "price": _prices(X, n_treated_arms)}
    bought = truth.arms(_prices(truth.X, n_treated_arms), **budget)
    own, best_for_all = (
        truth.gain(truth.arms()),
        "everybody" if n_treated_arms == 1 else "best arm",
    )
    of_budget = model.summary(**budget).gains
    for name, found, gain in [
        ("gain over one arm", model.gain(against=1), own - truth.gain(1)),
        (
            "summary of a budget",
            of_budget.loc[best_for_all],
            truth.gains(bought)[best_for_all],
        ),
        (
            "evaluate, given arms",
            on_new_rows.gain(policy=1 * (new_X.b > 0)),
            truth.gain(1 * (truth.X.b.to_numpy() > 0)),
        ),
        (
            "gain over random",
            model.gain(quantile=QUANTILE, against="random"),
            truth.over_random(top),
        ),
        (
            "gain over a fixed policy",
            model.gain(against=rival),
            own - truth.gain(1 * (truth.X.b.to_numpy() > 0)),
        ),
        ("gain of a budget", model.gain(**budget), truth.gain(bought)),
        ("qini", model.qini(), truth.qini()),
        ("evaluate, qini", on_new_rows.qini(), truth.qini()),
        (
            "evaluate, budget",
            on_new_rows.gain(budget=0.3),
            truth.gain(truth.arms(budget=0.3)),
        ),
    ]:
        yield from _miss(name, found, gain, 1, "difference")


def ask_of_a_dose(
    design: dict[str, Any], rng: np.random.Generator, seed: int
) -> tuple[list[Miss], list[str]]:
    """Return the same for a design with a dose."""
    study = dose_studies.draw_study(design, rng)
    model, X = doses.fit(design, study, seed), doses.table_of(study, design)
    people = dose_studies.draw_study(design, rng, N_POPULATION)
    truth, sign = doses.truth_of(model, design, people), -1 if design["lower is better"] else 1
    top, summary = model.confidence_interval(quantile=QUANTILE), model.summary()
    in_top = truth.at(top.threshold)
    new_rows = doses.arguments_of(dose_studies.draw_study(design, rng, 600), design)
    new = model.evaluate(**new_rows).confidence_interval(quantile=QUANTILE)
    level = model.effects_by(X.c > 0.6, simultaneous=False).to_frame().iloc[1]
    rows = summary.effects.loc
    misses = [
        miss
        for name, found, true, claim in [
            ("top 40%", top, in_top, 1),
            ("subgroup", rows["subgroup"], truth.at(0), 1),
            ("rest", rows["rest"], truth.at(0, "below"), -1),
            ("difference", rows["difference"], truth.at(0, "difference"), 1),
            ("everyone", rows["everyone"], truth.at(-np.inf), 1),
            ("effects_by", level, truth.effect(people.data[:, 2] > 0.6), 1),
            ("evaluate", new, in_top, 1),
        ]
        for miss in _miss(f"a dose, {name}", found, true, sign, "difference", claim)
    ]
    at_margin = model.summary(margin=sign * in_top)
    return misses, [*in_summary(summary, model), *in_summary(at_margin, model)]


def run_block(
    first_seed: int, size: int, has_dose: bool = False
) -> list[tuple[dict[str, Any], list[Miss], list[str]]]:
    found = []
    with warnings.catch_warnings(), np.errstate(divide="ignore", invalid="ignore"):
        warnings.simplefilter("ignore")  # an interval counts whether or not it drew one
        for seed in range(first_seed, first_seed + size):
            rng = np.random.default_rng(seed)
            design = dose_studies.draw_design(rng) if has_dose else draw_design(rng)
            found.append((design, *(ask_of_a_dose if has_dose else ask)(design, rng, seed)))
    return found


def pools(results: list[Any]) -> dict[str, Any]:
    """Return the misses of each question, and those of all questions under each feature."""
    by_question: dict[str, list[Any]] = {}
    by_feature: dict[str, list[Any]] = {
        f"{start}{name}: {level}": []
        for start, features in [("", FEATURES), ("a dose, ", dose_studies.FEATURES)]
        for name, levels in features.items()
        for level in levels
    }
    for design, misses, _ in results:
        for question, *tails in misses:
            by_question.setdefault(question, []).append(tails)
            for name, level in design.items():
                by_feature[f"{'a dose, ' * ('dose' in design)}{name}: {level}"].append(tails)
    return {name: np.array(of) for name, of in (by_question | by_feature).items() if of}


def least_pvalue(tails: Any) -> float:
    """Return the stronger evidence that either tail is over its level."""
    counts = zip(tails.sum(axis=0), LEVELS.values(), strict=True)
    return min(binomtest(int(k), len(tails), level, "greater").pvalue for k, level in counts)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--designs", type=int, default=N_DESIGNS)
    parser.add_argument(
        "--first-seed", type=int, default=FIRST_SEED, help="another, for tuning"
    )
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.designs, BLOCK_SIZE)
    pieces = {f"crossed {s}": (s, BLOCK_SIZE, False) for s in seeds}
    pieces |= {f"crossed doses {s}": (s, BLOCK_SIZE, True) for s in seeds[::2]}
    blocks = resumed(run_block, pieces, arguments.n_jobs)
    results = [result for block in blocks.values() for result in block]
    rows = [
        [
            name,
            f"{len(tails):,}",
            *(f"{share:.1f}" for share in 100 * tails.mean(axis=0)),
            "yes" if least_pvalue(tails) < 0.05 else "no",
        ]
        for name, tails in pools(results).items()
    ]
    header = ["Intervals", "Optimistic, %", "Pessimistic, %", "Over a level"]
    for name, page, is_feature in [
        ("question", "evidence", False),
        ("feature", "scenarios", True),
    ]:
        table = markdown_table(
            [name.capitalize(), *header], [r for r in rows if (":" in r[0]) == is_feature]
        )
        publish(f"method/{page}.md", f"crossed by {name}", table, arguments.write)
    print("Contradictions:", [found for *_, of_design in results for found in of_design])


if __name__ == "__main__":
    main()
