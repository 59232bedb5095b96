"""Answer `complier_effect`: the effect of taking the treatment, among the subgroup's compliers.

It is the theta at which the outcome y - theta * received shows no effect of assignment. The
interval holds every theta that the interval for that outcome would not reject (Fieller;
Anderson and Rubin), so it stays valid where assignment hardly moves uptake.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._analysis._analysis import Analysis, question
from .._diagnostics._information import check_uptake
from .._diagnostics._new_rows import check_received
from .._diagnostics._selection import check_without_refits
from .._evidence._arm_sample import ArmSample, with_arms
from .._evidence._evidence import Evidence
from .._fitting._further_studies import fit_uptake, settings_for_uptake
from .._inference._correction import correct_first_outcome
from .._inference._effects import EffectStatistic
from .._inference._intervals import IntervalWithDiagnostics, interval_with, with_selection
from .._inference._limits import Estimate, for_small_samples, normal_critical_values
from .._inference._methods import EstimatedEffects, judge
from .._inference._request import Request
from .._inference._scales import SCALES
from .._inference._shared_bias import Split, carry_over, split_outcome
from .._inference._subgroups import Subgroups, map_arrays
from .._inputs._arms import read_received
from .._inputs._settings import Settings
from .._inputs._study import Given
from .._inputs._tables import as_table
from .._inputs._vectors import check_indexes
from .._types import Bools, Floats, Table
from .._warnings import warn
from ..results import SubgroupInterval
from ..results._interval import Uptake, with_fields
from ._further_data import read_fitted_rows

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

    def __init__(
        self, estimated: EstimatedEffects, uptake: ArmSample, uptake_unit: float
    ) -> None:
        self.subgroups, self.uptake, self.uptake_unit = estimated.subgroups, uptake, uptake_unit
        self.outcome = replace(with_arms(self.subgroups.sample), sign=1, costs=np.zeros((1, 1)))
        self.outcome_unit = float(self.outcome.residuals.std() or 1)
        samples = [self._scores(1, 0), self._scores(0, 1), self._scores(1, 1)]
        effects = [self._subgroups_of(sample).effect(DIFFERENCE) for sample in samples]
        self.naive_theta = effects[0].value / effects[1].value
        if estimated.correction:
            correction = correct_first_outcome(self.subgroups, estimated.requested.request.cuts)
            assert correction.refitted is not None
            self.first = correction.estimate
            self.splits = [
                split_outcome(
                    correction.refitted, correction.biases, EffectStatistic(sample, DIFFERENCE)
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
) -> tuple[IntervalWithDiagnostics, Uptake]:
    """Return the complier effect and the uptake. `uptake` scores the treatment received."""
    estimated = judge(evidence, request)
    review, at, size = estimated.review, estimated.at, estimated.subgroups.size
    if not estimated.correction:
        review.add(check_without_refits(evidence, "the interval is right as it is"))
    uptake_unit = float(uptake.outcomes.std()) if is_amount else 1.0
    mixtures = _Mixtures(estimated, uptake, uptake_unit)
    theta, unit = mixtures.theta, mixtures.outcome_unit / uptake_unit
    no_effect = mixtures.estimate(np.zeros(size)).z_score("two-sided")
    critical = normal_critical_values(no_effect, request.level, "two-sided")

    def limits_at(angle: Floats) -> tuple[Floats, Floats]:
        return mixtures.estimate(angle).limits(critical.down, critical.up)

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
        "pvalue": critical.pvalue,
    }
    numbers = {
        name: np.where(review.usable, values, np.nan) for name, values in numbers.items()
    }
    interval = with_selection(
        interval_with(request, {name: values[at] for name, values in numbers.items()}),
        estimated,
        unit * mixtures.naive_theta,
        (lambda _: numbers["estimate"]) if estimated.correction else None,
    )
    n_rows = np.full(len(at), estimated.subgroups.n_rows)
    interval = with_fields(interval, perturbation_size=n_rows)
    taken = mixtures.splits[1].means[0]
    treated, control, least, most = (
        uptake_unit * np.array([taken.treated, taken.control, *limits_at(-ends)])[:, at]
    )
    answer = IntervalWithDiagnostics(interval, review.diagnostics, np.zeros(len(at), bool))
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


@question
def complier_effect(
    analysis: Analysis,
    X: Table,
    received: ArrayLike | str,
    settings: Settings,
    level: float,
    **cuts: Any,
) -> SubgroupInterval:
    """Return the interval for the effect of the treatment that was received."""
    X, evidence, columns = as_table(X), analysis.evidence, analysis.predictor.columns
    check_compliers(evidence)
    method = "debiased" if analysis.provenance.has_refits else "naive"
    request = analysis.request(level, method=method, **cuts)
    if isinstance(received, str):
        name, roles = received, {"received": received}
        received = columns.reassigned(X, roles).values(X)["received"]
        if name not in analysis.predictor.names:
            columns = columns.reassigned(X, roles)
    check_indexes(X=X, received=received)
    settings = settings_for_uptake(settings)
    taken = read_received(received, analysis.predictor.arms, X.shape[0])
    study = read_fitted_rows(analysis, X, Given(taken), columns, settings)
    warn(check_received(study))
    uptake = fit_uptake(study, evidence.arm_sample, settings)
    answer, taken_by_arm = complier_interval(
        evidence, uptake, request, study.outcome.kind != "binary"
    )
    warn(answer.diagnostics)
    return analysis.finish(answer, request, question="compliers", uptake=taken_by_arm)
