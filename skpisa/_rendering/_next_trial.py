"""Say how large a trial should be to confirm the subgroup's effect."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._types import Floats
from ..results._follow_up import TrialAssumptions, TrialSizes
from ..results._printing import in_brief
from ._document import Block, prints
from ._formatting import NONE, capitalised, format_percent, format_value
from ._names import Names

BASES = {
    "naive": "the naive estimate",
    "corrected": "the corrected estimate",
    "cautious": "the cautious limit",
}
UNLIKELY = 0.05  # an effect with no more chance than this is spoken against, and not in doubt


@in_brief.register
def _analysis(trial: TrialSizes) -> list[str]:
    return [_on_design(trial, None)]


@prints(TrialSizes)
def next_trial(trial: TrialSizes, names: Names | None = None) -> Iterator[Block]:
    """Yield the size to plan on, the trial that it assumes, and the sizes for fixed effects."""
    bases = BASES
    if trial.has_new_rows:
        bases = {"corrected": "the estimate", "cautious": BASES["cautious"]}
    if trial.chances:
        yield from (_on_assurance(trial, t) for t in range(len(trial.sizes["assured"])))
    yield _on_design(trial, names)
    table = {
        "If the true effect is": [*bases.values()],
        f"{capitalised(_rows(trial))} needed": [
            _sizes(trial.sizes[basis], trial) for basis in bases
        ],
    }
    if trial.chances:
        table["Chance of success"] = [
            ", ".join(map(format_percent, trial.chances[b])) for b in bases
        ]
    yield table
    if trial.chances:
        yield (
            f"Each size has {100 * trial.power:g}% power if its effect is the true one. Its "
            "chance of success allows for not knowing that."
        )


def _rows(trial: TrialSizes) -> str:
    """Return what the sizes count."""
    return "people" if isinstance(trial.design, str) else Names(trial.design.measure).rows


def _on_assurance(trial: TrialSizes, t: int) -> str:
    size = trial.sizes["assured"][t]
    place = "" if trial.is_scalar else f"Subgroup {t + 1}. "
    chance = f"chance of success of {100 * trial.power:g}%"
    design = trial.design
    has_margin = isinstance(design, TrialAssumptions) and design.measure.margin is not None
    aim = "the result against the margin" if has_margin else "the benefit"
    if np.isnan(size):
        return f"{place}The subgroup cannot be judged, so no trial can be sized."
    if np.isinf(size):
        doubt = "uncertain" if trial.chances["largest"][t] > UNLIKELY else "unlikely"
        return (
            f"{place}No size will do: {aim} is too {doubt} for any trial to have a "
            f"{chance}. Even the largest has only "
            f"{format_percent(trial.chances['largest'][t])}."
        )
    is_rough = _is_rough(trial, t)
    whom = f"{'roughly ' if is_rough else ''}{_count(size, is_rough)} {_rows(trial)}"
    if isinstance(design, TrialAssumptions) and design.measure.population != "all":
        whom += f", from among {Names(design.measure).people}"
    if trial.plan and trial.plan.cluster_size[t] > 1:
        whom += f", in about {_count(size / trial.plan.cluster_size[t], is_rough)} clusters"
    if trial.events is not None:
        whom += f", for about {_count(trial.events[t], is_rough)} events"
    sentences = [
        f"{place}Enrol {whom}.",
        f"That gives a {chance}, allowing for what is not known about the effect (assurance).",
    ]
    if is_rough:
        sentences.append("The size is rough: another random seed could change it severalfold.")
    if np.isinf(trial.sizes["cautious"][t]):
        sentences.append(f"This study did not itself show {aim}, so that chance is rough.")
    return " ".join(sentences)


def _is_rough(trial: TrialSizes, t: int) -> bool:
    return trial.is_rough is not None and bool(trial.is_rough[t])


def _count(count: float, is_rough: bool) -> str:
    """Round up to a whole number, or if it is rough to two significant digits."""
    step = 10 ** max(int(np.log10(max(count, 1))) - 1, 0) if is_rough else 1
    return f"{np.ceil(count / step) * step:.0f}"


def _sizes(sizes: Floats, trial: TrialSizes) -> str:
    return ", ".join(
        NONE if np.isnan(n) else "infinite" if np.isinf(n) else _count(n, _is_rough(trial, t))
        for t, n in enumerate(sizes)
    )


def _on_design(trial: TrialSizes, names: Names | None) -> str:
    design = trial.design
    if isinstance(design, str):
        return design
    measure = design.measure
    names = Names(measure) if names is None else replace(names, measure=measure)
    kind = (
        "A 1:1 trial"
        if design.allocation == 0.5
        else f"A trial that treats {100 * design.allocation:.3g}%"
    )
    sentences = [
        f"{kind} in {'everyone' if design.is_everyone else 'the subgroup'}, with "
        f"{100 * trial.power:g}% power for the {names.name}.",
        f"It compares {_test(design)} at {100 * design.significance:.6g}%, with no covariates.",
    ]
    if measure.margin is not None:
        aim = "falls short of" if design.seeks_shortfall else "beats"
        sentences.append(
            f"It tests against the margin of {format_value(measure.margin, 6)}, to show that "
            f"the effect {aim} it."
        )
    if measure.scale == "hazard_ratio":
        sentences += _on_proportional_hazards(trial)
    if measure.has_several_arms:
        sentences.append("Its treated people get their best arms.")
    if design.has_missing_outcomes:
        sentences.append("It loses outcomes as this study did.")
    if measure.is_survival:
        sentences.append("It has the same censoring as this study.")
    if design.has_clusters:
        sentences.append("It has clusters like this study's, assigned in the same way.")
    return " ".join(sentences)


def _on_proportional_hazards(trial: TrialSizes) -> Iterator[str]:
    if trial.hazards_diverge is not None and trial.hazards_diverge.any():
        yield (
            "The sizes assume proportional hazards, and this study speaks against them, so the "
            "power may be far from that stated."
        )
    else:
        yield (
            "The sizes assume proportional hazards, and may be too small for a delayed effect."
        )
    yield "A size for the difference at the horizon needs no such assumption."


def _test(design: TrialAssumptions) -> str:
    measure = design.measure
    if measure.scale == "hazard_ratio":
        test = "Gray's test" if measure.has_competing_events else "log-rank test"
        if measure.margin is not None:
            test = (
                "test by Fine and Gray's model"
                if measure.has_competing_events
                else "test by Cox's model"
            )
        return f"the arms in a two-sided {test}"
    if measure.is_survival:
        curves = "Aalen-Johansen" if measure.has_competing_events else "Kaplan-Meier"
        return f"the arms' {curves} estimates in a two-sided test"
    if measure.outcome == "binary" and not measure.is_ratio and measure.margin is None:
        return "the arms' proportions in a two-sided chi-square test"
    return "the arms' means in a two-sided test"
