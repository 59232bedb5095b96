"""Forest plots made of HTML, which reflow on a phone and take any script from the browser."""

from __future__ import annotations

from collections.abc import Iterator
from html import escape
from typing import NamedTuple

import numpy as np

from ..._types import Floats
from .._figures._forest import axis_limits
from .._formatting import NONE, format_numbers, format_ranges, format_value
from .._names import ReaderNames

MAX_TICKS = 5
LINES_PER_PAGE = 22


class ForestLine(NamedTuple):
    """One line of a forest plot; a heading has no `effect`."""

    label: str
    detail: str = ""
    effect: tuple[float, float, float] | None = None  # the estimate and its limits
    style: str = ""  # "naive", "found" or "overall"


class _Axis(NamedTuple):
    left: float
    right: float
    is_ratio: bool

    def place(self, value: float) -> float:
        """Return how far along the axis a value lies, in percent."""
        values = np.array([np.clip(value, self.left, self.right), self.left, self.right])
        at, left, right = np.log(values) if self.is_ratio else values
        return float(100 * (at - left) / (right - left))


class Forest(NamedTuple):
    """A forest plot. A long one is cut into pieces that fit a page, each with the same axis."""

    lines: list[ForestLine]
    names: ReaderNames
    standard_errors: list[float]  # which set the decimals
    caption: str

    def html(self) -> str:
        """Return the plot as one figure for each piece, with the caption under the last."""
        is_ratio = self.names.measure.is_ratio
        effects = np.array([line.effect for line in self.lines if line.effect]).T
        is_open = np.isinf(effects) | (is_ratio & (effects <= 0))
        shown = np.where(is_open, effects[0], effects)
        if (margin := self.names.measure.margin) is not None:
            shown = np.column_stack([shown, [margin] * 3])
        left, right = axis_limits(shown, is_ratio)
        axis = _Axis(left, right, is_ratio)
        pieces = [
            "".join(self._row(line, axis) for line in piece) + self._scale(axis)
            for piece in _pieces(self.lines)
        ]
        caption = (
            self.caption if margin is None else f"{self.caption} The dashed line is the margin."
        )
        pieces[-1] += f"<figcaption>{escape(caption)}</figcaption>"
        return "".join(f'<figure class="forest">{piece}</figure>' for piece in pieces)

    def _row(self, line: ForestLine, axis: _Axis) -> str:
        marks = (
            '<span class="null" '
            f'style="left:{axis.place(self.names.measure.no_effect):.1f}%"></span>'
        )
        if (margin := self.names.measure.margin) is not None:
            marks += f'<span class="margin" style="left:{axis.place(margin):.1f}%"></span>'
        if line.effect and not np.isnan(line.effect[0]):
            estimate, low, high = line.effect
            ends = [
                end
                for end, is_cut in [
                    ("open-left", low < axis.left),
                    ("open-right", high > axis.right),
                ]
                if is_cut
            ]
            marks += (
                f'<span class="whisker {" ".join(ends)}" style="left:{axis.place(low):.1f}%;'
                f'width:{axis.place(high) - axis.place(low):.1f}%"></span>'
            )
            if axis.left <= estimate <= axis.right:
                marks += f'<span class="point" style="left:{axis.place(estimate):.1f}%"></span>'
        text = self._text(line.effect) if line.effect else ""
        detail = f" <small>{escape(line.detail)}</small>" if line.detail else ""
        return (
            f'<div class="line {line.style if line.effect else "heading"}">'
            f'<span class="label">{escape(line.label)}{detail}</span>'
            f'<span class="track">{marks}</span><span class="value">{text}</span></div>'
        )

    def _scale(self, axis: _Axis) -> str:
        ticks = "".join(
            '<span class="tick" '
            f'style="left:{axis.place(tick):.1f}%">{format_value(tick, 3)}</span>'
            for tick in _ticks(*axis)
        )
        low_side, high_side = map(escape, self.names.favoured)
        return (
            '<div class="line axis"><span class="label"></span>'
            f'<span class="scale"><span class="ticks">{ticks}</span><span class="favours">'
            f"<span>←&nbsp;favours {low_side}</span><span>favours {high_side}&nbsp;→</span>"
            "</span></span></div>"
        )

    def _text(self, effect: tuple[float, float, float]) -> str:
        precision = self.standard_errors, self.names.measure.is_ratio
        (estimate,) = format_numbers(effect[:1], *precision)
        (interval,) = format_ranges(effect[1:2], effect[2:], *precision)
        if estimate == NONE:
            return "not judged"
        return f"{estimate} ({interval})" if effect[1] < effect[2] else estimate


def _pieces(lines: list[ForestLine]) -> Iterator[list[ForestLine]]:
    """Cut the lines into runs that fit a page, between factors wherever that is possible."""
    while len(lines) > LINES_PER_PAGE:
        headings = [k for k in range(2, LINES_PER_PAGE + 1) if not lines[k].effect]
        end = max(headings, default=LINES_PER_PAGE)
        yield lines[:end]
        lines = lines[end:]
    yield lines


def _ticks(left: float, right: float, is_ratio: bool) -> Floats:
    """Return the most round numbers that fit without touching."""
    link = np.log if is_ratio else np.asarray
    least_gap = (link(right) - link(left)) / (MAX_TICKS + 0.5)
    kept: list[float] = []
    for ticks in _ever_finer(left, right, is_ratio):
        ticks = ticks[(left <= ticks) & (ticks <= right)]
        if len(ticks) > len(kept) and np.diff(link(ticks)).min(initial=np.inf) >= least_gap:
            kept = [*ticks]
    return np.array(kept)


def _ever_finer(left: float, right: float, is_ratio: bool) -> Iterator[Floats]:
    top = np.floor(np.log10(right - left))
    for step in np.outer(10 ** np.array([top, top - 1]), [5, 2, 1]).ravel():
        yield np.arange(np.ceil(left / step), right / step) * step
    for factor in (100.0, 10.0, 4.0, 2.0) if is_ratio else ():
        yield factor ** np.arange(-12, 13)
