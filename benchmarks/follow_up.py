"""Run the trials that `follow_up_size` plans, after studies that declared a benefit."""

from typing import Any

import numpy as np
from scipy.stats import nct, t

from skpisa import PostHocSubgroupInference

from .learners import LEARNERS
from .reporting import markdown_table, publish
from .resume import parser_for, resumed, seed_of
from .studies.simple import step_or_line
from .truth import Truth

PAGE = "method/evidence.md"
NAMES = {"default": "The default", "linear": "A line", "tree": "A tree", "rule": "A rule"}
# These take the top 30%, in studies with no overall effect.
NAMES |= {
    f"{key}, top": f"{NAMES[key]}: top 30%, no overall effect" for key in ("default", "tree")
}
# The mix, in equal parts: the effect's mean and its standard deviation, in the noise's.
MIX = {
    "No effect": (0.0, 0.0),
    "Very weak": (0.03, 0.1),
    "Weak": (0.05, 0.18),
    "Moderate": (0.1, 0.28),
    "Strong": (0.1, 0.45),
}
N_PEOPLE, N_RUNS = 800, 50
BASES = ("naive", "corrected", "assured", "cautious")
MOST_PEOPLE = 20_000  # no larger trial is run


def true_power(size: float, means: Any) -> float:
    """Return the chance that a t-test of so many people with these means shows a benefit."""
    control, treated = means
    error = np.sqrt(2 * (control.var() + treated.var() + 2) / size)
    return float(nct.sf(t.isf(0.025, size - 2), size - 2, np.mean(treated - control) / error))


def run(learner: str, scenario: str, first_seed: int) -> Any:
    """Return a row for each study that declared a benefit."""
    rows, (learner, _, is_top) = [], learner.partition(", ")
    (mean, spread), cut = MIX[scenario], {"quantile": 0.7} if is_top else {}
    for seed in range(first_seed, first_seed + N_RUNS):
        rng = np.random.default_rng(seed)
        trial, people = (
            step_or_line(0 if is_top else mean, spread, bool(seed % 2), rng, n)
            for n in (N_PEOPLE, 20_000)
        )
        threshold = "mean" if learner == "rule" else 0.0
        model = PostHocSubgroupInference(
            LEARNERS[learner], threshold=threshold, propensity=0.5, random_state=seed
        )
        model.fit(trial.data, trial.target, trial.treatment)
        low, high = model.confidence_interval(**cut)
        if low > 0:
            sizes, eligible = (
                model.follow_up_size(**cut),
                model.predict_subgroup(people.data, **cut),
            )
            truth, means = (
                Truth(model, people.data, people.means).effect(eligible),
                people.means[:, eligible],
            )
            row = {"holds": low <= truth, "covers": low <= truth <= high}
            for basis in BASES:
                size = getattr(sizes, basis)
                row[f"{basis} size"] = size if size <= MOST_PEOPLE else np.nan
                row[basis] = true_power(size, means) if size <= MOST_PEOPLE else np.nan
            row["stated"] = sizes.chance_of_success(sizes.corrected)
            rows.append(row)
    return rows


def _mean(rows: list[dict[str, float]], name: str) -> str:
    values = [row[name] for row in rows if not np.isnan(row[name])]
    return f"{100 * np.mean(values):.0f}" if values else ""


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--tuning", action="store_true", help="use the seeds for tuning")
    arguments = parser.parse_args()
    pieces = {
        f"follow-up {learner} {scenario} {arguments.tuning}": (
            learner,
            scenario,
            seed_of(learner, scenario, arguments.tuning),
        )
        for learner in NAMES
        for scenario in MIX
    }
    found = resumed(run, pieces, arguments.n_jobs)

    def pooled(position: int, name: str) -> list[dict[str, float]]:
        return [
            row for key, rows in found.items() if pieces[key][position] == name for row in rows
        ]

    rows = []
    for learner, name in NAMES.items():
        own = pooled(0, learner)
        sizes = (np.nanmedian([row[f"{basis} size"] for row in own]) for basis in BASES)
        cells = [
            f"{_mean(own, basis)} ({size:,.0f})"
            for basis, size in zip(BASES, sizes, strict=True)
        ]
        rows.append([name, len(own), *cells, _mean(own, "stated"), _mean(own, "holds")])
    header = [
        "Learner",
        "Studies that declared",
        *map(str.capitalize, BASES),
        "Stated chance at the corrected size, %",
        "Lower limit held, %",
    ]
    publish(PAGE, "follow-up", markdown_table(header, rows), arguments.write)
    rows = [
        [
            name,
            len(own := pooled(1, name)),
            *(_mean(own, k) for k in ("assured", "holds", "covers")),
        ]
        for name in MIX
    ]
    header = [
        "Scenario",
        "Studies that declared",
        "Assured trial succeeded, %",
        "Lower limit held, %",
        "Interval held, %",
    ]
    publish(PAGE, "given a benefit", markdown_table(header, rows), arguments.write)


if __name__ == "__main__":
    main()
