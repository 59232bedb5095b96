"""Measure how often each limit of an interval misses the true subgroup effect.

Finished blocks are kept in .benchmark-cache, so a stopped run resumes. Delete that
folder after changing the library or a cell.
"""

import argparse
from collections.abc import Iterator

import numpy as np
from scipy.stats import binomtest

from . import cells, figures, questions, worlds
from .cells import Cell
from .reporting import markdown_table, publish
from .simulation import Answers, Score, simulate
from .table2 import table_2

PAGE, CELLS_PAGE = "method/evidence.md", "method/cells.md"
Scores = dict[Cell, dict[str, Score]]


def score(results: dict[Cell, Answers]) -> Scores:
    return {
        cell: {name: Score(values) for name, values in answers.items()}
        for cell, answers in results.items()
    }


def percent(share: float, decimals: int = 1) -> str:
    return "" if np.isnan(share) else f"{100 * share:.{decimals}f}"


def tails(result: Score) -> str:
    return f"{percent(result.rosy)}/{percent(result.gloomy)}"


def _n_over(counts: list[int], found: list[Score], allowed: float) -> int:
    tests = (
        binomtest(count, result.n_given, allowed, alternative="greater")
        for count, result in zip(counts, found, strict=True)
    )
    return sum(test.pvalue < 0.05 for test in tests)


def headline(scores: Scores) -> str:
    rows = []
    for name in questions.DEFAULT | questions.BOUNDS:
        found = [by_name[name] for by_name in scores.values()]
        n_given, is_bound = sum(r.n_given for r in found), name in questions.BOUNDS
        rosy, gloomy = [r.n_rosy for r in found], [r.n_gloomy for r in found]
        rows.append(
            [
                questions.WORDS[name],
                percent(sum(rosy) / n_given),
                _n_over(rosy, found, 0.05 if is_bound else 0.025),
                "" if is_bound else percent(sum(gloomy) / n_given),
                "" if is_bound else _n_over(gloomy, found, 0.04),
            ]
        )
    header = ["Interval", "Too rosy, %", "Cells over the level", "Too gloomy, %"]
    return markdown_table([*header, "Cells over 4%"], rows)


def by_method(scores: Scores) -> str:
    methods = {"threshold": "debiased (default)"} | {name: name for name in questions.METHODS}
    rows = [
        [
            cell.name,
            *(f"{percent(found[m].coverage, 0)} ({found[m].length:.2f})" for m in methods),
        ]
        for cell, found in scores.items()
    ]
    return markdown_table(["Study and learner", *methods.values()], rows)


def heterogeneity(scores: Scores) -> str:
    rows = []
    for has_one_effect, label in [(True, "One effect for all"), (False, "The effect varies")]:
        found = [
            by_name
            for cell, by_name in scores.items()
            if (cell.world in worlds.WITH_ONE_EFFECT) == has_one_effect
            and "half split" in by_name
        ]
        rates = [[by_name[name].power for by_name in found] for name in questions.TESTS]
        texts = [
            f"{percent(np.mean(r))} ({percent(min(r))} to {percent(max(r))})" for r in rates
        ]
        rows.append([label, len(found), *texts])
    return markdown_table(["Truth", "Cells", "`heterogeneity_test`", "Half split"], rows)


def tables_of_cells(scores: Scores) -> Iterator[tuple[str, str]]:
    misses, power = [], []
    for section, members in cells.SECTIONS.items():
        misses.append([f"**{section}**", *[""] * 7])
        power.append([f"**{section}**", *[""] * 7])
        for cell in members:
            found, first = scores[cell], scores[cell]["threshold"]
            bounds = ", ".join(percent(found[name].rosy) for name in questions.BOUNDS)
            misses.append(
                [
                    cell.name,
                    cell.repetitions,
                    *(tails(found[q]) for q in questions.DEFAULT),
                    bounds,
                ]
            )
            tests = [percent(found[q].power, 0) if q in found else "" for q in questions.TESTS]
            powers = [percent(found[q].power, 0) for q in ("threshold", "top fifth")]
            doubts = [percent(share, 0) for share in (first.warned, first.no_interval)]
            power.append([cell.name, f"{first.length:.3f}", *powers, *tests, *doubts])
    names = [name.capitalize() for name in questions.DEFAULT]
    yield "misses", markdown_table(["Study and learner", "Runs", *names, "Bounds"], misses)
    header = ["Study and learner", "Length", "Power", "Power, top fifth", "Heterogeneity test"]
    yield "power", markdown_table([*header, "Half split", "Warned", "Withheld"], power)
    further = questions.LEVELS | questions.GAINS
    rows = [
        [cell.name, *(tails(found[name]) for name in further)]
        for cell, found in scores.items()
        if cell.in_depth
    ]
    yield "levels", markdown_table(["Study and learner", *map(str.capitalize, further)], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n-jobs", type=int, default=-1)
    parser.add_argument("--write", action="store_true", help="update the docs and figures")
    arguments = parser.parse_args()
    outside, inside = cells.SCREENING
    results = simulate([*cells.MAIN, outside], arguments.n_jobs)
    everything = score(results)
    scores = {cell: everything[cell] for cell in cells.MAIN}
    in_depth = {cell: found for cell, found in scores.items() if cell.in_depth}
    screening = [
        [
            f"`SelectKBest` {place}",
            *(percent(everything[cell][q].rosy) for q in ("threshold", "top fifth", "band")),
        ]
        for place, cell in [("before the estimator", outside), ("inside the learner", inside)]
    ]
    for page, name, table in [
        (PAGE, "headline", headline(scores)),
        (PAGE, "methods", by_method(in_depth)),
        (PAGE, "heterogeneity", heterogeneity(scores)),
        *((CELLS_PAGE, *named) for named in tables_of_cells(scores)),
        ("method/paper.md", "table 2", table_2(scores)),
        (
            "guide/pipelines.md",
            "screening",
            markdown_table(["Too rosy, %", "Threshold 0", "Top fifth", "Band"], screening),
        ),
    ]:
        publish(page, name, table, arguments.write)
    if arguments.write:
        figures.draw_misses(scores)
        figures.draw_naive_failure(results[cells.FOREST])


if __name__ == "__main__":
    main()
