"""What every figure needs of matplotlib."""

from __future__ import annotations

from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axis import Axis

BLUE, ORANGE = "#1A80BB", "#D55E00"  # both stand out from white and from black


def ink() -> str:
    """Return the style's colour for text, which suits its background."""
    from matplotlib import rcParams

    return rcParams["text.color"]


def pyplot(display: str) -> ModuleType:
    """Import pyplot, or say that the named display needs matplotlib."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(f"{display} needs matplotlib: pip install matplotlib") from error
    return pyplot


def label_ratios(axis: Axis) -> None:
    """Mark a logarithmic axis with a few plain numbers, such as 0.5, 1 and 2."""
    from matplotlib import ticker

    low, high = sorted(axis.get_view_interval())
    if high < 5 * low:
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        steps = (1, 2, 5) if high < 200 * low else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=9))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())
