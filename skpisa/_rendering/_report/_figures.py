"""The curves of a report, each with its caption. They need matplotlib."""

from __future__ import annotations

import base64
import io
import textwrap
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from ...results._findings import Findings
from ...results._provenance import CORRECTION_LABELS
from ...results._report import ArmCurve, EventCurves, ThresholdCurve
from .._document import Block, Picture
from .._figures._axes import BLUE, ORANGE
from .._figures._curve import CurveDrawing
from .._formatting import capitalised
from .._names import ReaderNames
from .._privacy import FEW_PEOPLE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDTH, HEIGHT = 5.6, 3.7  # in inches; small, so that the text stays legible on a phone
LINE_HEIGHT = 0.18  # of the numbers at risk
COLOURS = (ORANGE, BLUE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MAX_ARMS = 12

# matplotlib's settings are global, so two reports must not change them at the same time.
_SETTINGS_LOCK = threading.Lock()


def _picture(caption: str, draw: Callable[[Figure], None], height: float = HEIGHT) -> Block:
    """Draw a figure for a white page, whatever the user's style."""
    try:
        from matplotlib import figure, rc_context, rcParams, style
    except ImportError:
        return "A figure is left out here, because matplotlib is not installed."
    with _SETTINGS_LOCK:
        # The user's font may be the one for their script.
        fonts = {name: rcParams[name] for name in rcParams if name.startswith("font.")}
        fonts |= {"font.size": 10, "axes.unicode_minus": rcParams["axes.unicode_minus"]}
        with style.context("default"), rc_context(fonts | {"text.parse_math": False}):
            sheet, content = figure.Figure((WIDTH, height), layout="constrained"), io.BytesIO()
            draw(sheet)
            sheet.savefig(content, format="png", dpi=180, metadata={"Software": None})
    return Picture(caption, base64.b64encode(content.getvalue()).decode(), round(100 * WIDTH))


def effect_curve(curve: ThresholdCurve, names: ReaderNames) -> Iterator[Block]:
    """Yield the effect in subgroups of every size."""
    if curve.arm_effects:
        effects = enumerate(curve.arm_effects.values(), 1)
        curve = replace(curve, arm_effects={names.arm(arm): effect for arm, effect in effects})

    def draw(figure: Figure) -> None:
        ax = figure.subplots()
        line = CurveDrawing(curve, ax, "share").draw().line
        line.set_label(CORRECTION_LABELS[curve.main.context.correction or "unneeded"])
        if legend := ax.get_legend():
            legend.remove()
        n_columns = 2 if curve.arm_effects else 3
        figure.legend(
            loc="outside lower center", ncols=n_columns, fontsize="small", frameon=False
        )
        ax.set_xlabel(f"{capitalised(names.rows)} in the subgroup (%)")
        ax.set_ylabel(textwrap.fill(names.title, 38))
        for top in ax.child_axes:
            top.set_xlabel(f"{capitalised(names.rows)} in the subgroup")

    caption = (
        "The effect in subgroups of every size, starting from those whom the model ranks "
        "first. A gap marks a subgroup that cannot be judged."
    )
    yield _picture(caption, draw)


def event_curves(
    curves: EventCurves, findings: Findings, names: ReaderNames
) -> Iterator[Block]:
    """Yield everyone's curves by arm, and then those of the subgroup beside the rest's."""
    kind = (
        "Cumulative incidence"
        if findings.measure.outcome in ("risk", "time_lost")
        else "Kaplan-Meier curves"
    )
    seen = "with the sample weights" if findings.measure.has_weights else "as observed"
    start = f"{kind} by arm, {seen} and not adjusted for the covariates"
    height = HEIGHT + LINE_HEIGHT * min(len(findings.measure.labels), MAX_ARMS)
    yield _picture(
        f"{start}.", lambda figure: _draw_events(curves, ["Everyone"], names, figure), height
    )
    if "Subgroup" not in curves.groups:
        return
    caption = f"{start}. An arm with under {names.counted(FEW_PEOPLE)} is left out."
    if findings.provenance.chooser == "search" and not findings.provenance.has_new_rows:
        caption += (
            " They are uncorrected: the subgroup was chosen on these people, so it is likely "
            "to look better here than it would in new people."
        )
    yield _picture(
        caption,
        lambda figure: _draw_events(curves, ["Subgroup", "Rest"], names, figure),
        height,
    )


def _draw_events(
    curves: EventCurves, groups: list[str], names: ReaderNames, figure: Figure
) -> None:
    """Draw one panel for each group, with its numbers at risk under it."""
    is_risk, lines = names.measure.outcome in ("risk", "time_lost"), {}
    n_arms = min(len(names.measure.labels), MAX_ARMS)
    heights = [HEIGHT - 1, LINE_HEIGHT * (n_arms + 1)]
    panels, tables = figure.subplots(
        2, len(groups), sharey="row", squeeze=False, height_ratios=heights
    )
    for ax, table, group in zip(panels, tables, groups, strict=True):
        shown = [
            c for c in curves.groups[group] if c.at_risk[0] >= FEW_PEOPLE and c.arm < n_arms
        ]
        for curve in shown:
            values = 100 * (curve.risks if is_risk else 1 - curve.risks)
            style = {"color": _colour(curve.arm), "linestyle": "-" if curve.arm else "--"}
            (lines[names.arm(curve.arm)],) = ax.step(
                curves.times, values, where="post", **style
            )
        ax.set(
            title=f"{group} ({names.counted(curves.sizes[group])})",
            xlim=curves.times[[0, -1]],
            xticks=curves.marks,
        )
        unit = names.unit or names.column(names.measure.outcome_name)
        ax.set_xlabel(f"Time ({unit})" if unit else "Time")
        _write_numbers_at_risk(table, curves, shown, n_arms)
    labels = [textwrap.shorten(names.arm(arm), 22, placeholder="…") for arm in range(n_arms)]
    tables[0].set_yticks(range(n_arms), labels, fontsize="small")
    panels[0].set_ylabel(
        textwrap.fill(f"{'With' if is_risk else 'Without'} {names.subject} (%)", 30)
    )
    panels[0].set_ylim(0, None if is_risk else 102)
    if lines:
        figure.legend(lines.values(), lines, loc="outside lower center", ncols=2, frameon=False)


def _colour(arm: int) -> str:
    return COLOURS[arm % len(COLOURS)]


def _write_numbers_at_risk(
    ax: Axes, curves: EventCurves, shown: list[ArmCurve], n_arms: int
) -> None:
    for curve in shown:
        for time, count in zip(curves.marks, curve.at_risk, strict=True):
            text = f"<{FEW_PEOPLE}" if 0 < count < FEW_PEOPLE else str(count)
            ax.text(
                time,
                curve.arm,
                text,
                ha="center",
                va="center",
                fontsize="small",
                color=_colour(curve.arm),
            )
    ax.set(xlim=curves.times[[0, -1]], ylim=(n_arms - 0.5, -0.5), xticks=[])
    ax.set_title("Number at risk", fontsize="small", loc="left")
    ax.tick_params(length=0, pad=16)
    ax.spines[:].set_visible(False)
