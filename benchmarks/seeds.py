"""Measure how far `random_state` moves the subgroup, the estimate and the lower limit."""

from itertools import combinations, cycle
from typing import Any

import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeRegressor

from skpisa import PostHocSubgroupInference, SubgroupRule
from skpisa.datasets import fetch_actg175

from .reporting import DATA, markdown_table, publish
from .resume import parser_for, resumed, seed_of
from .studies import shapes

N_SEEDS, N_SIMULATED_SEEDS = 10, 3
LEARNERS = {
    "the default": None,
    "a tree of depth 3": DecisionTreeRegressor(max_depth=3, min_samples_leaf=50),
    "`SubgroupRule`": SubgroupRule(),
}
SIMULATED = {
    f"{n_trials} simulated trials of {n:,}": (n_trials, n)
    for n_trials, n in [(80, 500), (48, 1000), (24, 4000)]
}
FILES = {"ACTG 175": "ACTG175.txt", "Colon": "colon.csv", "Byar": "byar.csv"}


def read(name: str) -> tuple[dict[str, Any], tuple[Any, ...], Any]:
    """Return a real trial's settings, data and event."""
    if name == "ACTG 175":
        trial = fetch_actg175(path=DATA / FILES[name])
        return {}, (trial.data, trial.target, trial.treatment), None
    table = pd.read_csv(DATA / FILES[name])
    if name == "Colon":
        table = table.query("rx != 'Lev'")
        return (
            {"horizon": 1826},
            (table.loc[:, "sex":"node4"], table.time, table.rx != "Obs"),
            table.status,
        )
    is_treated = table.rx.isin(["1.0 mg estrogen", "5.0 mg estrogen"])
    return {"horizon": 48}, (table.loc[:, "age":"bm"], table.dtime, is_treated), table.cause > 0


def spread(learner: str, settings: Any, data: Any, event: Any, n_seeds: int) -> list[float]:
    """Return the shares who cross the mean and the median, and two standard deviations."""
    if isinstance(LEARNERS[learner], DecisionTreeRegressor):  # it takes no text
        data = pd.get_dummies(pd.DataFrame(data[0])), *data[1:]
    members, values = [], []
    for seed in range(n_seeds):
        model = PostHocSubgroupInference(
            LEARNERS[learner], threshold="mean", propensity=0.5, random_state=seed, **settings
        ).fit(*data, event=event)
        found = model.confidence_interval()
        members.append([model.predict_subgroup(data[0], quantile=q) for q in (None, 0.5)])
        values.append([found.estimate, found.low, found.standard_error])
    *moved, errors = np.transpose(values)
    changed = np.mean([np.not_equal(*pair) for pair in combinations(members, 2)], axis=(0, 2))
    return [*changed, *(v.std(ddof=1) / errors.mean() for v in moved)]


def run(name: str, learner: str) -> Any:
    if name in FILES:
        return spread(learner, *read(name), N_SEEDS)
    n_trials, n = SIMULATED[name]
    trials = (
        shapes.draw_trial(shape, "30 correlated", n, 4.0, seed_of("seeds", n, k))
        for k, shape in zip(range(n_trials), cycle(shapes.REPORTED.values()))
    )
    found = [
        spread(learner, {}, (t.data, t.target, t.treatment), None, N_SIMULATED_SEEDS)
        for t in trials
    ]
    return np.nanmean(found, axis=0)


def main() -> None:
    arguments = parser_for(__doc__).parse_args()
    cases = [(name, "the default") for name in SIMULATED]
    cases += [
        (n, learner)
        for n, file in FILES.items()
        if (DATA / file).exists()
        for learner in LEARNERS
    ]
    found = resumed(
        run, {"seeds {}, {}".format(*case): case for case in cases}, arguments.n_jobs
    )
    rows = [
        [", ".join(case), *(f"{100 * s:.1f}" for s in shares), f"{estimate:.2f}", f"{low:.2f}"]
        for case, (*shares, estimate, low) in zip(cases, found.values(), strict=True)
    ]
    changes = ["Cross the mean, %", "Cross the median, %"]
    header = ["Trial and learner", *changes, "Estimate", "Lower limit"]
    publish("method/evidence.md", "seeds", markdown_table(header, rows), arguments.write)


if __name__ == "__main__":
    main()
