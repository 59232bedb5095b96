"""Remove each constant of the default interval in turn, on the studies for tuning."""

from typing import Any

import numpy as np

from . import questions
from .reporting import markdown_table, publish
from .resume import parser_for
from .scenarios import Scenario
from .simulation import Score, simulate

REMOVED = {  # the value at which each has no effect
    "_debiasing.LEAST_LEARNING": 0.0,
    "_debiasing.USUAL_SWITCHING": np.inf,
    "_shrunk_estimate.MOST_UNCONFIRMED": np.inf,
}
ASKED = ("threshold", "top fifth")


class TuningScenario(Scenario):
    @property
    def questions(self) -> dict[str, dict[str, Any]]:
        changes = {"": None} | {name: (name, value) for name, value in REMOVED.items()}
        return {"naive": {"method": "naive"}} | {
            name + asked: {"constant": change, **questions.DEFAULT[asked]}
            for name, change in changes.items()
            for asked in ASKED
        }


NO_EFFECT = [
    TuningScenario("nothing", "stump", 600, 600),
    TuningScenario("nothing", "tree", 300, 600),
    TuningScenario("5 sites alike", "best site", 200, 600),
]
SOME_EFFECT = [
    TuningScenario("slope", "linear", 100),
    TuningScenario("steep slope", "tree", 100, 600),
    TuningScenario("steep slope", "10 neighbours", 100, 600),
    TuningScenario("box", "tree", 100),
    TuningScenario("plateau", "linear", 100),
    TuningScenario("one marker in 12", "stump", 100),
    TuningScenario("15 sites, one ahead", "best site", 100),
    TuningScenario("sparse", "lasso", 100, 150, outcome_model="lasso"),
]


def main() -> None:
    arguments, rows = parser_for(__doc__).parse_args(), []
    results = simulate(NO_EFFECT + SOME_EFFECT, arguments.n_jobs)
    errors_by_name = {}
    for name in ["", *REMOVED]:
        null, some = (
            [
                [Score(results[scenario][name + asked]) for asked in ASKED]
                for scenario in scenarios
            ]
            for scenarios in (NO_EFFECT, SOME_EFFECT)
        )
        naive = [Score(results[scenario]["naive"]) for scenario in NO_EFFECT + SOME_EFFECT]
        pairs = [(found[0], rival) for found, rival in zip(null + some, naive, strict=True)]
        errors = errors_by_name[name] = np.array([own.error_over(r) for own, r in pairs])
        rows.append(
            [
                f"`{name.partition('.')[2]}`" if name else "Nothing",
                f"{100 * np.mean([s.optimistic for found in null for s in found]):.2f}",
                f"{100 * max(np.mean([s.pessimistic for s in found]) for found in some):.1f}",
                f"{100 * np.mean([s.power for found in some for s in found]):.1f}",
                f"{np.mean([own.length / rival.length for own, rival in pairs]):.3f}",
                f"{np.mean(errors[: len(null)]):.2f}, {np.mean(errors[len(null) :]):.2f}",
                f"{100 * max(errors / errors_by_name[''] - 1):.0f}",
            ]
        )
    header = [
        "Removed",
        "Optimistic, %",
        "Pessimistic, %",
        "Power, %",
        "Length",
        "Error",
        "Largest rise in error, %",
    ]
    publish("method/evidence.md", "constants", markdown_table(header, rows), arguments.write)
    rows = [
        [
            s.name,
            s.repetitions,
            *(f"{100 * Score(results[s][q]).optimistic:.1f}" for q in ASKED),
        ]
        for s in NO_EFFECT
    ]
    header = ["Study and learner", "Runs", "Threshold 0", "Top fifth"]
    publish("method/evidence.md", "no effect", markdown_table(header, rows), arguments.write)


if __name__ == "__main__":
    main()
