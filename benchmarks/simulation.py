"""Repeat a scenario, resumably, and record each interval beside the truth."""

import warnings
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import product
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.special import ndtri
from sklearn.utils import Bunch

from skpisa import SubgroupWarning

from . import studies
from .resume import resumed
from .scenarios import Scenario
from .truth import Truth

BLOCK_SIZE = 25
FIRST_SEED = 5_000_000  # the method's constants were chosen on other seeds

# Each question's answers have shape (repetitions, 5, thresholds). The five are the estimate,
# the two limits, the truth, and whether there was a warning. They are on the link's scale,
# and signed so that higher is more optimistic.
Questions = Mapping[str, Mapping[str, Any]]
Answers = dict[str, np.ndarray]


def _truth(model: Any, people: Bunch, scenario: Scenario) -> Truth:
    is_chance = scenario.survival_target in ("probability", "risk")
    means, sign = (
        people.chances if is_chance else people.means,
        model._analysis_.evidence.sample.sign,
    )
    return Truth(model, people.data, means, people.get("tilt", 1), sign)


def _compliers(truth: Truth, trial: Bunch, people: Bunch, quantile: Any) -> Any:
    found = truth.model.complier_effect(trial.data, trial.received, quantile=quantile)
    true = truth.of_other_means(people.complier_means, people.complies).at([found.threshold])
    return np.broadcast_arrays(found.estimate, found.low, found.high, true, 0)


def _oracle(model: Any, trial: Bunch, of_other_model: Truth) -> Any:
    """Judge an independent sample's subgroup with this sample's pseudo-outcomes."""
    values = model.pseudo_outcomes_[of_other_model.model.predict_subgroup(trial.data)]
    mean, reach = values.mean(), 1.96 * values.std() / np.sqrt(len(values))
    return np.broadcast_arrays(mean, mean - reach, mean + reach, of_other_model.at([0]), 0)


def _as_a_bound(value: float) -> Any:
    """The power of such an answer is how often it is positive."""
    return np.c_[[value, value, np.inf, 0, 0]]


def _answer(truth: Truth, options: Mapping[str, Any]) -> Any:
    model, options = truth.model, dict(options)
    side, scale = options.get("side", "above"), options.get("scale", "difference")
    claim = -1 if side == "below" else 1
    is_reversed = (claim * truth.sign < 0) != (scale == "hazard_ratio")
    if is_reversed and "alternative" in options:
        options["alternative"] = "less"
    is_gain = options.pop("gain", False)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SubgroupWarning)
        interval = (model.gain if is_gain else model.confidence_interval)(**options)
    # From the whole-data model, also for "split": that subgroup is the one to be used.
    true = claim * truth.at(np.ravel(interval.threshold), side, scale)
    if is_gain:
        true *= np.mean(truth.predicted >= interval.threshold)
    estimate, low, high = interval.estimate, interval.low, interval.high
    if scale != "difference":
        with np.errstate(divide="ignore"):
            estimate, low, high = np.log([estimate, low, high])
    if is_reversed:
        estimate, low, high = -estimate, -high, -low
    return np.broadcast_arrays(estimate, low, high, true, float(bool(caught)))


def _over_the_best_arm(truth: Truth) -> Any:
    found, true = truth.model.summary().gains.loc["best arm"], truth.gains(truth.arms())
    return np.c_[[found.estimate, found.low, found.high, true["best arm"], 0]]


def _of_a_policy(truth: Truth, X: Any, options: dict[str, Any]) -> Any:
    """Judge a gain or a Qini area. The rival treats those who are high in the first column."""
    policy = {name: options[name] for name in ("quantile", "budget") if name in options}
    ours, theirs = (np.asarray(table)[:, 0].astype(float) for table in (X, truth.X))
    question, against, gain = options.pop("policy"), options.get("against"), 0.0
    if against == "rival":
        options["against"] = 1 * (ours > np.median(theirs))
        gain = -truth.gain(1 * (theirs > np.median(theirs)))
    found = getattr(truth.model, question)(**options)
    if options.get("method") == "split":  # only its power is reported
        return _as_a_bound(np.nan_to_num(found.low))
    if question == "qini":
        gain = truth.qini()
    else:
        gain += (truth.over_random if against == "random" else truth.gain)(truth.arms(**policy))
    # A gain that is exactly 0 is covered by an interval of no length.
    return np.c_[[found.estimate, found.low, found.high, round(gain, 12), 0]]


@contextmanager
def _with_constant(change: tuple[str, Any] | None) -> Iterator[None]:
    """Give one of the method's constants another value, by its dotted name."""
    if change is None:
        yield
        return
    with patch(f"skpisa._inference.{change[0]}", change[1]):
        yield


def first_seed(scenario: Scenario, block: int, size: int = BLOCK_SIZE) -> int:
    return (
        FIRST_SEED
        + zlib.crc32(f"{scenario.setting} {scenario.n}".encode()) % 10**9
        + block * (size + 1)
    )


def run_block(
    scenario: Scenario, questions: Questions, block: int, size: int = BLOCK_SIZE
) -> Answers:
    first = first_seed(scenario, block, size)
    people = studies.population(scenario.setting, scenario.n, first + size)
    trials = [studies.draw(scenario.setting, scenario.n, first + k) for k in range(size)]
    answers: dict[str, list[Any]] = {name: [] for name in questions}

    def ask(k: int, options: dict[str, Any]) -> Any:
        model, evidence = models[k], models[k]._analysis_.evidence
        if "policy" in options:
            return _of_a_policy(truths[k], trials[k].data, options)
        match options.get("method"):
            case "oracle":
                return _oracle(model, trials[k], truths[k - 1])
            case "compliers":
                return _compliers(truths[k], trials[k], people, options.get("quantile"))
            case "over the best arm":
                return _over_the_best_arm(truths[k])
            case "heterogeneity":
                return _as_a_bound(model.heterogeneity_test().statistic - ndtri(0.95))
            case "doubted":
                return _as_a_bound(
                    len(evidence.diagnostics) - (evidence.refits.near_whole is not None)
                )
            case "guarded":
                return _as_a_bound(evidence.refits.near_whole is not None)
        with _with_constant(options.pop("constant", None)):
            return _answer(truths[k], options)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # each interval repeats those that matter
        models = [scenario.fit(trial, first + k) for k, trial in enumerate(trials)]
        truths = [_truth(model, people, scenario) for model in models]
        for k, (name, options) in product(range(size), questions.items()):
            answers[name].append(ask(k, dict(options)))
    return {name: np.array(rows) for name, rows in answers.items()}


def _whole_block(scenario: Scenario, block: int) -> Answers:
    return run_block(scenario, scenario.questions, block)


def _name(scenario: Scenario, block: int) -> str:
    """Name a block in the cache. Each kind of scenario asks its own questions."""
    return f"{type(scenario).__name__} {scenario} {block}"


def simulate(scenarios: Sequence[Scenario], n_jobs: int) -> dict[Scenario, Answers]:
    """Return each scenario's answers, computing only the blocks that the cache lacks."""
    blocks = [(s, block) for s in scenarios for block in range(s.repetitions // BLOCK_SIZE)]
    # Every scenario's first block comes first, so that a fault shows early.
    blocks.sort(key=lambda pair: pair[1] / pair[0].repetitions)
    found = resumed(_whole_block, {_name(*piece): piece for piece in blocks}, n_jobs)
    results = {}
    for scenario in scenarios:
        own = [found[_name(scenario, block)] for s, block in blocks if s == scenario]
        results[scenario] = {name: np.concatenate([b[name] for b in own]) for name in own[0]}
    return results


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if len(values) else np.nan


class Score:
    """How one question fared, among the runs that gave an interval.

    A band misses if any of its intervals does.
    """

    def __init__(self, answers: np.ndarray) -> None:
        estimate, low, high, truth, warned = answers.transpose(1, 0, 2)
        judged = ~np.isnan(low) & ~np.isnan(truth)
        given = judged.any(axis=1)
        optimistic = (judged & (truth < low)).any(axis=1)
        pessimistic = (judged & (truth > high)).any(axis=1)
        self.n_given, self.n_optimistic, self.n_pessimistic = (
            int(v.sum()) for v in (given, optimistic, pessimistic)
        )
        self.n_covered = int((given & ~optimistic & ~pessimistic).sum())
        self.optimistic, self.pessimistic, self.coverage = (
            _mean(event[given])
            for event in (optimistic, pessimistic, ~optimistic & ~pessimistic)
        )
        self.errors = (estimate - truth)[:, 0]
        self.length = _mean((high - low)[judged])
        self.no_interval = 1 - given.mean()
        self.warned = _mean(warned[given].any(axis=1))
        self.power = (low > 0).any(axis=1).mean()

    def error_over(self, other: "Score") -> float:
        """Return the ratio of the estimates' root mean squared errors, on the same runs."""
        both = np.isfinite(self.errors + other.errors)
        return float(np.linalg.norm(self.errors[both]) / np.linalg.norm(other.errors[both]))
