"""Set the coverage benchmark's results beside Table 2 of Xu and Guo (2026)."""

from . import questions
from .reporting import markdown_table
from .scenarios import PAPER, Scenario
from .simulation import Score

METHODS = {
    "naive": "Naive",
    "split": "Split",
    "oracle": "Oracle",
    **{name: name for name in questions.SUBSETS},
    "perturbation": "Adaptive m",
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


def table_2(scores: dict[Scenario, dict[str, Score]]) -> str:
    def coverage_and_length(scenario: Scenario, name: str) -> str:
        return (
            f"{100 * scores[scenario][name].coverage:.1f}, {scores[scenario][name].length:.3f}"
        )

    rows = [
        [
            "Debiased (default)",
            *(coverage_and_length(scenario, "threshold") for scenario in PAPER),
        ]
    ]
    for k, (name, label) in enumerate(METHODS.items()):
        rows.append(
            [label]
            + [
                f"{coverage_and_length(scenario, name)} "
                f"({PUBLISHED_COVERAGE[scenario.setting][k]}, "
                f"{PUBLISHED_LENGTH[scenario.setting][k]:.2f})"
                for scenario in PAPER
            ]
        )
    return markdown_table(
        ["Method", *(f"Setting ({scenario.setting})" for scenario in PAPER)], rows
    )
