"""Repeat a cell, resumably, and record each interval beside the truth."""

import sys
import warnings
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from sklearn import config_context
from sklearn.dummy import DummyRegressor
from sklearn.utils import Bunch
from threadpoolctl import threadpool_limits

from skpisa import PostHocSubgroupInference, SubgroupWarning
from skpisa.datasets import make_trial

from .cells import Cell
from .reporting import ROOT

CACHE = ROOT / ".benchmark-cache"
BLOCK_SIZE = 50
FIRST_SEED = 1_000_000  # the method's constants were chosen on seeds far below

# A question is a name and the options of `confidence_interval`; "oracle" is one more
# method. Its answers have shape (repetitions, 5, thresholds), where the five are
# the estimate, the two limits, the truth, and whether the interval came with a warning.
Questions = Mapping[str, Mapping[str, Any]]
Answers = dict[str, np.ndarray]


def true_effect(predicted: Any, effect: Any, thresholds: Any, side: str) -> Any:
    """Return the mean true effect on one side of each threshold, in a large sample."""
    if side == "difference":
        above, below = (
            true_effect(predicted, effect, thresholds, s) for s in ("above", "below")
        )
        return above - below
    members = [(predicted >= c) == (side == "above") for c in np.atleast_1d(thresholds)]
    return np.array([effect @ rows / rows.sum() if rows.any() else np.nan for rows in members])


def oracle(model: Any, trial: Bunch, independent_model: Any) -> PostHocSubgroupInference:
    """Judge an independent sample's subgroup with this sample's pseudo-outcomes."""
    # With these nuisances, this outcome gives the same pseudo-outcomes without refitting.
    outcome = model.pseudo_outcomes_ * (trial.treatment - 0.5)
    zero = DummyRegressor(strategy="constant", constant=0)
    return PostHocSubgroupInference(
        outcome_estimator=zero, propensity=0.5, cv=2, random_state=model.random_state
    ).fit(
        trial.data,
        outcome,
        trial.treatment,
        groups=trial.groups,
        predicted_effects=independent_model.predict(trial.data),
    )


def _answer(model: Any, options: Mapping[str, Any], predicted: Any, effect: Any) -> Any:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SubgroupWarning)
        interval = model.confidence_interval(**options)
    # From the whole-data model, also for "split": that subgroup is the one to be used.
    thresholds = interval.threshold
    if "quantile" in options and interval.method == "split":
        thresholds = np.quantile(model.predicted_effects_, options["quantile"])
    truth = true_effect(predicted, effect, thresholds, options.get("side", "above"))
    return np.broadcast_arrays(interval.estimate, *interval, truth, float(bool(caught)))


def run_block(cell: Cell, questions: Questions, block: int, size: int = BLOCK_SIZE) -> Answers:
    first = FIRST_SEED + zlib.crc32(f"{cell.world} {cell.n}".encode()) % 10**9
    first += block * (size + 1)
    population = make_trial(cell.world, 20 * max(cell.n, 1000), random_state=first + size)
    trials = [cell.draw(first + k) for k in range(size)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SubgroupWarning)  # each interval repeats them
        models = [cell.fit(trial, first + k) for k, trial in enumerate(trials)]
    predictions = [model.predict(population.data) for model in models]

    answers: dict[str, list[Any]] = {name: [] for name in questions}
    for k, (model, trial) in enumerate(zip(models, trials, strict=True)):
        independent = None
        for name, options in questions.items():
            judged, predicted = model, predictions[k]
            if options.get("method") == "oracle":
                independent = independent or oracle(model, trial, models[k - 1])
                judged, predicted = independent, predictions[k - 1]
                options = {**options, "method": "naive"}
            answers[name].append(_answer(judged, options, predicted, population.effect))
    return {name: np.array(rows) for name, rows in answers.items()}


def _save_block(cell: Cell, questions: Questions, block: int, path: Path) -> None:
    with threadpool_limits(1), config_context(skip_parameter_validation=True):
        answers = run_block(cell, questions, block)
    unfinished = path.with_suffix(".part.npz")
    np.savez(unfinished, **answers)
    unfinished.replace(path)


def simulate(
    study: str, cells: Sequence[Cell], questions: Questions, n_jobs: int
) -> dict[Cell, Answers]:
    """Return each cell's answers, computing only the blocks that the cache lacks."""
    folder = CACHE / study
    folder.mkdir(parents=True, exist_ok=True)
    paths = {
        cell: [
            folder / f"{cell} {block}.npz".replace('"', "")
            for block in range(cell.repetitions // BLOCK_SIZE)
        ]
        for cell in cells
    }
    missing = [
        delayed(_save_block)(cell, questions, block, path)
        for cell in cells
        for block, path in enumerate(paths[cell])
        if not path.exists()
    ]
    for done, _ in enumerate(Parallel(n_jobs, return_as="generator", batch_size=1)(missing), 1):
        print(f"{study}: block {done} of {len(missing)}", file=sys.stderr, flush=True)
    results = {}
    for cell in cells:
        blocks = [dict(np.load(path)) for path in paths[cell]]
        results[cell] = {name: np.concatenate([b[name] for b in blocks]) for name in questions}
    return results


class Score:
    """How one question fared. A band covers only if each of its intervals does."""

    def __init__(self, answers: np.ndarray) -> None:
        estimate, low, high, truth, warned = answers.transpose(1, 0, 2)
        judged = ~np.isnan(low) & ~np.isnan(truth)
        given = judged.any(axis=1)
        missed = (judged & ((truth < low) | (truth > high))).any(axis=1)
        self.n_given, self.n_covered = int(given.sum()), int((given & ~missed).sum())
        self.coverage = self.n_covered / self.n_given
        self.error = np.sqrt(self.coverage * (1 - self.coverage) / self.n_given)
        self.bias = (estimate - truth)[judged].mean()
        self.length = (high - low)[judged].mean()
        self.no_interval = 1 - given.mean()
        self.warned = warned[given].mean()
        self.declared = (low > 0).any(axis=1).mean()

    def __str__(self) -> str:
        return f"{100 * self.coverage:.1f} ± {100 * self.error:.1f}"
