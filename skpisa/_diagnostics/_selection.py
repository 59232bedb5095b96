"""Check that the subgroup is the one that was meant, and that its choice can be corrected."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._evidence._evidence import Evidence
from .._types import Floats, Ints
from .._warnings import Diagnostic
from ._review import Fault

MIN_FOUND_ROWS, MIN_FOUND_SHARE = 5, 0.02
LOW_RECOVERED_SHARE = 0.1
# A tie may carry a quantile's subgroup to about twice its share, and by this much, in silence.
TIE_FACTOR, TIE_ALLOWANCE, MOST_TIED = 2.0, 0.03, 0.35

LOWER_TAKEN_AS_BETTER = Diagnostic(
    "unstated_direction",
    'With side="below" and no greater_is_better, a lower outcome is taken as better, so a fall '
    "in the outcome counts as a benefit. If a lower outcome is worse, the subgroup that is "
    "said to benefit is in fact harmed. To ask who is harmed, fit with "
    "greater_is_better=True. If lower is better, fit with greater_is_better=False and leave "
    "side out.",
)
EVENT_TAKEN_AS_GOOD = Diagnostic(
    "unstated_direction",
    "The outcome is a yes or no, and greater_is_better is not set, so the report takes a yes "
    "as good. If a yes is bad, such as a death, its conclusions are reversed. Fit with "
    "greater_is_better=True or greater_is_better=False.",
)


def borrowed_direction(direction: bool | None) -> Diagnostic:
    """Return the warning for another outcome that has no direction of its own."""
    return Diagnostic(
        "unstated_direction",
        "other_outcome was not told which way this outcome is better, so it takes over the "
        f"first outcome's direction, and a {'lower' if direction is False else 'higher'} value "
        "counts as better. If that is wrong, as it may be for a side effect, a harm is read as "
        "a benefit. Pass greater_is_better=True or greater_is_better=False to other_outcome.",
    )


def check_refits(
    found: Floats, recovered: Floats, n_rows: Floats, remedy: str
) -> Iterator[Fault]:
    """Withhold a subgroup that the refits hardly select, and warn of one that they replace.

    `found` is the refits' subgroup over the fitted one in size, and `recovered` is the share
    of the fitted one that they select again.
    """
    n_found, remedy = np.nan_to_num(found * n_rows), f"{remedy}, or a simpler estimator"
    yield Fault(
        "unstable_subgroup",
        n_found < np.maximum(MIN_FOUND_ROWS, MIN_FOUND_SHARE * n_rows),
        lambda t: (
            "the refits almost never find the subgroup again: they select "
            f"{n_found[t]:.1f} held-out rows for its {n_rows[t]:.0f}. The model has "
            f"memorised its rows. {remedy}."
        ),
        withholds=True,
    )
    yield Fault(
        "unstable_subgroup",
        (recovered < LOW_RECOVERED_SHARE) & (found < 0.5),
        lambda t: (
            f"the subgroup is unstable: the refits find only {recovered[t]:.0%} of its rows "
            f"again when they are held out, so the correction rests on other people. {remedy}."
        ),
    )


def check_dilution(bias: Floats, limit: float, sizes: Ints) -> Iterator[Fault]:
    """Warn where Algorithm 1's subset leaves too much bias, counted in standard errors."""
    yield Fault(
        "uncorrected_selection",
        bias > limit,
        lambda t: (
            f"perturbation size m={sizes[t]} cannot absorb the selection bias, "
            f"which is {bias[t]:.2f} of its standard errors (limit {limit:.2f}), so the "
            'interval will cover too rarely. Use method="debiased", and leave out '
            "perturbation_size."
        ),
    )


def check_without_refits(evidence: Evidence, if_independent: str) -> Iterator[Diagnostic]:
    """Warn that the selection bias is unknown, unless the rows are new and so have none."""
    if evidence.provenance.has_new_rows:
        return
    message = (
        f"The effect model cannot be refitted ({evidence.provenance.why_no_refits}), so its "
        "selection bias could not be measured, and the interval may cover too rarely if the "
        "model was trained on these rows. Pass an unfitted estimator and keep refit_cv. If the "
        f"model comes from independent data, {if_independent}."
    )
    if np.isin(evidence.fitted.benefit, (0, 1)).all():
        message += (
            " The predicted effects are a 0/1 mask, and this estimate comes from a small "
            "random subset of the rows, so it changes with the seed. For subgroups named "
            "in advance, use effects_by."
        )
    yield Diagnostic("uncorrected_selection", message)


def check_ties(
    evidence: Evidence, quantiles: Floats, thresholds: Floats
) -> Iterator[Diagnostic]:
    """Warn where tied predictions carry a quantile's subgroup far past its share."""
    predictions, weights = evidence.cut_basis
    order = np.argsort(-predictions) if len(quantiles) > 1 else None
    if order is None:
        shares = np.array([weights @ (predictions >= thresholds[0])]) / weights.sum()
    else:
        reached = np.append(0, weights[order].cumsum()) / weights.sum()
        shares = reached[np.searchsorted(-predictions[order], -thresholds, side="right")]
    most = np.minimum(TIE_FACTOR * (1 - quantiles) + TIE_ALLOWANCE, 1 - quantiles + MOST_TIED)
    for t in np.flatnonzero(shares > most)[:1]:
        yield Diagnostic(
            "other_subgroup",
            f"quantile={quantiles[t]:g} asks for the top {1 - quantiles[t]:.0%}, but many "
            f"predictions are tied at that cut and ties stay together, so {shares[t]:.0%} of "
            "the rows lie at or above it. The result is for that cut. Use a learner with more "
            "distinct predictions, or give a threshold.",
        )


def check_rule_threshold(
    inside: float, outside: float, threshold: float
) -> Iterator[Diagnostic]:
    """Warn where a threshold does not part a rule's two predicted benefits."""
    if (
        np.isfinite(threshold)
        and inside != outside
        and (inside >= threshold) == (outside >= threshold)
    ):
        whom = "everyone" if inside >= threshold else "nobody"
        yield Diagnostic(
            "other_subgroup",
            f"The rule predicts a benefit of {inside:.3g} for those who meet it and of "
            f"{outside:.3g} for the others, so threshold {threshold:.3g} selects {whom}, and "
            'not the people whom rule_ names. For the rule itself, use threshold="mean".',
        )


def factor_from_the_model(name: str) -> Diagnostic:
    """Return the warning for a factor whose levels may have been chosen on the outcomes."""
    return Diagnostic(
        "uncorrected_selection",
        f"The factor {name!r} splits the rows just as the effect model does. If it was made "
        "from the model, its intervals and its test are too optimistic: leave it out, and "
        "pass subgroup=True for corrected rows.",
    )
