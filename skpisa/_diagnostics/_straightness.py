"""Check that the response to the dose is straight enough for one slope to describe it.

The test lets the slope change at a few doses, the *knots*, one at a time. It must not mistake
straight responses with different slopes for a bend. That could happen where the people with a
steep slope also get higher doses, or more varied ones. So the level and the slope may both vary
with each row's expected dose, and with the expected spread of its dose.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from .._evidence._dose_sample import DoseSample
from .._inputs._coded import codes_of, ranks_of
from .._types import Floats, Ints
from .._warnings import Diagnostic

KNOTS = (0.1, 0.3, 0.5, 0.7, 0.9)  # quantiles of the doses between the lowest and the highest
MIN_SIDE = 15  # units on each side of a knot
FALSE_ALARMS = 0.01  # the chance that a straight response passes for a bend at any knot
MISLEADING = 0.5  # the least change in the slope that draws a warning, as a part of the slope
MIN_ROWS, MAX_ROWS = 60, 1_000_000


def check_straightness(
    sample: DoseSample, spreads: Floats, strata: Ints | None
) -> Iterator[Diagnostic]:
    """Warn where the slope clearly changes with the dose, and by enough to mislead.

    `spreads` holds each row's expected |W - w|.
    """
    rows = np.flatnonzero(sample.weights)
    rows = rows[:: len(rows) // MAX_ROWS + 1]
    units = rows if sample.clusters is None else sample.clusters[rows]
    knots = _knots(sample.doses[rows], units)
    if len(rows) < MIN_ROWS or not len(knots):
        return
    hinges = np.maximum(sample.doses[rows] - knots[:, None], 0)
    controls = _controls(sample, spreads, rows)
    columns = np.vstack([controls, hinges, sample.residuals[rows]])
    bends, z_statistics = _partial_slopes(columns, len(controls), sample, rows, strata)

    clearest = int(abs(z_statistics).argmax())
    bend, knot = bends[clearest], knots[clearest]
    # The bend is compared with the smaller of the slope and the slope net of cost.
    size = min(abs(sample.slope), abs(sample.overall_benefits[0]))
    is_sure = abs(z_statistics[clearest]) > -ndtri(FALSE_ALARMS / len(knots) / 2)
    if not (is_sure and abs(bend) > MISLEADING * size):
        return
    # Everyone's slope is the slope below the knot, plus this part of the bend.
    instrument = sample.weights[rows] * sample.dose_residuals[rows]
    hinge, dose = (v - v.mean() for v in (hinges[clearest], sample.doses[rows]))
    upper_part = np.clip((instrument @ hinge) / (instrument @ dose), 0, 1)
    below = sample.slope - upper_part * bend
    yield Diagnostic(
        "nonlinear",
        f"The response bends: for one more unit, the outcome changes by about {below:.2g} at "
        f"doses under {knot:.3g}, and by about {below + bend:.2g} at higher ones. Every slope "
        "here is an average over the doses that were given. It does not say what one more unit "
        "does at any one dose, and subgroups may differ only because their doses do. Analyse "
        "a narrower range of doses, or a transformed dose. To choose among a few doses, use "
        "PostHocSubgroupInference.",
    )


def _knots(doses: Floats, units: Ints) -> Floats:
    """Return the doses at which to try a bend. Two doses have none between them."""
    inner = doses[(doses > doses.min()) & (doses < doses.max())]
    knots = np.unique(np.quantile(inner, KNOTS, method="nearest")) if len(inner) else inner

    def n_units(side: Floats) -> int:
        return int(np.count_nonzero(np.bincount(units, side)))

    return np.array(
        [k for k in knots if min(n_units(doses < k), n_units(doses > k)) >= MIN_SIDE]
    )


def _controls(sample: DoseSample, spreads: Floats, rows: Ints) -> Floats:
    """Return terms for a level and a slope that follow the expected dose and its spread."""
    residuals = sample.dose_residuals[rows]
    expected = sample.doses[rows] - residuals
    levels = [np.ones(len(rows))]
    for values, degree in [(expected, 3), (spreads[rows], 2)]:
        # Powers of the ranks follow the middle, and the values themselves follow the tails.
        ranks = ranks_of(codes_of(values)) / len(rows) - 0.5
        levels += [ranks**power for power in range(1, degree + 1)]
        levels.append((values - values.mean()) / np.sqrt(sample.dose_variance))
    return np.vstack(
        [levels, np.multiply(levels, residuals / np.sqrt(sample.residual_variance))]
    )


def _partial_slopes(
    columns: Floats, n_controls: int, sample: DoseSample, rows: Ints, strata: Ints | None
) -> tuple[Floats, Floats]:
    """Regress the last column on each hinge, and return the slopes and their z-statistics.

    The first `n_controls` columns, and any strata, are adjusted for. The columns between them
    and the last are the hinges.
    """
    weights = sample.weights[rows]
    if strata is not None:
        codes = codes_of(strata[rows])
        means = np.array([np.bincount(codes, weights * one) for one in columns])
        columns = columns - (means / np.bincount(codes, weights))[:, codes]
    controls, others = columns[:n_controls], columns[n_controls:]
    weighted = controls * weights
    coefficients = np.linalg.lstsq(weighted @ controls.T, weighted @ others.T, rcond=1e-10)[0]
    *hinges, outcome = others - coefficients.T @ controls

    terms = np.array(hinges) * weights * outcome
    totals = terms
    if sample.clusters is not None:
        totals = np.array([np.bincount(sample.clusters[rows], one) for one in terms])
    # With few events the robust variance is too low, so the homoskedastic one is its floor.
    usual = np.square(hinges) @ weights**2 * np.average(outcome**2, weights=weights)
    variances = np.maximum(np.sum(totals**2, axis=1), usual) / (1 - n_controls / len(rows))
    slopes = terms.sum(axis=1) / (np.square(hinges) @ weights)
    return slopes, np.nan_to_num(terms.sum(axis=1) / np.sqrt(variances))
