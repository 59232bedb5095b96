"""The curves of a report, each with its caption. They need matplotlib."""

from __future__ import annotations

import base64
import io
import textwrap
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._evidence import Evidence
from ..._inference._request import Request
from .._displays._axes import BLUE, ORANGE
from .._displays._curve import SubgroupCurveDisplay
from .._document import Block, Picture
from .._formatting import FEW_PEOPLE
from ._wording import ReaderMeasure

Drawing = tuple[str, Callable[[Any], object]]  # a caption, and what draws on a figure
QUANTILES = np.linspace(0, 0.95, 20)
N_TIMES = 60  # a curve is read off at so many times, so that it shows nobody's own
SIZE = 5.6, 3.7  # in inches; small, so that the text stays legible on a phone
COLOURS = (ORANGE, BLUE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
NAMES = {"debiased": "corrected", "naive": "uncorrected", "confirmatory": "estimate"}


def pictures(drawings: list[Drawing]) -> Iterator[Block]:
    try:
        from matplotlib import figure, rc_context, rcParams, style
    except ImportError:
        yield from ["The curves are left out, because matplotlib is not installed."] * bool(
            drawings
        )
        return
    # The page is white whatever the user's style, but their font may be the one for their
    # script.
    fonts = {name: rcParams[name] for name in rcParams if name.startswith("font.")}
    fonts |= {"font.size": 10, "axes.unicode_minus": rcParams["axes.unicode_minus"]}
    for caption, draw in drawings:
        with style.context("default"), rc_context(fonts | {"text.parse_math": False}):
            sheet, content = figure.Figure(SIZE, layout="constrained"), io.BytesIO()
            draw(sheet)
            sheet.savefig(content, format="png", dpi=180, metadata={"Software": None})
        width = round(100 * sheet.get_figwidth())
        yield Picture(caption, base64.b64encode(content.getvalue()).decode(), width)


def effect_curves(
    model: Any, request: Request, side: str, measure: ReaderMeasure
) -> list[Drawing]:
    is_band = model.n_perturbations * (1 - request.level) >= 10  # else the draws are too few

    def draw(figure: Any) -> None:
        quantiles = QUANTILES if side == "above" else 1 - QUANTILES
        options = {
            "quantile": quantiles,
            "side": side,
            "scale": request.scale,
            "simultaneous": is_band,
        }
        interval, _ = model._interval(request.level, "effect", method=request.method, **options)
        display = SubgroupCurveDisplay._of(model, [interval], "effect", side, is_band)
        if display.arm_effects:
            display.arm_effects = dict(
                zip(measure.arm_names[1:], display.arm_effects.values(), strict=True)
            )
        ax = display.plot(figure.subplots(), x_axis="share").ax_
        display.line_.set_label(NAMES.get(interval._method_name, "estimate"))
        ax.get_legend().remove()
        figure.legend(
            loc="outside lower center",
            ncols=2 if display.arm_effects else 3,
            fontsize="small",
            frameon=False,
        )
        ax.set_xlabel("People in the subgroup (%)")
        ax.set_ylabel(textwrap.fill(replace(measure, population="all").title, 38))
        for top in ax.child_axes:
            top.set_xlabel("People in the subgroup")

    caption = (
        "The effect in subgroups of every size, starting from those whom the model ranks "
        "first. A gap marks a subgroup that cannot be judged."
    )
    return [(caption, draw)]


def event_curves(
    evidence: Evidence, threshold: float, side: str, measure: ReaderMeasure
) -> list[Drawing]:
    sample, outcome = evidence.sample, evidence.outcome
    if not outcome.is_timed or np.isnan(outcome.unadjusted(sample.weights)[0]):
        return []
    inside = (evidence.fitted.benefit >= threshold) != (side == "below")
    is_risk = outcome.kind in ("risk", "time_lost")
    draw = partial(_draw_events, evidence, inside, is_risk, measure)
    kind = "Cumulative incidence" if is_risk else "Kaplan-Meier curves"
    caption = f"{kind} by arm, as observed. " + (
        "They are not adjusted for the covariates."
        if measure.has_new_rows
        else "They are uncorrected: the subgroup was chosen on these people, so the arms are "
        "likely to look further apart in it than they would in new people."
    )
    return [(f"{caption} An arm with under {FEW_PEOPLE} people is left out.", draw)]


def _draw_events(
    evidence: Evidence, inside: Any, is_risk: bool, measure: ReaderMeasure, figure: Any
) -> None:
    sample, outcome = evidence.sample, evidence.outcome
    times, lines = np.linspace(0, outcome.horizon, N_TIMES + 1), {}
    axes = figure.subplots(1, 2, sharey=True)
    for ax, name, members in zip(axes, ("Subgroup", "Rest"), (inside, ~inside), strict=True):
        members = members & (sample.weights > 0)
        ax.set(title=f"{name} ({members.sum():,} people)", xlim=(0, outcome.horizon))
        ax.locator_params(axis="x", nbins=4)
        for arm, label in enumerate(measure.arm_names[: 2 * len(COLOURS)]):
            if (rows := members & (sample.arm == arm)).sum() >= FEW_PEOPLE:
                curve = outcome.take(rows).curve(sample.weights[rows])
                risk = np.append(0, curve.risks.cumsum())[
                    curve.times.searchsorted(times, "right")
                ]
                style = {
                    "color": COLOURS[arm % len(COLOURS)],
                    "linestyle": "-" if arm else "--",
                }
                (lines[label],) = ax.step(
                    times, 100 * (risk if is_risk else 1 - risk), where="post", **style
                )
        ax.set_xlabel(f"Time ({measure.unit or measure.time_name})".removesuffix(" ()"))
    axes[0].set_ylabel(
        textwrap.fill(f"{'With' if is_risk else 'Without'} {measure.subject} (%)", 38)
    )
    axes[0].set_ylim(0, None if is_risk else 102)
    if lines:
        figure.legend(lines.values(), lines, loc="outside lower center", ncols=2, frameon=False)
