"""Measure how often each method's interval covers the true subgroup effect.

Finished blocks are kept in .benchmark-cache, so a stopped run resumes. Delete that
folder after changing the library or a cell.
"""

import argparse
from collections.abc import Iterator

from scipy.stats import binomtest

from . import cells, figures, questions
from .cells import Cell
from .reporting import markdown_table, publish
from .simulation import Answers, Score, simulate

TARGET = 0.94
Scores = dict[Cell, dict[str, Score]]


def score(results: dict[Cell, Answers]) -> Scores:
    return {
        cell: {name: Score(values) for name, values in answers.items()}
        for cell, answers in results.items()
    }


def in_full(result: Score) -> str:
    missing = f", {result.no_interval:.1%} none" if result.no_interval else ""
    return f"{result}, {result.bias:+.2f}, {result.length:.3f}{missing}"


def headline(scores: Scores) -> str:
    rows = []
    for name in questions.DEBIASED:
        found = [by_name[name] for by_name in scores.values()]
        percentages = sorted(100 * result.coverage for result in found)
        tests = [binomtest(r.n_covered, r.n_given, TARGET, alternative="less") for r in found]
        subgroup = name.removeprefix("debiased, ")
        ratios = [
            by_name[name].length / by_name[f"oracle, {subgroup}"].length
            for by_name in scores.values()
            if subgroup in questions.SUBGROUPS
        ]
        rows.append(
            [
                subgroup,
                f"{percentages[0]:.1f} to {percentages[-1]:.1f}",
                sum(result.coverage < TARGET for result in found),
                sum(test.pvalue < 0.05 for test in tests),
                f"{min(ratios):.2f} to {max(ratios):.2f}" if ratios else "",
            ]
        )
    header = [
        "Interval",
        "Coverage, %",
        "Cells under 94%",
        "Significantly so",
        "Length / oracle",
    ]
    return markdown_table(header, rows)


def main_tables(scores: Scores) -> Iterator[tuple[str, str, str]]:
    """Yield each table's page, name and text."""
    yield "coverage.md", "headline", headline(scores)
    rows = [
        [cell, *(f"{100 * found[f'benefit, {s}'].declared:.1f}" for s in questions.SUBGROUPS)]
        + [f"{100 * found[f'{m}, top fifth'].declared:.1f}" for m in ("debiased", "naive")]
        for cell, found in scores.items()
        if cell.world == "null"
    ]
    header = ["Cell", *(f"Bound, {name}" for name in questions.SUBGROUPS)]
    header += ["Interval", "Naive"]
    yield "coverage.md", "no effect", markdown_table(header, rows)

    for subgroup in questions.SUBGROUPS:
        rows = [
            [cell, cell.repetitions]
            + [in_full(found[f"{method}, {subgroup}"]) for method in questions.METHODS]
            for cell, found in scores.items()
        ]
        yield "cells.md", subgroup, markdown_table(["Cell", "Runs", *questions.METHODS], rows)
    rows = [
        [cell, *(in_full(found[f"debiased, {side}"]) for side in questions.SIDES)]
        + [found[f"level {level}"] for level in questions.LEVELS]
        + [f"{found['debiased, c = 0'].warned:.1%}"]
        for cell, found in scores.items()
    ]
    header = ["Cell", *questions.SIDES, *(f"{level:.0%} level" for level in questions.LEVELS)]
    yield "cells.md", "sides and levels", markdown_table([*header, "Warned"], rows)


def debiased_table(scores: Scores) -> str:
    header = ["Cell", *questions.SUBGROUPS, *questions.SIDES, "Length at c = 0"]
    rows = [
        [cell, *found.values(), f"{found['debiased, c = 0'].length:.3f}"]
        for cell, found in scores.items()
    ]
    return markdown_table(header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n-jobs", type=int, default=-1)
    parser.add_argument("--write", action="store_true", help="update the docs and figures")
    arguments = parser.parse_args()
    results = simulate("coverage", cells.MAIN, questions.ALL, arguments.n_jobs)
    scores = score(results)
    for page, name, table in main_tables(scores):
        publish(page, name, table, arguments.write)
    if arguments.write:
        figures.draw_coverage(scores)
        figures.draw_naive_failure(results[Cell("weak", "forest", repetitions=300)])
    for page, study, chosen in [
        ("coverage.md", "refits", cells.REFITS),
        ("coverage.md", "options", cells.OPTIONS),
        ("pipelines.md", "searches", cells.SEARCHES),
    ]:
        scores = score(simulate(study, chosen, questions.DEBIASED, arguments.n_jobs))
        publish(page, study, debiased_table(scores), arguments.write)


if __name__ == "__main__":
    main()
