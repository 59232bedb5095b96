"""Forest plots made of HTML, which reflow on a phone and take any script from the browser."""

from __future__ import annotations

from collections.abc import Iterator
from html import escape
from typing import NamedTuple

import numpy as np

from ..._types import Floats
from .._displays._forest import axis_limits
from .._formatting import NONE, format_numbers, format_ranges, format_value
from ._wording import ReaderMeasure

MAX_TICKS = 5
WIDE = 10.0  # an interval so many times the median length ends in an arrow


class Line(NamedTuple):
    """One line of a forest plot; a heading has no `effect`."""

    label: str
    detail: str = ""
    effect: tuple[float, float, float] | None = None  # the estimate and its limits
    style: str = ""  # "naive", "found" or "overall"


class Forest(NamedTuple):
    lines: list[Line]
    measure: ReaderMeasure
    side: str
    standard_errors: list[float]  # which set the decimals
    caption: str

    def html(self) -> str:
        effects = np.array([line.effect for line in self.lines if line.effect]).T
        drawn = np.where(
            np.isinf(effects) | (self.measure.is_ratio & (effects <= 0)), effects[0], effects
        )
        left, right = axis_limits(drawn, self.measure.is_ratio, WIDE)
        link = np.log if self.measure.is_ratio else np.asarray

        def place(value: float) -> float:
            return float(
                100
                * (link(np.clip(value, left, right)) - link(left))
                / (link(right) - link(left))
            )

        null = f'<span class="null" style="left:{place(self.measure.no_effect):.1f}%"></span>'
        rows = []
        for line in self.lines:
            marks = null
            if line.effect and not np.isnan(line.effect[0]):
                estimate, low, high = line.effect
                ends = "open-left " * bool(low < left) + "open-right" * bool(high > right)
                marks += (
                    f'<span class="whisker {ends}" style="left:{place(low):.1f}%;'
                    f'width:{place(high) - place(low):.1f}%"></span>'
                    f'<span class="point" style="left:{place(estimate):.1f}%"></span>'
                )
            text = self._text(line.effect) if line.effect else ""
            detail = f" <small>{escape(line.detail)}</small>" * bool(line.detail)
            rows.append(
                f'<div class="line {line.style if line.effect else "heading"}">'
                f'<span class="label">{escape(line.label)}{detail}</span>'
                f'<span class="track">{marks}</span><span class="value">{text}</span></div>'
            )
        ticks = "".join(
            f'<span class="tick" style="left:{place(tick):.1f}%">{format_value(tick, 3)}</span>'
            for tick in _ticks(left, right, self.measure.is_ratio)
        )
        low_side, high_side = map(escape, self.measure.favoured(self.side))
        return (
            f'<figure class="forest">{"".join(rows)}'
            '<div class="line axis"><span class="label"></span>'
            f'<span class="scale"><span class="ticks">{ticks}</span><span class="favours">'
            f"<span>←&nbsp;favours {low_side}</span><span>favours "
            f"{high_side}&nbsp;→</span></span></span></div><figcaption>{escape(self.caption)}</figcaption></figure>"
        )

    def _text(self, effect: tuple[float, float, float]) -> str:
        precision = self.standard_errors, self.measure.is_ratio
        (estimate,) = format_numbers(effect[:1], *precision)
        (interval,) = format_ranges(effect[1:2], effect[2:], *precision)
        return (
            "not judged"
            if estimate == NONE
            else estimate + f" ({interval})" * bool(effect[1] < effect[2])
        )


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
