"""The debiased interval of a model stored in format 1, which has no chains.

Its refits, each on three quarters of the rows, were put on the fitted model's scale. The
optimism is their mean on training rows minus that on held-out rows, and the variance grows with
instability. The last steps to the limits are today's.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._evidence._arm_sample import ArmSample
from .._evidence._evidence import Evidence
from .._evidence._sample import LinearScore
from .._inference._correction import CorrectedEffects, correct
from .._inference._effects import SIGNS
from .._inference._limits import Estimate
from .._inference._request import Cuts
from .._inference._scales import Scale
from .._inference._subgroups import Subgroups
from .._inference._weights import Selection
from .._types import Floats
from .._warnings import Diagnostic

MAX_INFLATION, INFLATION_RATE = 1.6, 3.0
NOTICE = Diagnostic(
    "stored_model",
    "This model was fitted by skpisa 0.1.0, whose refits give an interval that is too "
    "optimistic when one of a few candidate subgroups is lucky. Fit it again.",
)


@dataclass(frozen=True, eq=False)
class SampleWithoutArms(ArmSample):
    """Only the difference of the arms' scores was stored, so their means are unknown."""

    @cached_property
    def score(self) -> LinearScore:
        found = ArmSample(**{n: getattr(self, n) for n in ArmSample.__dataclass_fields__}).score
        found["control"][:] = np.nan
        return found


@dataclass(frozen=True)
class Evidence1(Evidence):
    stored_refits: dict[str, Any] | None = None  # their effects, held_out and level_response

    def require(self, feature: str) -> None:
        raise ValueError(
            f"{feature} needs more than a model stored by skpisa 0.1.0 holds. Fit it again."
        )


@correct.register(Evidence1)
def _correct(
    evidence: Evidence1, subgroups: Subgroups, scale: Scale, cuts: Cuts
) -> CorrectedEffects:
    refits, thresholds = SimpleNamespace(**evidence.stored_refits or {}), subgroups.thresholds
    response = 0.0 if cuts.are_quantiles else refits.level_response
    level_bias, columns = _level_bias(evidence, thresholds, response), []
    for part in SIGNS[subgroups.side]:
        sign = 1 if part == "above" else -1
        compared = [_compare(evidence, refits, cut, sign) for cut in thresholds]
        optimism, row_variance, found, recovered = np.transpose(compared)
        own = Subgroups(evidence, evidence.sample, evidence.fitted, thresholds, part).effect(
            scale
        )
        share = own.means[0].denominator / evidence.sample.weights.sum()
        instability, rest = (1 + found - 2 * recovered).clip(min=0), (1 - share).clip(min=0)
        disagreement = instability / np.maximum(2 * rest, 1e-12)
        inflation = MAX_INFLATION * -np.expm1(-INFLATION_RATE * disagreement) * rest
        added = (row_variance - own.variance).clip(min=0), np.sqrt(inflation * own.variance)
        columns.append(
            [optimism + sign * level_bias / share, *added, instability, found, recovered]
        )
    optimism, from_rows, from_folds, instability, found, recovered = np.stack(columns, 1)
    drift = instability.max(axis=0)  # that release had one size of refit
    naive = subgroups.effect(scale)
    corrected = naive._replace(
        value=naive.value - np.array([*SIGNS[subgroups.side].values()]) @ optimism,
        variance=naive.variance + from_rows.sum(axis=0) + from_folds.sum(axis=0) ** 2,
    )
    selection = Selection(drift, drift, found.min(axis=0), recovered.min(axis=0))
    return CorrectedEffects(Estimate.plain(corrected), selection)


def _compare(evidence: Evidence, refits: Any, cut: float, sign: int) -> list[float]:
    sample, members = evidence.sample, (evidence.fitted.benefit >= cut) == (sign == 1)
    selected = (refits.effects >= cut) == (sign == 1)
    votes = members, (selected & ~refits.held_out).sum(0), (selected & refits.held_out).sum(0)
    fitted, seen, unseen = (sample.weights * counts for counts in votes)
    chances = fitted @ refits.held_out.sum(axis=0)
    found, recovered = unseen.sum() / chances, unseen @ members / chances
    fitted, seen, unseen = (weights / weights.sum() for weights in (fitted, seen, unseen))
    values = sample.pseudo_outcomes[0] - sample.overall_benefits[0]
    optimism = (seen - unseen) @ values
    # A refit overfits its fewer rows more, by at most the root of their ratio.
    most = max(sign * optimism, 0) * ((1 - refits.held_out.mean()) ** -0.5 - 1)
    optimism -= sign * np.clip(sign * (seen - fitted) @ values, 0, most)
    errors = (fitted - seen + unseen) * (values - fitted @ values + optimism)
    return [optimism, float(sample.sum_of_squares(errors)), found, recovered]


def _level_bias(evidence: Evidence, thresholds: Floats, level_response: float) -> Floats:
    """Return the covariance of a subgroup's share with the overall estimate."""
    sample, effects = evidence.sample, evidence.fitted.benefit
    weights = sample.weights / sample.weights.sum()
    error = np.sqrt(
        sample.sum_of_squares(
            weights * (sample.pseudo_outcomes[0] - sample.overall_benefits[0])
        )
    )
    reach = 2 * level_response * error
    near = [
        weights @ (effects >= c - reach) - weights @ (effects >= c + reach) for c in thresholds
    ]
    return error * np.array(near) / 4
