"""Reasons to withhold or distrust an interval, in words that a user can act on."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._evidence import Evidence
from .._types import Bools, Floats, Ints
from ._moments import Moments
from ._selection import Selection
from ._subgroups import SIGNS, Part, Subgroups
from ._thin_arms import ThinArms

MIN_ROWS = 10
MIN_CLUSTERS = 5
FEW_CLUSTERS = 30
FEW = 5  # units of an arm, events, or rows found again
MIN_FOUND_SHARE = 0.02
LOW_RECOVERED_SHARE = 0.1
FEW_JUMPS = 2  # large outcomes in an arm, where they are not events
MEAN_WITHHELD, MEAN_DOUBTED = 1.0, 2.0  # standard errors from where a ratio breaks down
CLIPPED_SHARE = 0.01  # fewer clipped rows cannot move the effect much

ARMS = ("control", "treated")
WIDER = "Choose a threshold that selects more rows"


def _few_clusters(where: str, n_clusters: float) -> str:
    return (
        f"{where} only {n_clusters:.0f} clusters; with fewer than {FEW_CLUSTERS} the "
        "standard error is itself uncertain and the interval may be too short. Treat it "
        "as approximate, or add clusters."
    )


def _poor_overlap(clipped: Bools, n_in_subgroup: float) -> str:
    return (
        f"Poor overlap: estimated propensities were clipped for {clipped.sum()} of "
        f"{len(clipped)} rows, {n_in_subgroup:.0f} of them in the subgroup. Their effect "
        "rests on the outcome model and may be biased. Restrict the data to people who "
        "could get either arm, or use a smoother propensity_estimator; in a trial, give "
        "the known propensity."
    )


def doubts_at_fit(evidence: Evidence, threshold: float) -> list[str]:
    """Return the faults of the data, which no choice of interval mends."""
    sample, messages = evidence.sample, []
    if evidence.clipped.mean() >= CLIPPED_SHARE:
        n_in_subgroup = int(np.sum(evidence.clipped & (sample.effects >= threshold)))
        messages.append(_poor_overlap(evidence.clipped, n_in_subgroup))
    if sample.clusters is not None and sample.clusters.max() + 1 < FEW_CLUSTERS:
        messages.append(_few_clusters("groups holds", sample.clusters.max() + 1))
    return messages


class Doubts:
    """Collect one message a reason, however many thresholds it concerns."""

    def __init__(
        self,
        thresholds: Floats,
        name: Callable[[int], str] | None = None,
        plural: str = "thresholds",
        remedy: str = WIDER,
    ) -> None:
        self.name = name or (lambda t: f"threshold {thresholds[t]:.4g}")
        self.plural, self.remedy = plural, remedy
        self.usable = np.ones(len(thresholds), bool)
        self.messages: list[str] = []

    def warn(self, where: Bools, describe: Callable[[int], str]) -> None:
        affected = np.flatnonzero(where & self.usable)
        if len(affected):
            first = affected[0]
            place = self.name(first)
            if len(affected) > 1:
                place = f"{len(affected)} of {len(where)} {self.plural}, such as {place}"
            if (message := f"At {place}: {describe(first)}") not in self.messages:
                self.messages.append(message)

    def withhold(self, where: Bools, describe: Callable[[int], str]) -> None:
        self.warn(where, lambda t: f"no interval, because {describe(t)}")
        self.usable &= ~where

    def check_size(
        self, subgroups: Subgroups, served: Bools, rows: str = "", remedy: str = ""
    ) -> None:
        """Withhold where a part is too small to judge; `rows` names a subset."""
        for part in subgroups.parts:
            self._check_part_size(part, served, f"{_name(part)}{rows}", remedy or self.remedy)
        self.withhold(
            served & ~(subgroups.variance > 0),
            lambda t: (
                f"the pseudo-outcomes in the subgroup{rows} do not vary, so their "
                "uncertainty cannot be measured. Check the outcome."
            ),
        )

    def _check_part_size(self, part: Part, served: Bools, name: str, remedy: str) -> None:
        treated = part.sample.treated
        n_rows, n_treated = part.count_rows(), part.count_rows(treated)
        self.withhold(
            served & (n_rows < MIN_ROWS),
            lambda t: f"{name} is too small: {n_rows[t]:.0f} rows, under {MIN_ROWS}. {remedy}.",
        )
        self.withhold(
            served & ((n_treated == 0) | (n_treated == n_rows)),
            lambda t: (
                f"{name} lacks an arm: {n_treated[t]:.0f} of its {n_rows[t]:.0f} "
                f"rows are treated. {remedy}."
            ),
        )
        n_in_arm = np.minimum(n_treated, n_rows - n_treated)
        unit = "rows"
        if part.sample.clusters is not None:
            n_clusters, unit = part.count_units(), "clusters"
            n_in_arm = np.minimum(part.count_units(treated), part.count_units(~treated))
            self.withhold(
                served & (n_clusters < MIN_CLUSTERS),
                lambda t: (
                    f"{name} spans too few clusters: {n_clusters[t]:.0f}, under "
                    f"{MIN_CLUSTERS}. {remedy}."
                ),
            )
            self.warn(
                served & (n_clusters < FEW_CLUSTERS),
                lambda t: _few_clusters(f"{name} spans", n_clusters[t]),
            )
        self.warn(
            served & (n_in_arm < FEW),
            lambda t: (
                f"{name} has only {n_in_arm[t]:.0f} {unit} in one arm, so the "
                f"interval may be too short. {remedy}."
            ),
        )

    def check_data(
        self, subgroups: Subgroups, evidence: Evidence, thin: ThinArms | None
    ) -> None:
        """Warn of what `fit` found, of poor overlap and of too few events."""
        self.messages += evidence.doubts
        if evidence.clipped.any():
            n_clipped = np.sum(
                [part.count_rows(evidence.clipped) for part in subgroups.parts], 0
            )
            n_rows = np.sum([part.count_rows() for part in subgroups.parts], axis=0)
            self.warn(
                n_clipped >= CLIPPED_SHARE * n_rows,
                lambda t: _poor_overlap(evidence.clipped, n_clipped[t]),
            )
        has_enough = self.usable
        if (events := evidence.events) is not None:
            kinds = (events, ~events) if evidence.is_probability else (events,)
            n_rarer = np.min([p.count_rows(e) for p in subgroups.parts for e in kinds], axis=0)
            has_enough = n_rarer >= FEW
            self.warn(
                ~has_enough,
                lambda t: (
                    f"the subgroup has only {n_rarer[t]:.0f} events (or non-events), "
                    f"so the interval may be much too short. {self.remedy}."
                ),
            )
        if thin is not None:
            n_jumps, arm = thin.n_jumps.min(axis=0).clip(min=1), thin.n_jumps.argmin(axis=0) % 2
            what = "large outcomes" if events is None else "events (or non-events)"
            self.warn(
                has_enough & (n_jumps < (FEW if evidence.is_probability else FEW_JUMPS)),
                lambda t: (
                    f"the {ARMS[arm[t]]} arm's mean rests on about {n_jumps[t]:.1f} {what}, "
                    f"so the interval is rough and may be too short. {self.remedy}, or "
                    "collect more rows in that arm."
                ),
            )

    def check_means(self, moments: Moments, side: str, served: Bools) -> None:
        """Withhold a ratio where an arm's mean cannot be told from the end of its range."""
        scale = moments.terms.scale
        for part in SIGNS[side] if scale.is_ratio else ():
            means = moments.means(part).cumsum(axis=0)
            room = np.minimum(means, scale.highest_mean - means)
            clearance = np.nan_to_num(room / moments.arm_errors(part), nan=0)
            arm, least = clearance.argmin(axis=0), clearance.min(axis=0)

            def describe(t: int, means: Floats = means, arm: Ints = arm) -> str:
                mean = means[arm[t], t]
                edge = "1" if mean > scale.highest_mean / 2 else "zero"
                return (
                    f"the {ARMS[arm[t]]} arm's mean, {mean:.3g}, is near {edge} or past it, "
                    f'where scale={scale.name!r} breaks down. Use scale="difference", or '
                    "select more rows."
                )

            self.withhold(served & (least < MEAN_WITHHELD), describe)
            self.warn(served & (least < MEAN_DOUBTED), describe)

    def check_refits(self, selection: Selection, n_rows: Floats) -> None:
        n_found = np.nan_to_num(selection.found * n_rows)
        remedy = f"{self.remedy}, or a simpler estimator"
        self.withhold(
            (n_found < np.maximum(FEW, MIN_FOUND_SHARE * n_rows))
            | ~np.isfinite(selection.optimism),
            lambda t: (
                "the refits almost never find the subgroup again: they select "
                f"{n_found[t]:.1f} held-out rows for its {n_rows[t]:.0f}. The model has "
                f"memorised its rows. {remedy}."
            ),
        )
        self.warn(
            (selection.recovered < LOW_RECOVERED_SHARE) & (selection.found < 0.5),
            lambda t: (
                "the subgroup is unstable: the refits find only "
                f"{selection.recovered[t]:.0%} of its rows again when they are held out, so "
                f"the correction rests on other people. {remedy}."
            ),
        )

    def check_bias(self, bias: Floats, limit: float, sizes: Ints) -> None:
        self.warn(
            bias > limit,
            lambda t: (
                f"perturbation size m={sizes[t]} cannot absorb the selection bias, "
                f"which is {bias[t]:.2f} of its standard errors (limit {limit:.2f}), so the "
                'interval will cover too rarely. Use method="debiased".'
            ),
        )

    def note_unmeasured_bias(self, evidence: Evidence) -> None:
        message = (
            f"The effect model cannot be refitted ({evidence.why_no_refits}), so its selection "
            "bias could not be measured, and the interval may cover too rarely if the model "
            "was trained on these rows. Pass an unfitted estimator and keep refit_cv. If the "
            'model comes from independent data, method="naive" is right and shorter.'
        )
        if np.isin(evidence.sample.effects, (0, 1)).all():
            message += (
                " The predicted effects are a 0/1 mask, and this estimate comes from a small "
                "random subset of the rows, so it changes with the seed. For subgroups named "
                "in advance, use effects_by."
            )
        self.messages.append(message)


def _name(part: Part) -> str:
    return "the subgroup" + ("" if part.name == "above" else " below it")
