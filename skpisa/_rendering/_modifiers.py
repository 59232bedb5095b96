"""Set and draw the ranking of the effect modifiers."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..results._modifiers import SIGNIFICANCE, Ranking
from ..results._printing import draw
from ._document import Block, prints
from ._figures._axes import BLUE, ORANGE, pyplot
from ._formatting import format_p, format_percent, format_pvalue
from ._names import AMONG

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_SHOWN = 15
UNTESTED = "not tested"


@prints(Ranking)
def modifiers(ranking: Ranking, most: int = MAX_SHOWN) -> Iterator[Block]:
    """Yield the table of the leading covariates, and what its columns mean."""
    yield {
        "Covariate": ranking.feature[:most],
        "Adjusted p": [
            UNTESTED if np.isnan(p) else format_pvalue(p) for p in ranking.pvalue[:most]
        ],
        "Importance": [*map(format_percent, ranking.importance[:most])],
        "Stability": [*map(format_percent, ranking.stability[:most])],
    }
    n_all = len(ranking.feature)
    note = (
        f"The p-value tests whether the effect{AMONG[ranking.population]}, as a difference, "
        f"varies with the covariate, and is adjusted for all {n_all}. A covariate that is "
        "only correlated with a true modifier shows too. Importance is the share of the "
        "variation in the predicted benefit that it explains alone. Stability is how often it "
        "came first when the model was refitted on half of the people."
    )
    yield f"{note} The first {most} are shown." if n_all > most else note


def _draw_bars(ranking: Ranking, ax: Axes | None) -> Axes:
    names, pvalues = ranking.feature[:MAX_SHOWN], ranking.pvalue[:MAX_SHOWN]
    if ax is None:
        size = 6.5, 1.2 + 0.3 * len(names)
        _, ax = pyplot("EffectModifiers.plot").subplots(figsize=size, layout="constrained")
    places, colours = range(len(names)), [ORANGE if p < SIGNIFICANCE else BLUE for p in pvalues]
    bars = ax.barh(places, 100 * ranking.importance[:MAX_SHOWN], color=colours)
    labels = [UNTESTED if np.isnan(p) else format_p(p) for p in pvalues]
    ax.bar_label(bars, labels, padding=4, fontsize="small")
    ax.set_yticks(places, names, parse_math=False)
    ax.set(xlim=(0, 125), xticks=range(0, 101, 25), ylim=(len(names) - 0.4, -0.6))
    ax.set_xlabel(f"Variance of the predicted benefit explained{AMONG[ranking.population]} (%)")
    return ax


draw.register(Ranking, _draw_bars)
