"""The effect of taking the treatment, among the subgroup's compliers.

It is the theta at which the outcome y - theta * received shows no effect of assignment. The
interval holds every theta that the interval for that outcome would not reject (Fieller;
Anderson and Rubin), so it stays valid where assignment hardly moves uptake.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._diagnostics._selection import check_without_refits
from ..._diagnostics._subgroups import check_uptake
from ..._evidence._arm_sample import ArmSample, with_arms
from ..._evidence._evidence import Evidence
from ..._types import Bools, Floats
from ...results._interval import Uptake, with_fields
from .._correction import correct_first_outcome
from .._effects import Estimand
from .._intervals import Answer, interval_with, with_selection
from .._limits import Estimate, for_small_samples, normal_margins
from .._methods import Judgement, judge
from .._other_outcome import Split, carry_over, split_outcome
from .._request import Request
from .._scales import SCALES
from .._subgroups import Subgroups, map_arrays

DIFFERENCE = SCALES["difference"]
N_BISECTIONS = 45  # of an angle, so that the search reaches infinity


def check_compliers(evidence: Evidence) -> None:
    """Refuse a study for which the complier effect is not offered."""
    evidence.require("complier_effect")
    if evidence.outcome.is_timed:
        raise ValueError(
            "complier_effect does not take a time to an event, since uptake and censoring "
            "both unfold over time. Use confidence_interval for the effect of assignment, or "
            "call it on other_outcome with an outcome that is known for a fixed time."
        )
    if evidence.n_treated_arms > 1:
        raise ValueError(
            f"complier_effect needs two arms, but the fit has {evidence.n_treated_arms + 1}: "
            "with several arms there are several kinds of complier. Fit two arms alone."
        )


class _Mixtures:
    """The effect of assignment on cos(angle) y - sin(angle) received, at any angle.

    Each mixture is corrected as another outcome is. y and received are first brought to like
    sizes, and theta is then tan(angle) in those units.
    """

    def __init__(self, judgement: Judgement, uptake: ArmSample, uptake_unit: float) -> None:
        self.subgroups, self.uptake, self.uptake_unit = judgement.subgroups, uptake, uptake_unit
        self.outcome = replace(with_arms(self.subgroups.sample), sign=1, costs=np.zeros((1, 1)))
        self.outcome_unit = float(self.outcome.residuals.std() or 1)
        samples = [self._scores(1, 0), self._scores(0, 1), self._scores(1, 1)]
        effects = [self._subgroups_of(sample).effect(DIFFERENCE) for sample in samples]
        self.naive_theta = effects[0].value / effects[1].value
        if judgement.correction:
            correction = correct_first_outcome(self.subgroups, judgement.question.request.cuts)
            assert correction.refitted is not None
            self.first = correction.estimate
            self.splits = [
                split_outcome(
                    correction.refitted, correction.biases, Estimand(sample, DIFFERENCE)
                )
                for sample in samples
            ]
        else:
            self.first, zero = Estimate.plain(effects[0]), np.zeros(self.subgroups.size)
            self.splits = [Split(e.means, zero, e.variance, zero) for e in effects]
        self.on_outcome, self.on_uptake = (s.means[0].difference for s in self.splits[:2])
        self.theta = self.on_outcome / self.on_uptake
        # Thin arms are judged by the outcome y - theta * received, at each subgroup's estimate.
        thetas = np.nan_to_num(self.theta, posinf=0, neginf=0)
        by_subgroup = [
            self._subgroups_of(self._scores(1, -theta), slice(k, k + 1)).counts
            for k, theta in enumerate(thetas)
        ]
        self.counts = map_arrays(np.concatenate, by_subgroup)

    def _scores(self, of_outcome: float, of_uptake: float) -> ArmSample:
        a, b = of_outcome / self.outcome_unit, of_uptake / self.uptake_unit
        return replace(
            self.outcome,
            predictions=a * self.outcome.predictions + b * self.uptake.predictions,
            residuals=a * self.outcome.residuals + b * self.uptake.residuals,
        )

    def _subgroups_of(self, sample: ArmSample, cuts: slice = slice(None)) -> Subgroups:
        own = self.subgroups
        return Subgroups(own.evidence, sample, own.choice, own.thresholds[cuts], "above")

    def estimate(self, angle: Floats) -> Estimate:
        """Return the corrected effect on the mixture, with the bounds of its limits."""
        a, b = np.cos(angle), -np.sin(angle)
        value = a * self.on_outcome + b * self.on_uptake
        estimate = carry_over(_combined(self.splits, a, b), value, self.first)
        counts = self.counts._replace(
            jumps=a * self.counts.jumps,
            variances=a**2 * self.counts.variances,
            usual_variance=a**2 * self.counts.usual_variance,
        )
        return for_small_samples(estimate, counts, DIFFERENCE)


def complier_interval(
    evidence: Evidence, uptake: ArmSample, request: Request, is_amount: bool
) -> tuple[Answer, Uptake]:
    """Return the complier effect and the uptake. `uptake` scores the treatment received."""
    judgement = judge(evidence, request)
    review, at, size = judgement.review, judgement.at, judgement.subgroups.size
    if not judgement.correction:
        review.add(check_without_refits(evidence, "the interval is right as it is"))
    uptake_unit = float(uptake.outcomes.std()) if is_amount else 1.0
    mixtures = _Mixtures(judgement, uptake, uptake_unit)
    theta, unit = mixtures.theta, mixtures.outcome_unit / uptake_unit
    no_effect = mixtures.estimate(np.zeros(size)).score("two-sided")
    margins = normal_margins(no_effect, request.level, "two-sided")

    def limits_at(angle: Floats) -> tuple[Floats, Floats]:
        return mixtures.estimate(angle).limits(margins.down, margins.up)

    def is_rejected(angle: Floats) -> Bools:
        low, high = limits_at(angle)
        return (low > 0) | (high < 0)

    ends = np.full(size, np.pi / 2)  # where the mixture is the uptake alone
    is_weak = ~is_rejected(ends)
    review.add(check_uptake(uptake_unit * mixtures.on_uptake, is_weak, is_amount))
    low, high = (
        np.where(is_weak, sign * np.inf, _edge(is_rejected, np.arctan(theta), sign * ends))
        for sign in (-1, 1)
    )
    error = mixtures.estimate(np.arctan(theta)).standard_error * np.hypot(1, theta)
    numbers = {
        "estimate": unit * theta,
        "low": unit * low,
        "high": unit * high,
        "standard_error": unit * error / abs(mixtures.on_uptake),
        "pvalue": margins.pvalue,
    }
    numbers = {
        name: np.where(review.usable, values, np.nan) for name, values in numbers.items()
    }
    interval = with_selection(
        interval_with(request, {name: values[at] for name, values in numbers.items()}),
        judgement,
        unit * mixtures.naive_theta,
        (lambda _: numbers["estimate"]) if judgement.correction else None,
    )
    n_rows = np.full(len(at), judgement.subgroups.n_rows)
    interval = with_fields(interval, perturbation_size=n_rows)
    taken = mixtures.splits[1].means[0]
    treated, control, least, most = (
        uptake_unit * np.array([taken.treated, taken.control, *limits_at(-ends)])[:, at]
    )
    answer = Answer(interval, review.diagnostics, np.zeros(len(at), bool))
    return answer, Uptake(treated, control, least, most, is_amount)


def _combined(splits: list[Split], a: Floats, b: Floats) -> Split:
    """Return the split of a y + b received, from those of y, of received and of their sum.

    The slope is linear in a and b, and the variances are quadratic.
    """

    def quadratic(of_y: Floats, of_uptake: Floats, of_sum: Floats) -> Floats:
        return a**2 * of_y + b**2 * of_uptake + a * b * (of_sum - of_y - of_uptake)

    return Split(
        splits[0].means,
        a * splits[0].beta + b * splits[1].beta,
        quadratic(*(split.variance for split in splits)).clip(min=0),
        quadratic(*(split.covariance for split in splits)),
    )


def _edge(is_rejected: Callable[[Floats], Bools], inside: Floats, outside: Floats) -> Floats:
    """Return the theta between two angles at which rejection begins."""
    for _ in range(N_BISECTIONS):
        middle = (inside + outside) / 2
        rejected = is_rejected(middle)
        inside, outside = (
            np.where(rejected, inside, middle),
            np.where(rejected, middle, outside),
        )
    return np.tan(outside)
