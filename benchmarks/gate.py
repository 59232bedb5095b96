"""Try the cautious limit where its gate is shut, half open and open, in many runs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.stats import binomtest

from . import questions, scenarios
from .reporting import markdown_table, publish
from .resume import parser_for
from .scenarios import Scenario
from .simulation import Answers, Score, simulate
from .studies.signals import RARE_ROWS

PAGE = "method/evidence.md"
SUBGROUPS = ("threshold", "top fifth")
ASKED = {name: questions.DEFAULT[name] for name in (*SUBGROUPS, "below", "difference")}
SHUT = {"constant": ("_debiasing.SIGNAL", (1e9, 2e9))}  # which leaves the chains' limit


class Validity(Scenario):
    @property
    def questions(self) -> dict[str, dict[str, Any]]:
        return ASKED | questions.POLICIES if self.in_depth else ASKED


class Length(Scenario):
    @property
    def questions(self) -> dict[str, dict[str, Any]]:
        variants = {"": {}, ", shut": SHUT, ", naive": {"method": "naive"}}
        return {
            name + suffix: ASKED[name] | options
            for name in SUBGROUPS
            for suffix, options in variants.items()
        }


class Power(Scenario):
    @property
    def questions(self) -> dict[str, dict[str, Any]]:
        bound = questions.BOUNDS["threshold, bound"]
        return {"open": bound, "shut": bound | SHUT, "split": bound | {"method": "split"}}


# The control arm's mean is constant in these studies, so a constant is the right outcome model.
QUICK = {"outcome_model": "constant"}
DOUBTFUL = ("no signal", "half open", "tied")
VALIDITY = [
    *(Validity(f"steps, {signal}", "stump", 2000, **QUICK) for signal in DOUBTFUL),
    *(
        Validity(f"20 sites, {signal}", "best site", 2000, **QUICK)
        for signal in (*DOUBTFUL, "many tied")
    ),
    *(Validity(f"steps, {signal}", "default", 600, **QUICK) for signal in DOUBTFUL),
    *(Validity("the rest gain nothing", name, 1000, **QUICK) for name in ("default", "tree")),
    *(Validity(f"steps, {signal}", "small forest", 600, **QUICK) for signal in DOUBTFUL),
    *(
        Validity(f"0/1 columns, {signal}", "tree", 1000, in_depth=True, **QUICK)
        for signal in DOUBTFUL
    ),
    *(Validity(f"clusters, {signal}", "stump", 1000, **QUICK) for signal in DOUBTFUL),
    *(
        Validity(f"rare events, {signal}", "stump", 600, RARE_ROWS, **QUICK)
        for signal in DOUBTFUL
    ),
]
LENGTH = [
    Length("steps, clear", learner, 100 if "forest" in learner else 200, **QUICK)
    for learner in ("default", "linear", "stump", "tree", "small forest")
]
POWER = [Power(s.setting, s.learner, s.repetitions, s.n) for s in scenarios.MINORITIES]


def misses(result: Score) -> str:
    """Return the optimistic misses, starred if a binomial test at 5% puts them over 2.5%."""
    is_over = binomtest(result.n_optimistic, result.n_given, 0.025, "greater").pvalue < 0.05
    return f"{100 * result.optimistic:.1f}" + "\\*" * bool(is_over)


def distance(answers: Answers, name: str, naive: str) -> str:
    """Return how far the lower limit lies under the truth, in the naive standard errors."""
    _, low, _, truth, _ = answers[name][..., 0].T
    _, naive_low, naive_high, *_ = answers[naive][..., 0].T
    return f"{np.nanmean(truth - low) / np.nanmean((naive_high - naive_low) / 3.92):.2f}"


def tables(parts: list[str], n_jobs: int) -> Iterator[tuple[str, str]]:
    if "minorities" in parts:
        rows = [
            [
                scenario.name.replace(", default", ""),
                *(f"{100 * Score(answers[name]).power:.0f}" for name in scenario.questions),
                f"{100 * Score(answers['open']).optimistic:.1f}",
            ]
            for scenario, answers in simulate(POWER, n_jobs).items()
        ]
        header = ["Trial", "Default", "With the gate shut", "Half split", "Optimistic, %"]
        yield "minorities", markdown_table(header, rows)
    if "length" in parts:
        rows = [
            [
                scenario.learner.capitalize(),
                *(
                    distance(answers, name + variant, f"{name}, naive")
                    for name in SUBGROUPS
                    for variant in ("", ", shut")
                ),
            ]
            for scenario, answers in simulate(LENGTH, n_jobs).items()
        ]
        header = ["Learner", "Threshold 0", "Gate shut", "Top fifth", "Gate shut"]
        yield "distance", markdown_table(header, rows)
    if "validity" in parts:
        results = simulate(VALIDITY, n_jobs)
        for name, asked in [("gate", ASKED), ("gate for policies", questions.POLICIES)]:
            rows = [
                [f"{s.setting}, {s.learner}".capitalize(), f"{s.repetitions:,}"]
                + [misses(Score(answers[question])) for question in asked]
                for s, answers in results.items()
                if asked.keys() <= answers.keys()
            ]
            header = ["Study and learner", "Runs", *(questions.WORDS[q] for q in asked)]
            yield name, markdown_table(header, rows)


def main() -> None:
    parser, parts = parser_for(__doc__), ["minorities", "length", "validity"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    for name, table in tables(arguments.only, arguments.n_jobs):
        publish(PAGE, name, table, arguments.write)


if __name__ == "__main__":
    main()
