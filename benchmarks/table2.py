"""Rerun Table 2 of Xu and Guo (2026) and print it beside the published figures."""

import argparse
from dataclasses import replace

from .cells import PAPER
from .reporting import markdown_table, publish
from .simulation import Score, simulate

QUESTIONS = {
    "Naive": {"method": "naive"},
    "Split": {"method": "split"},
    "Oracle": {"method": "oracle"},
    "m = n": {"perturbation_size": 1.0},
    **{f"m = n/{k}": {"perturbation_size": 1 / k} for k in (2, 4, 8)},
    "Adaptive m": {"method": "perturbation"},
}
PUBLISHED_COVERAGE = {
    "A": (91.2, 74.6, 94.6, 93.4, 94.8, 95.4, 94.4, 93.2),
    "B": (91.0, 69.6, 93.4, 93.4, 95.2, 94.0, 94.2, 93.6),
    "C": (88.5, 78.7, 94.8, 86.9, 89.4, 92.2, 94.2, 94.2),
    "D": (78.2, 57.1, 96.6, 80.8, 89.8, 93.4, 93.2, 93.8),
}
PUBLISHED_LENGTH = {
    "A": (0.15, 0.22, 0.17, 0.15, 0.22, 0.31, 0.43, 0.16),
    "B": (0.17, 0.23, 0.14, 0.17, 0.23, 0.33, 0.47, 0.17),
    "C": (0.31, 0.44, 0.29, 0.17, 0.24, 0.34, 0.48, 0.44),
    "D": (0.28, 0.35, 0.26, 0.16, 0.22, 0.32, 0.47, 0.42),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n-jobs", type=int, default=-1)
    parser.add_argument("--write", action="store_true", help="update docs/paper.md")
    arguments = parser.parse_args()
    cells = [replace(cell, repetitions=500) for cell in PAPER]
    rows = []
    for cell, answers in simulate("table2", cells, QUESTIONS, arguments.n_jobs).items():
        scores = [Score(answers[name]) for name in QUESTIONS]
        coverages = zip(scores, PUBLISHED_COVERAGE[cell.world], strict=True)
        lengths = zip(scores, PUBLISHED_LENGTH[cell.world], strict=True)
        rows.append(
            [
                cell.world,
                "coverage",
                *(f"{100 * s.coverage:.1f} ({p})" for s, p in coverages),
            ]
        )
        rows.append(["", "length", *(f"{s.length:.3f} ({p:.2f})" for s, p in lengths)])
    table = markdown_table(["Setting", "Ours (paper)", *QUESTIONS], rows)
    publish("paper.md", "table 2", table, arguments.write)


if __name__ == "__main__":
    main()
