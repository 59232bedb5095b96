"""The ranking of the covariates that `effect_modifiers` returns."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._inference._questions._modifiers import Modifiers
from ._displays._axes import BLUE, ORANGE, pyplot
from ._document import Block, Document
from ._formatting import data_frame, format_p, format_percent, format_pvalue
from ._measure import Measure

MAX_SHOWN = 15
SIGNIFICANCE = 0.05


class EffectModifiers(Document):
    """The result of `effect_modifiers`, which prints as text and shows as HTML."""

    def __init__(self, names: list[str], found: Modifiers, measure: Measure) -> None:
        order = np.lexsort((-found.importance, -found.statistic))
        self._whom = measure.whom
        self._columns: dict[str, Any] = {
            "feature": [names[j] for j in order],
            "importance": found.importance[order],
            "stability": found.stability[order],
            "pvalue": found.pvalue[order],
        }

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with one row for each covariate, by rising p-value.

        Returns
        -------
        frame : DataFrame
            `feature` is the covariate. `importance` is the share of the predicted benefits'
            variance that it explains alone. `stability` is the share of the refits on half the
            rows in which it explains the most; NaN without refits. `pvalue` tests whether the
            effect varies with it, and is adjusted for all the covariates.
        """
        return data_frame(self._columns)

    def plot(self, ax: Any = None) -> Any:
        """Draw the leading covariates' importance as bars, each with its p-value.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw; None makes a new figure.

        Returns
        -------
        ax : matplotlib Axes
            The axes drawn on. A bar is orange where the p-value is under 0.05.
        """
        names, importance, _, pvalues = (
            values[:MAX_SHOWN] for values in self._columns.values()
        )
        if ax is None:
            size = 6.5, 1.2 + 0.3 * len(names)
            _, ax = pyplot("EffectModifiers.plot").subplots(figsize=size, layout="constrained")
        places, colours = (
            range(len(names)),
            [ORANGE if p < SIGNIFICANCE else BLUE for p in pvalues],
        )
        bars = ax.barh(places, 100 * importance, color=colours)
        ax.bar_label(bars, [*map(format_p, pvalues)], padding=4, fontsize="small")
        ax.set_yticks(places, names, parse_math=False)
        ax.set(xlim=(0, 125), xticks=range(0, 101, 25), ylim=(len(names) - 0.4, -0.6))
        ax.set_xlabel(f"Variance of the predicted benefit explained{self._whom} (%)")
        return ax

    @property
    def _shown(self) -> list[str]:
        """The covariates with which the effect is shown to vary."""
        pairs = zip(self._columns["feature"], self._columns["pvalue"], strict=True)
        return [name for name, pvalue in pairs if pvalue < SIGNIFICANCE]

    def _cells(self, most: int = MAX_SHOWN) -> dict[str, list[str]]:
        names, importance, stability, pvalues = (v[:most] for v in self._columns.values())
        return {
            "Covariate": names,
            "Adjusted p": [*map(format_pvalue, pvalues)],
            "Importance": [*map(format_percent, importance)],
            "Stability": [*map(format_percent, stability)],
        }

    def _note(self, most: int = MAX_SHOWN) -> str:
        n_all = len(self._columns["feature"])
        return (
            f"The p-value tests whether the effect{self._whom} varies with the covariate, and "
            f"is adjusted for all {n_all}. A covariate that is only correlated with a true "
            "modifier shows too. Importance is the share of the variation in the predicted "
            "benefit that it explains alone. Stability is how often it came first when the "
            "model was refitted on "
            "half of the people." + f" The first {most} are shown." * (n_all > most)
        )

    def _blocks(self) -> Iterator[Block]:
        yield self._cells()
        yield self._note()
