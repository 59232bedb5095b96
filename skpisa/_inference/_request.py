"""Check the options of an interval before any of it is computed.

The result is a `Request`, in which every option is valid and "auto" has become a method. The
rest of the inference can therefore trust it. `Cuts` holds the thresholds or the quantiles as
the user gave them, and turns them into thresholds for any model's predictions.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil

import numpy as np
from numpy.typing import ArrayLike

from .._evidence._evidence import Evidence
from .._inputs._arguments import (
    check_choice,
    check_flag,
    check_n_perturbations,
    check_share,
    is_count,
    is_number,
)
from .._inputs._margin import read_margin
from .._types import Floats
from ._effects import SIGNS
from ._limits import draws_in_tail, n_tails
from ._scales import read_scale

METHOD_NAMES = ("auto", "debiased", "perturbation", "naive", "split")
ALTERNATIVES = ("two-sided", "greater", "less")
OPPOSITE = {"two-sided": "two-sided", "greater": "less", "less": "greater"}

MAX_THRESHOLDS = 100_000
MAX_BAND_THRESHOLDS = 10_000
MAX_THRESHOLD_DRAWS = 10**9
MIN_TAIL_DRAWS = 2


@dataclass(frozen=True)
class Cuts:
    """Thresholds, or quantiles of the effect model, in the user's order."""

    values: Floats
    are_quantiles: bool
    is_scalar: bool
    is_mean: bool = False

    def thresholds(self, effects: Floats, weights: Floats) -> Floats:
        """Return the cuts as thresholds on these predicted effects."""
        if self.is_mean:
            # Within the range, so that rounding cannot leave out a constant prediction.
            counted = effects[weights > 0]
            return np.array([np.average(effects, weights=weights)]).clip(
                counted.min(), counted.max()
            )
        return (
            quantile_cuts(effects, weights, self.values) if self.are_quantiles else self.values
        )


EVERYONE = Cuts(np.array([-np.inf]), are_quantiles=False, is_scalar=False)
AT_THE_MEAN = Cuts(np.array([np.nan]), are_quantiles=False, is_scalar=True, is_mean=True)


def quantile_cuts(effects: Floats, weights: Floats, quantiles: Floats) -> Floats:
    """Return weighted quantiles of the predicted effects, one for each of `quantiles`.

    Each row stands at the middle of its weight along the ranking, and the quantile is
    interpolated between rows. With equal weights that is NumPy's default.
    """
    effects, weights = effects[weights > 0], weights[weights > 0]
    if weights.min() == weights.max():
        return np.quantile(np.sort(effects) if len(quantiles) > 1 else effects, quantiles)
    order = np.argsort(effects, kind="stable")
    midpoints = weights[order].cumsum() - weights[order] / 2
    positions = midpoints[0] + quantiles * (midpoints[-1] - midpoints[0])
    return np.interp(positions, midpoints, effects[order])


def read_cuts(
    threshold: ArrayLike | None,
    quantile: ArrayLike | None,
    default: float | str,
    in_band: bool = False,
) -> Cuts:
    """Read a threshold or a quantile, or several of either."""
    if threshold is not None and quantile is not None:
        raise ValueError("Both threshold and quantile were given. Pass only one of them.")
    name, given = ("threshold", threshold) if quantile is None else ("quantile", quantile)
    given = default if given is None else given
    if isinstance(given, str) and given == "mean" and quantile is None:
        return AT_THE_MEAN
    values = np.asarray(given)
    limit = MAX_BAND_THRESHOLDS if in_band else MAX_THRESHOLDS
    if values.size > limit:
        raise ValueError(
            f"{name} has {values.size:,} values, over the limit of {limit:,} for "
            f"{'a simultaneous band' if in_band else 'a curve'}. Use a coarser grid."
        )
    if values.dtype.kind not in "iuf" or values.ndim > 1 or not values.size:
        raise ValueError(f"{name} must be a number or a flat list of numbers; got {given!r}.")
    if np.isnan(values).any():
        raise ValueError(f"{name} must not be NaN; got {given!r}. Give numbers.")
    if quantile is not None and not np.all((values >= 0) & (values <= 1)):
        raise ValueError(
            f"quantile must lie between 0 and 1; got {quantile!r}. 0.8 is the top fifth."
        )
    return Cuts(values.astype(float).ravel(), quantile is not None, values.ndim == 0)


@dataclass(frozen=True)
class Request:
    """The checked options of one question. `confidence_interval` documents them."""

    level: float
    cuts: Cuts
    method: str
    perturbation_size: float | str
    alternative: str
    side: str
    simultaneous: bool
    scale: str
    n_draws: int
    margin: float | None = None  # in the user's own terms; None if the null is zero effect


def read_request(
    evidence: Evidence,
    default_threshold: float | str,
    n_perturbations: int,
    confidence_level: float,
    *,
    threshold: ArrayLike | None = None,
    quantile: ArrayLike | None = None,
    side: str = "above",
    method: str = "auto",
    perturbation_size: float | str = "auto",
    alternative: str = "two-sided",
    simultaneous: bool = False,
    scale: str = "difference",
    margin: float | None = None,
) -> Request:
    """Check the options, and settle the method, before anything is computed."""
    check_share("confidence_level", confidence_level, 0.95)
    check_choice("method", method, METHOD_NAMES)
    check_choice("alternative", alternative, ALTERNATIVES)
    check_choice("side", side, SIGNS)
    if side != "above" and evidence.n_treated_arms > 1:
        raise ValueError(
            f"side={side!r} is not offered for {evidence.n_treated_arms + 1} arms: the rest's "
            "best arms are chosen too, and its interval misses too often. Use "
            "heterogeneity_test, the summary's gains, or effects_by; or analyse two arms "
            "alone."
        )
    check_flag("simultaneous", simultaneous)
    _check_perturbation_size(perturbation_size, len(evidence.rows_before))
    on_scale = read_scale(scale, evidence, side)
    margin = read_margin(margin, scale, on_scale.report_limits(*on_scale.possible))
    # The model predicts differences in the outcome that it was fitted on, and nothing else.
    if not (margin is None or on_scale.is_ratio or evidence.provenance.is_other_outcome):
        default_threshold = on_scale.benefit_of(margin)
    request = Request(
        float(confidence_level),
        read_cuts(threshold, quantile, default_threshold, bool(simultaneous)),
        _resolve_method(method, perturbation_size, evidence),
        perturbation_size,
        alternative,
        side,
        bool(simultaneous),
        on_scale.name,
        n_perturbations,
        margin if margin is not None and on_scale.benefit_of(margin) else None,
    )
    if request.simultaneous or request.method == "perturbation":
        _check_draws(request)
    return request


def _check_perturbation_size(size: float | str, n_rows: int) -> None:
    if isinstance(size, str) and size == "auto":
        return
    if not is_number(size) or not 0 < float(size) <= (n_rows if is_count(size) else 1):
        raise ValueError(
            f'perturbation_size must be "auto", a count of rows from 1 to {n_rows}, or a '
            f"fraction in (0, 1]; got {size!r}."
        )


def _resolve_method(method: str, perturbation_size: float | str, evidence: Evidence) -> str:
    """Return the method for "auto", or refuse one that this evidence cannot serve."""
    size_is_fixed, provenance = not isinstance(perturbation_size, str), evidence.provenance
    if method == "auto" and provenance.has_new_rows and not size_is_fixed:
        return "naive"  # the model has not seen these rows
    if method == "auto":
        return "perturbation" if size_is_fixed or not provenance.has_refits else "debiased"
    if size_is_fixed and method != "perturbation":
        raise ValueError(
            f"perturbation_size={perturbation_size!r} has no meaning for method={method!r}. "
            'Leave it out, or use method="perturbation".'
        )
    if method in ("debiased", "split") and provenance.has_new_rows:
        raise ValueError(
            f"method={method!r} needs refits to correct for choosing the subgroup, but these "
            "rows are new to the model, so they need no correction. Leave method out."
        )
    if method in ("debiased", "split") and not provenance.has_refits:
        raise ValueError(
            f"method={method!r} needs refits of the effect model, which cannot be refitted "
            f"({provenance.why_no_refits}). Fit an unfitted estimator with refit_cv='auto', or "
            'use method="perturbation" ("naive" if the model comes from independent data).'
        )
    if method == "split" and evidence.half_split is None:
        raise ValueError(
            'method="split" needs a fit on half the rows, which were too few for the '
            'estimator. Use method="debiased".'
        )
    return method


def _check_draws(request: Request) -> None:
    """Refuse too few draws for the level, or too many for the memory."""
    check_n_perturbations(n_draws := request.n_draws)
    tail = (1 - request.level) / n_tails(request.alternative)
    if draws_in_tail(tail, n_draws) < MIN_TAIL_DRAWS:
        raise ValueError(
            f"n_perturbations={n_draws} cannot resolve confidence_level={request.level}: "
            f"fewer than {MIN_TAIL_DRAWS} draws fall in its tail. Lower the level, or set "
            f"n_perturbations to at least {ceil(MIN_TAIL_DRAWS / tail - 1e-6)}."
        )
    if n_draws * len(request.cuts.values) > MAX_THRESHOLD_DRAWS:
        raise ValueError(
            f"{len(request.cuts.values):,} thresholds times n_perturbations={n_draws:,} is "
            f"over the limit of {MAX_THRESHOLD_DRAWS:,}. Lower either."
        )
