"""Run the follow-up trials that `follow_up_size` plans, and count how many succeed."""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import ttest_ind

from skpisa.datasets import make_trial

from .scenarios import Scenario
from .reporting import markdown_table, publish
from .simulation import first_seed

SCENARIOS = [Scenario("weak", learner, 200) for learner in ("linear", "tree", "rule")]
BASES = ("naive", "corrected", "cautious")
MOST_PEOPLE = 20_000  # no larger trial is run


def run(scenario: Scenario, seed: int) -> list[tuple[float, bool]]:
    """Return, for each size, the people enrolled and whether the trial showed a benefit."""
    rng, people = np.random.default_rng(seed), make_trial(scenario.setting, 50_000, random_state=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = scenario.fit(make_trial(scenario.setting, scenario.n, random_state=seed), seed)
        sizes = model.follow_up_size()
    eligible, results = np.flatnonzero(model.predict_subgroup(people.data)), []
    for size in sizes:
        if not size <= MOST_PEOPLE:
            results.append((np.nan, False))
            continue
        enrolled = rng.choice(eligible, (2, size // 2))
        treated, control = people.control_mean[enrolled] + rng.standard_normal(enrolled.shape)
        test = ttest_ind(treated + people.effect[enrolled[0]], control, alternative="greater")
        results.append((size, test.pvalue < 0.025))
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n-jobs", type=int, default=-1)
    parser.add_argument("--write", action="store_true", help="update the docs")
    arguments, rows = parser.parse_args(), []
    for scenario in SCENARIOS:
        seeds = first_seed(scenario, 0) + np.arange(scenario.repetitions)
        results = Parallel(arguments.n_jobs)(delayed(run)(scenario, int(seed)) for seed in seeds)
        for basis, (sizes, succeeded) in zip(
            BASES, np.transpose(results, (1, 2, 0)), strict=True
        ):
            is_run = ~np.isnan(sizes)
            failed = f"{100 * (1 - succeeded[is_run].mean()):.0f}"
            rows.append(
                [scenario.learner, basis, is_run.sum(), f"{np.nanmedian(sizes):.0f}", failed]
            )
    header = ["Learner", "Sized on", "Trials run", "Median size", "Failed, %"]
    publish("guide/next-trial.md", "follow-up", markdown_table(header, rows), arguments.write)


if __name__ == "__main__":
    main()
