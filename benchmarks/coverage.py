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


def _pooled(scores: Scores, name: str) -> list[Score]:
    return [by_name[name] for by_name in scores.values() if name in by_name]


def headline(scores: Scores) -> str:
    rows = []
    for name in questions.DEFAULT | questions.BOUNDS:
        found, is_bound = _pooled(scores, name), name in questions.BOUNDS
        n_given, allowed = sum(r.n_given for r in found), 0.05 if is_bound else 0.025
        tests = (binomtest(r.n_rosy, r.n_given, allowed, "greater") for r in found)
        rows.append(
            [
                questions.WORDS[name],
                percent(sum(r.n_rosy for r in found) / n_given),
                f"{sum(test.pvalue < 0.05 for test in tests)} of {len(found)}",
                "" if is_bound else percent(sum(r.n_gloomy for r in found) / n_given),
            ]
        )
    return markdown_table(
        ["Interval", "Too rosy, %", "Cells over the level", "Too gloomy, %"], rows
    )


def by_section(scores: Scores) -> str:
    rows = []
    for section, members in cells.SECTIONS.items():
        own = {cell: scores[cell] for cell in members}
        found = _pooled(own, "threshold") + _pooled(own, "top fifth")
        misses = np.sum([(r.n_rosy, r.n_gloomy) for r in found], 0) / sum(
            r.n_given for r in found
        )
        rates = [
            np.average(
                [r.power for r in _pooled(own, name)], weights=[c.repetitions for c in own]
            )
            for name in ("threshold", "split", *questions.FLAGS)
        ]
        naive = np.mean([r.rosy for r in _pooled(own, "naive")])
        rows.append([section, percent(naive, 0), *map(percent, [*misses, *rates])])
    header = [
        "Cells",
        "Naive too rosy",
        "Too rosy",
        "Too gloomy",
        "Power",
        "Half split's power",
    ]
    return markdown_table([*header, "Worse with more rows", "Other doubts"], rows)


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
    misses, power, arms = [], [], []
    for section, members in cells.SECTIONS.items():
        misses.append([f"**{section}**", *[""] * 7])
        power.append([f"**{section}**", *[""] * 8])
        for cell in members:
            found, first = scores[cell], scores[cell]["threshold"]
            bounds = ", ".join(percent(found[name].rosy) for name in questions.BOUNDS)
            both = [tails(found[q]) if q in found else "" for q in questions.DEFAULT]
            misses.append([cell.name, cell.repetitions, *both, bounds])
            asked = "threshold", "top fifth", "split", "heterogeneity"
            powers = [percent(found[q].power, 0) if q in found else "" for q in asked]
            doubts = [percent(share, 0) for share in (first.warned, first.no_interval)]
            sizes = f"{first.length:.3f}", f"{first.error_over(found['naive']):.2f}"
            power.append([cell.name, *sizes, *powers, *doubts])
            if "over the best arm" in found:
                results = (found[name] for name in questions.ARMS)
                arms.append(
                    [cell.name, *(f"{tails(r)} ({percent(r.power, 0)})" for r in results)]
                )
    names = [name.capitalize() for name in questions.DEFAULT]
    yield "misses", markdown_table(["Study and learner", "Runs", *names, "Bounds"], misses)
    header = ["Study and learner", "Length", "Error", "Power", "Top fifth", "Half split"]
    yield "power", markdown_table([*header, "Heterogeneity", "Warned", "Withheld"], power)
    yield (
        "arms",
        markdown_table(["Study and learner", *map(str.capitalize, questions.ARMS)], arms),
    )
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
        (PAGE, "sections", by_section(scores)),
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
