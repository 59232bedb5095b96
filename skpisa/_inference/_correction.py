"""Correct the effects in some subgroups for their selection, on any outcome.

This joins the steps of the default method. `RefittedSubgroups` gives the refits' weights, and
`debias` turns them into an estimate with its bounds. An outcome that did not choose the
subgroups takes its correction from the one that did, through `_shared_bias`.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import singledispatch

import numpy as np

from .._evidence._evidence import Evidence
from .._types import Floats, Ints
from ._debiasing import Debiased, debias
from ._effects import Effect, EffectStatistic
from ._limits import Estimate
from ._refitted_subgroups import RefittedSubgroups
from ._request import Cuts
from ._scales import Scale, read_scale
from ._shared_bias import carry_over, split_outcome
from ._shrunk_estimate import ShrunkEffect
from ._subgroups import Subgroups
from ._weights import Overlaps, Selection


@dataclass(frozen=True)
class CorrectedEffects:
    """The corrected effects in some subgroups, and how well the refits found them again."""

    estimate: Estimate
    selection: Selection
    refitted: RefittedSubgroups | None = None  # for the outcome that chose the subgroups
    # That outcome's naive effect less its corrected one, of shape (parts, subgroups).
    biases: Floats = field(default_factory=lambda: np.zeros((1, 1)))
    seed_error: Floats | float = 0.0


@singledispatch
def correct(
    evidence: Evidence, subgroups: Subgroups, scale: Scale, cuts: Cuts
) -> CorrectedEffects:
    """Return the subgroups' effects free of selection bias, with bounds for both limits.

    The evidence that release 0.1.0 stored has other refits, and registers its own version of
    this.
    """
    if evidence.chosen_on:
        first = correct_first_outcome(subgroups, cuts)
        assert first.refitted is not None
        statistic = EffectStatistic(evidence.sample, scale, subgroups.side)
        parts = split_outcome(first.refitted, first.biases, statistic)
        estimate = carry_over(parts, statistic.value(parts.means), first.estimate)
        return replace(first, estimate=estimate, seed_error=abs(parts.beta) * first.seed_error)

    refitted = RefittedSubgroups(subgroups, cuts)
    effect = ShrunkEffect(subgroups.sample, scale, subgroups.side)

    def of_block(at: Ints) -> tuple[Debiased, Overlaps]:
        weights, overlaps = refitted.weights(at)
        return debias(weights, effect), overlaps

    debiased, overlaps = refitted.map(of_block)
    pairs = zip(debiased.naive.means, debiased.means, strict=True)
    biases = np.array([scale.effect(naive) - scale.effect(shrunk) for naive, shrunk in pairs])
    selection = overlaps.selection(subgroups.side)
    return CorrectedEffects(debiased.estimate, selection, refitted, biases, debiased.seed_error)


def correct_first_outcome(subgroups: Subgroups, cuts: Cuts) -> CorrectedEffects:
    """Return the correction, as a difference, of the outcome that chose the subgroups."""
    sample = subgroups.evidence.chosen_on or subgroups.sample
    evidence = replace(subgroups.evidence, sample=sample, chosen_on=None)
    first = Subgroups(evidence, sample, subgroups.choice, subgroups.thresholds, subgroups.side)
    return correct(evidence, first, read_scale("difference", evidence), cuts)


def bias(naive: Effect, correction: CorrectedEffects, subgroups: Subgroups) -> Floats:
    """Return the naive estimate's selection bias toward the claim, in its standard errors.

    Another outcome may be biased either way.
    """
    optimism = (naive.value - correction.estimate.value) / np.sqrt(naive.variance)
    if subgroups.evidence.chosen_on:
        return abs(optimism)
    return -optimism if subgroups.side == "below" else optimism
