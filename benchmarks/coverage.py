"""Measure how often each limit of an interval misses the true subgroup effect."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.stats import binomtest

from . import figures, questions, scenarios, studies
from .reporting import markdown_table, publish
from .resume import parser_for
from .scenarios import Scenario
from .simulation import BLOCK_SIZE, Answers, Score, simulate
from .table2 import table_2

PAGE, SCENARIOS_PAGE = "method/evidence.md", "method/scenarios.md"
Scores = dict[Scenario, dict[str, Score]]


def score(results: dict[Scenario, Answers]) -> Scores:
    return {
        scenario: {name: Score(values) for name, values in answers.items()}
        for scenario, answers in results.items()
    }


def percent(share: float, decimals: int = 1) -> str:
    return "" if np.isnan(share) else f"{100 * share:.{decimals}f}"


def tails(result: Score) -> str:
    return f"{percent(result.optimistic)}/{percent(result.pessimistic)}"


def _pooled(scores: Scores, name: str) -> list[Score]:
    return [by_name[name] for by_name in scores.values() if name in by_name]


def _over_the_level(found: list[Score], tail: str, allowed: float) -> str:
    tests = (binomtest(getattr(r, tail), r.n_given, allowed, "greater") for r in found)
    return f"{sum(test.pvalue < 0.05 for test in tests)} of {len(found)}"


def power_of_policies(scores: Scores) -> str:
    varying = {s: of for s, of in scores.items() if s.setting not in studies.WITH_ONE_EFFECT}
    rows = [
        [
            questions.WORDS[name],
            *(
                percent(np.mean([r.power for r in _pooled(varying, asked)]))
                for asked in (name, f"{name}, split")
            ),
        ]
        for name in questions.POLICIES
    ]
    return markdown_table(["Shown to be positive", "Default, %", "Half split, %"], rows)


def headline(scores: Scores) -> str:
    rows = []
    for name in questions.DEFAULT | questions.COMPLIERS | questions.POLICIES | questions.BOUNDS:
        found, is_bound = _pooled(scores, name), name in questions.BOUNDS
        n_given, allowed = sum(r.n_given for r in found), 0.05 if is_bound else 0.025
        found = [r for r in found if r.n_given]
        rows.append(
            [
                questions.WORDS[name],
                percent(sum(r.n_optimistic for r in found) / n_given),
                _over_the_level(found, "n_optimistic", allowed),
                "" if is_bound else percent(sum(r.n_pessimistic for r in found) / n_given),
                "" if is_bound else _over_the_level(found, "n_pessimistic", allowed),
            ]
        )
    return markdown_table(
        ["Interval", "Optimistic, %", "Scenarios over", "Pessimistic, %", "Scenarios over"],
        rows,
    )


def by_section(scores: Scores) -> str:
    rows = []
    for section, members in scenarios.SECTIONS.items():
        if not (own := {s: found for s, found in scores.items() if s in members}):
            continue
        found = _pooled(own, "threshold") + _pooled(own, "top fifth")
        misses = np.sum([(r.n_optimistic, r.n_pessimistic) for r in found], 0) / sum(
            r.n_given for r in found
        )
        rates = [
            np.average(
                [r.power for r in _pooled(own, name)], weights=[c.repetitions for c in own]
            )
            for name in ("threshold", "split", *questions.FLAGS)
        ]
        naive = np.mean([r.optimistic for r in _pooled(own, "naive")])
        rows.append([section, percent(naive, 0), *map(percent, [*misses, *rates])])
    header = [
        "Scenarios",
        "Naive optimistic",
        "Optimistic",
        "Pessimistic",
        "Power",
        "Half split's power",
    ]
    return markdown_table([*header, "Worse with more rows", "Other warnings"], rows)


def by_method(scores: Scores) -> str:
    methods = {"threshold": "debiased (default)"} | {name: name for name in questions.METHODS}
    rows = [
        [
            scenario.name,
            *(f"{percent(found[m].coverage, 0)} ({found[m].length:.2f})" for m in methods),
        ]
        for scenario, found in scores.items()
    ]
    return markdown_table(["Study and learner", *methods.values()], rows)


def heterogeneity(scores: Scores) -> str:
    rows = []
    for has_one_effect, label in [(True, "One effect for all"), (False, "The effect varies")]:
        found = [
            by_name
            for scenario, by_name in scores.items()
            if (scenario.setting in studies.WITH_ONE_EFFECT) == has_one_effect
            and "half split" in by_name
        ]
        rates = [[by_name[name].power for by_name in found] for name in questions.TESTS]
        texts = [
            f"{percent(np.mean(r))} ({percent(min(r))} to {percent(max(r))})" for r in rates
        ]
        rows.append([label, len(found), *texts])
    return markdown_table(["Truth", "Scenarios", "`heterogeneity_test`", "Half split"], rows)


def tables_of_scenarios(scores: Scores) -> Iterator[tuple[str, str]]:
    rows, arms = [], []
    for section, members in scenarios.SECTIONS.items():
        rows.append([f"**{section}**", *[""] * 6])
        for scenario in (s for s in scores if s in members):
            found, first = scores[scenario], scores[scenario]["threshold"]
            powers = "/".join(percent(found[q].power, 0) for q in ("threshold", "split"))
            misses = tails(first), tails(found["top fifth"])
            figures = f"{first.length:.3f}", powers, percent(first.warned, 0)
            rows.append([scenario.name, scenario.repetitions, *misses, *figures])
            if "over the best arm" in found:
                results = (found[name] for name in questions.ARMS)
                arms.append(
                    [scenario.name, *(f"{tails(r)} ({percent(r.power, 0)})" for r in results)]
                )
    header = ["Study and learner", "Runs", "Threshold, %", "Top fifth, %", "Length", "Power, %"]
    yield "misses", markdown_table([*header, "Warned, %"], rows)
    yield (
        "arms",
        markdown_table(["Study and learner", *map(str.capitalize, questions.ARMS)], arms),
    )
    further = questions.LEVELS | questions.GAINS
    rows = [
        [scenario.name, *(tails(found[name]) for name in further)]
        for scenario, found in scores.items()
        if scenario.in_depth
    ]
    yield "levels", markdown_table(["Study and learner", *map(str.capitalize, further)], rows)


def with_share(scenario: Scenario, share: float) -> Scenario:
    if scenario.setting.startswith("stroke trial"):  # these came nearest to the level
        return scenario
    n_blocks = max(round(share * scenario.repetitions / BLOCK_SIZE), 1 + scenario.in_depth)
    return replace(scenario, repetitions=BLOCK_SIZE * n_blocks)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--share", type=float, default=1.0, help="of each scenario's runs")
    arguments = parser.parse_args()
    outside, inside = scenarios.SCREENING
    chosen = [
        with_share(s, arguments.share)
        for s in [*scenarios.MAIN, outside]
        if studies.has_data(s.setting)
    ]
    results = simulate(chosen, arguments.n_jobs)
    everything = score(results)
    scores = {scenario: everything[scenario] for scenario in chosen[:-1]}
    print(f"{sum(s.repetitions for s in scores):,} runs of {len(scores)} scenarios")
    in_depth = {scenario: found for scenario, found in scores.items() if scenario.in_depth}
    screening = [
        [
            f"`SelectKBest` {place}",
            *(
                percent(everything[scenario][q].optimistic)
                for q in ("threshold", "top fifth", "band")
            ),
        ]
        for place, scenario in [
            ("before the estimator", outside),
            ("inside the learner", inside),
        ]
    ]
    for page, name, table in [
        (PAGE, "headline", headline(scores)),
        (PAGE, "sections", by_section(scores)),
        (PAGE, "policies", power_of_policies(scores)),
        (PAGE, "methods", by_method(in_depth)),
        (PAGE, "heterogeneity", heterogeneity(scores)),
        *((SCENARIOS_PAGE, *named) for named in tables_of_scenarios(scores)),
        ("method/paper.md", "table 2", table_2(scores)),
        (
            PAGE,
            "screening",
            markdown_table(["Optimistic, %", "Threshold 0", "Top fifth", "Band"], screening),
        ),
    ]:
        publish(page, name, table, arguments.write)
    if arguments.write:
        figures.draw_misses(scores)
        figures.draw_naive_failure(results[scenarios.FOREST])


if __name__ == "__main__":
    main()
