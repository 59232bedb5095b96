"""Compute the table behind `PostHocSubgroupInference.effects_by`."""

from __future__ import annotations

import numpy as np

from .._evidence import Evidence
from .._inference._questions._factors import factor_effects
from .._inference._scales import SCALES
from .._inputs._factors import Factor
from ._factor_table import FactorTable
from ._measure import Measure


def tabulate(
    evidence: Evidence,
    factors: list[Factor],
    level: float,
    measure: Measure,
    simultaneous: bool,
) -> FactorTable:
    scale = SCALES[measure.scale]
    levels, doubts = factor_effects(evidence, factors, level, scale, simultaneous)
    whole = Factor("rows", ["all"], np.zeros(len(evidence.sample.weights), int))
    everyone, _ = factor_effects(evidence, [whole], level, scale, simultaneous=False)
    return FactorTable(levels, everyone, measure, level, simultaneous, doubts)
