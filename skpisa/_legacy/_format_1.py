"""The debiased interval of a model stored in format 1, which has no chains.

Such a model keeps the answers that it gave when it was stored. Its refits, each on three
quarters of the rows, were put on the fitted model's scale. The optimism is their mean
on training rows minus that on held-out rows, and the variance grows with instability.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._evidence import Evidence
from .._inference._comparison import Selection
from .._inference._draws import Draws
from .._inference._effects import SIGNS, WEIGHT
from .._inference._intervals import Analysis, Computed
from .._inference._limits import Estimate
from .._inference._request import Request, check_draws
from .._inference._subgroups import Subgroups
from .._inference._subsets import halved
from .._types import Floats, Ints

MAX_INFLATION, INFLATION_RATE = 1.6, 3.0
NOTICE = (
    "This model was fitted by skpisa 0.1.0 and keeps that release's interval, which is too "
    "rosy when one of a few candidate subgroups is lucky. Fit it again."
)


@dataclass(frozen=True)
class Method1:
    """What `Evidence.stored_method` holds for a model of release 0.1.0."""

    refits: dict[str, Any] | None  # their effects, held_out and level_response

    def __call__(self, evidence: Evidence, request: Request) -> Analysis:
        return Analysis1(evidence, request)

    def require(self, feature: str) -> None:
        raise ValueError(
            f"{feature} needs more than a model stored by skpisa 0.1.0 holds. Fit it again."
        )

    def amend(self, columns: dict[str, Any]) -> dict[str, Any]:
        """That release stored no arm's own scores."""
        return columns | {
            name: columns[name] * np.nan for name in ("mean_treated", "mean_control")
        }


class Analysis1(Analysis):
    def interval(self, draws: Draws) -> Computed:
        if self.request.method == "debiased":
            self.is_perturbed = True
            check_draws(self.request, draws.count)
        found = super().interval(draws)
        return replace(found, fields=self.evidence.stored_method.amend(found.fields))

    @cached_property
    def _measured(self) -> tuple[Floats, Floats, Selection]:
        """Return the optimism, the variance to add and the selection."""
        evidence, thresholds = self.evidence, self.whole.thresholds
        refits = SimpleNamespace(**evidence.stored_method.refits)
        response = 0.0 if self.request.cuts.are_quantiles else refits.level_response
        level_bias, columns = _level_bias(evidence, thresholds, response), []
        for part in SIGNS[self.request.side]:
            rosy = 1 if part == "above" else -1
            compared = [_compare(evidence, refits, cut, rosy) for cut in thresholds]
            optimism, row_variance, found, recovered = np.transpose(compared)
            own = Subgroups(
                evidence, evidence.sample, evidence.fitted, thresholds, part
            ).effect(self.scale)
            share = own.means[0, WEIGHT] / evidence.sample.weights.sum()
            instability, rest = (1 + found - 2 * recovered).clip(min=0), (1 - share).clip(min=0)
            disagreement = instability / np.maximum(2 * rest, 1e-12)
            inflation = MAX_INFLATION * -np.expm1(-INFLATION_RATE * disagreement) * rest
            added = (row_variance - own.variance).clip(min=0), np.sqrt(inflation * own.variance)
            columns.append(
                [optimism + rosy * level_bias / share, *added, instability, found, recovered]
            )
        optimism, from_rows, from_folds, instability, found, recovered = np.stack(columns, 1)
        instability = drift = instability.max(axis=0)  # that release had one size of refit
        selection = Selection(instability, drift, found.min(axis=0), recovered.min(axis=0))
        return self.judge.signs @ optimism, from_rows.sum(0) + from_folds.sum(0) ** 2, selection

    @cached_property
    def selection(self) -> Selection | None:
        return self._measured[2] if self.evidence.stored_method.refits else None

    @property
    def corrected_value(self) -> Floats:
        return self.naive.value - self._measured[0]

    def debiased(self) -> Estimate:
        self.doubts.messages.append(NOTICE)
        variance = self.naive.variance + self._measured[1]
        return self.plain(self.naive._replace(value=self.corrected_value, variance=variance))

    def subset_sizes(self) -> Ints:
        if self.selection is None:
            return super().subset_sizes()
        n_rows, bias = len(self.whole.best), self.bias()
        return halved(self.whole, lambda m: bias * np.sqrt(m / n_rows) > 1.2 * n_rows**-0.125)


def _compare(evidence: Evidence, refits: Any, cut: float, rosy: int) -> list[float]:
    sample, members = evidence.sample, (evidence.fitted.benefit >= cut) == (rosy == 1)
    selected = (refits.effects >= cut) == (rosy == 1)
    votes = members, (selected & ~refits.held_out).sum(0), (selected & refits.held_out).sum(0)
    fitted, seen, unseen = (sample.weights * counts for counts in votes)
    chances = fitted @ refits.held_out.sum(axis=0)
    found, recovered = unseen.sum() / chances, unseen @ members / chances
    fitted, seen, unseen = (weights / weights.sum() for weights in (fitted, seen, unseen))
    values = sample.benefits[0] - sample.centre
    optimism = (seen - unseen) @ values
    # A refit overfits its fewer rows more, by at most the root of their ratio.
    most = max(rosy * optimism, 0) * ((1 - refits.held_out.mean()) ** -0.5 - 1)
    optimism -= rosy * np.clip(rosy * (seen - fitted) @ values, 0, most)
    errors = (fitted - seen + unseen) * (values - fitted @ values + optimism)
    return [optimism, float(sample.sum_of_squares(errors)), found, recovered]


def _level_bias(evidence: Evidence, thresholds: Floats, level_response: float) -> Floats:
    """Return the covariance of a subgroup's share with the overall estimate."""
    sample, effects = evidence.sample, evidence.fitted.benefit
    weights = sample.weights / sample.weights.sum()
    error = np.sqrt(
        sample.sum_of_squares(weights * (sample.benefits[0] - sample.benefits[0] @ weights))
    )
    reach = 2 * level_response * error
    near = [
        weights @ (effects >= c - reach) - weights @ (effects >= c + reach) for c in thresholds
    ]
    return error * np.array(near) / 4
