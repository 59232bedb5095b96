"""Set and draw what simulated studies of each size showed."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..results._printing import draw
from ..results._study_plan import DECISIONS, Simulations
from ._document import Block, Caution, prints
from ._figures._axes import BLUE, ORANGE, pyplot
from ._formatting import NONE, format_value

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STYLES = {  # the name, the colour and the dashes of each share
    "benefit_shown": ("Benefit shown", BLUE, "-"),
    "difference_shown": ("Difference shown", "#009E73", "-"),
    "lead_attained": ("Lead attained", "#CC79A7", "-."),
    "optimistic": ("Optimistic", BLUE, ":"),
    "naive_optimistic": ("Naive optimistic", ORANGE, "--"),
}
DECISION_STYLES = {
    "subgroup": ("Decision: subgroup", "#000000", "-"),
    "everybody": ("Decision: everybody", "#888888", "--"),
}


@prints(Simulations)
def study_plan(runs: Simulations) -> Iterator[Block]:
    """Yield the table of percentages, what they mean, and any failures."""
    yield (
        f"{runs.n_simulations:,} simulated studies of each size. Percent, with the simulation "
        "error in brackets."
    )
    yield _table(runs, {share: name for share, (name, _, _) in _styles(runs).items()})
    aim = "A benefit is shown where the subgroup's corrected 95% interval excludes no effect"
    if runs.margin is not None:
        aim = (
            f"The margin of {format_value(runs.margin, 6)} is a difference in the outcome's "
            "own unit, and never a ratio. It is beaten where the subgroup's corrected 95% "
            "interval lies beyond it"
        )
    yield (
        f"{aim}. A difference is shown where the subgroup differs from the rest or the test of "
        "heterogeneity rejects. The lead attained is the subgroup's true lead over everyone, "
        "against the best possible. An interval is optimistic where it claims more than the "
        "true benefit, which it may do 2.5% of the time."
    )
    if DECISIONS[0] in runs.shares:
        yield (
            "The next table is whom the study's summary would say to treat. Where the "
            "threshold leaves a side too small to judge, its subgroup is that of the mean "
            "prediction."
        )
        yield _table(runs, {decision: decision.capitalize() for decision in DECISIONS})
    if runs.n_withheld.any():
        yield (
            "Runs that gave no interval, as where the subgroup was too small, by size: "
            f"{', '.join(map(str, runs.n_withheld))}."
        )
    if runs.n_failed.any():
        yield Caution(
            "Runs that failed, and count as showing nothing, by size: "
            f"{', '.join(map(str, runs.n_failed))}. The first error was {runs.failures[0]}"
        )


def _styles(runs: Simulations) -> dict[str, tuple[str, str, str]]:
    """Return the styles of the shares. A margin may be beaten with no benefit at all."""
    if runs.margin is None:
        return STYLES
    return STYLES | {"benefit_shown": ("Margin beaten", *STYLES["benefit_shown"][1:])}


def _table(runs: Simulations, headers: dict[str, str]) -> dict[str, list[str]]:
    table = {"People": [*map(str, runs.size)]}
    for share, header in headers.items():
        pairs = zip(100 * runs.shares[share], 100 * runs.simulation_errors[share], strict=True)
        table[header] = [
            NONE if np.isnan(value) else f"{value:.1f} ({error:.1f})" for value, error in pairs
        ]
    return table


def _draw_shares(runs: Simulations, ax: Axes | None) -> Axes:
    if ax is None:
        _, ax = pyplot("StudyPlan.plot").subplots(figsize=(7, 4.5), layout="constrained")
    order = np.argsort(runs.size)
    styles = _styles(runs) | (DECISION_STYLES if DECISIONS[0] in runs.shares else {})
    for share, (name, colour, dashes) in styles.items():
        values, errors = (
            100 * by_name[share][order] for by_name in (runs.shares, runs.simulation_errors)
        )
        if not np.isnan(values).all():
            ax.errorbar(
                runs.size[order],
                values,
                2 * errors,
                color=colour,
                linestyle=dashes,
                marker="o",
                label=name,
            )
    ax.set(xlabel="People in the study", ylabel="Percent", ylim=(-2, 102))
    ax.legend(fontsize="small")
    return ax


draw.register(Simulations, _draw_shares)
