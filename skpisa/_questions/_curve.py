"""Gather the intervals along a threshold into the curve that a display or a report draws."""

from __future__ import annotations

import numpy as np

from .._analysis._analysis import Analysis, question
from .._inference._scales import read_scale
from ..results import SubgroupInterval
from ..results._interval import with_context
from ..results._report import ThresholdCurve
from ._effects_by import each_arm

FEW_PREDICTIONS = 50  # a model with no more distinct values has a curve of steps


@question
def curve_of(
    analysis: Analysis,
    intervals: list[SubgroupInterval],
    kind: str,
    side: str,
    simultaneous: bool,
) -> ThresholdCurve:
    """Return a curve of the first interval, with the others over it and everyone's effect."""
    evidence, main = analysis.evidence, intervals[0]
    measure = analysis.measure(main.scale)
    overall = each_arm(evidence, main.confidence_level, read_scale(main.scale, evidence))
    effects = np.multiply(overall["estimate"], evidence.sample.sign if kind == "gain" else 1)
    by_name = None
    if measure.has_several_arms:
        by_name = {measure.arm_name(arm): effect for arm, effect in enumerate(effects, 1)}
    has_one_line = side != "difference" and not measure.has_several_arms
    return ThresholdCurve(
        with_context(main),
        n_samples=int(overall["n"][0]),
        overall_effect=float(effects[0]) if has_one_line else None,
        overlays=[*map(with_context, intervals[1:])],
        side=side,
        simultaneous=simultaneous,
        kind=kind,
        steps=len(np.unique(evidence.fitted.benefit)) <= FEW_PREDICTIONS,
        arm_effects=by_name,
    )
