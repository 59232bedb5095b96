"""Repeat a scenario, resumably, and record each interval beside the truth."""

import warnings
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import product
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.special import logit, ndtri
from sklearn.utils import Bunch

from skpisa import SubgroupWarning

from . import studies
from .resume import resumed
from .scenarios import Scenario
from .truth import PolicyTruth

BLOCK_SIZE = 25
FIRST_SEED = 5_000_000  # the method's constants were chosen on other seeds
LINKS = {
    "difference": np.asarray,
    "ratio": np.log,
    "odds_ratio": logit,
    "hazard_ratio": lambda survival: -np.log(-np.log(survival)),
}

# Each question's answers have shape (repetitions, 5, thresholds). The five are the estimate,
# the two limits, the truth, and whether there was a warning. They are on the link's scale,
# and signed so that higher is more optimistic.
Questions = Mapping[str, Mapping[str, Any]]
Answers = dict[str, np.ndarray]


def true_effect(predicted: Any, means: Any, thresholds: Any, side: str, scale: str) -> Any:
    """Return the effect on one side of each threshold, from a large sample's true means.

    `means` holds those under control and under treatment, and then the people's weights.
    """
    if side == "difference":
        above, below = (
            true_effect(predicted, means, thresholds, s, scale) for s in ("above", "below")
        )
        return above - below
    members = ((predicted >= np.reshape(thresholds, (-1, 1))) == (side == "above")) * means[2]
    with np.errstate(invalid="ignore"):
        control, treated = LINKS[scale](means[:2] @ members.T / members.sum(axis=1))
    return treated - control


def _means(people: Bunch, scenario: Scenario) -> Any:
    return (
        people.chances if scenario.survival_target in ("probability", "risk") else people.means
    )


def _truths(model: Any, people: Bunch, scenario: Scenario) -> tuple[Any, Any]:
    """Return the predictions; the true means under control and the best arm, and weights."""
    means = _means(people, scenario)
    best = model.predict_arm(people.data, threshold=-np.inf) if len(means) > 2 else 1
    treated = means[best, np.arange(means.shape[1])]
    return model.predict(people.data), np.array(
        np.broadcast_arrays(means[0], treated, people.get("tilt", 1))
    )


def _compliers(model: Any, trial: Bunch, people: Bunch, predicted: Any, quantile: Any) -> Any:
    found = model.complier_effect(trial.data, trial.received, quantile=quantile)
    means = np.vstack([people.complier_means, people.complies])
    truth = true_effect(predicted, means, found.threshold, "above", "difference")
    return np.broadcast_arrays(found.estimate, found.low, found.high, truth, 0)


def _oracle(model: Any, trial: Bunch, other_model: Any, predicted: Any, means: Any) -> Any:
    """Judge an independent sample's subgroup with this sample's pseudo-outcomes."""
    values = model.pseudo_outcomes_[other_model.predict_subgroup(trial.data)]
    margin = 1.96 * values.std() / np.sqrt(len(values))
    truth = true_effect(predicted, means, 0, "above", "difference")
    return np.broadcast_arrays(
        values.mean(), values.mean() - margin, values.mean() + margin, truth, 0
    )


def _as_a_bound(value: float) -> Any:
    """The power of such an answer is how often it is positive."""
    return np.c_[[value, value, np.inf, 0, 0]]


def _answer(model: Any, options: Mapping[str, Any], predicted: Any, means: Any) -> Any:
    options = dict(options)
    side, scale = options.get("side", "above"), options.get("scale", "difference")
    sign = model._analysis_.evidence.sample.sign * (-1 if side == "below" else 1)
    is_reversed = (sign < 0) != (scale == "hazard_ratio")
    if is_reversed and "alternative" in options:
        options["alternative"] = "less"
    is_gain = options.pop("gain", False)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SubgroupWarning)
        interval = (model.gain if is_gain else model.confidence_interval)(**options)
    # From the whole-data model, also for "split": that subgroup is the one to be used.
    truth = sign * true_effect(predicted, means, interval.threshold, side, scale)
    if is_gain:
        truth *= np.mean(predicted >= interval.threshold)
    estimate, low, high = interval.estimate, interval.low, interval.high
    if scale != "difference":
        with np.errstate(divide="ignore"):
            estimate, low, high = np.log([estimate, low, high])
    if is_reversed:
        estimate, low, high = -estimate, -high, -low
    return np.broadcast_arrays(estimate, low, high, truth, float(bool(caught)))


def _over_the_best_arm(model: Any, predicted: Any, means: Any, people: Bunch) -> Any:
    found = model.summary().gains.loc["best arm"]
    truth = (
        np.where(predicted >= 0, means[1], means[0]).mean() - people.means.mean(axis=1).max()
    )
    return np.c_[[found.estimate, found.low, found.high, truth, 0]]


def _policy_truth(model: Any, people: Bunch, scenario: Scenario) -> PolicyTruth:
    means, sign = _means(people, scenario), model._analysis_.evidence.sample.sign
    return PolicyTruth(model, people.data, sign * (means[1:] - means[0]), people.get("tilt", 1))


def _of_a_policy(truth: PolicyTruth, X: Any, options: dict[str, Any]) -> Any:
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

    @lru_cache(1)
    def policy_truth(k: int) -> PolicyTruth:
        return _policy_truth(models[k], people, scenario)

    def ask(k: int, options: dict[str, Any]) -> Any:
        model, evidence = models[k], models[k]._analysis_.evidence
        if "policy" in options:
            return _of_a_policy(policy_truth(k), trials[k].data, options)
        match options.get("method"):
            case "oracle":
                return _oracle(model, trials[k], models[k - 1], *truths[k - 1])
            case "compliers":
                return _compliers(
                    model, trials[k], people, truths[k][0], options.get("quantile")
                )
            case "over the best arm":
                return _over_the_best_arm(model, *truths[k], people)
            case "heterogeneity":
                return _as_a_bound(model.heterogeneity_test().statistic - ndtri(0.95))
            case "doubted":
                return _as_a_bound(
                    len(evidence.diagnostics) - (evidence.refits.near_whole is not None)
                )
            case "guarded":
                return _as_a_bound(evidence.refits.near_whole is not None)
        with _with_constant(options.pop("constant", None)):
            return _answer(model, options, *truths[k])

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # each interval repeats those that matter
        models = [scenario.fit(trial, first + k) for k, trial in enumerate(trials)]
        truths = [_truths(model, people, scenario) for model in models]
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
