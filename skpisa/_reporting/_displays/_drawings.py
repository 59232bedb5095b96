"""The figures of a report, each with its caption."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._inference._request import Request
from .._factor_table import FactorTable
from ._curve import SubgroupCurveDisplay
from ._forest import SubgroupForestDisplay

QUANTILES = np.linspace(0, 0.95, 20)


def drawings(
    model: Any, request: Request, table: FactorTable | None
) -> list[tuple[str, Callable[[Any], object]]]:
    side = request.side.replace("difference", "above")

    def curve(kind: str, scale: str, figure: Any) -> None:
        quantiles = QUANTILES if side == "above" else 1 - QUANTILES
        options = {"quantile": quantiles, "side": side, "scale": scale, "simultaneous": is_band}
        interval, _ = model._interval(request.level, kind, method=request.method, **options)
        display = SubgroupCurveDisplay._of(model, [interval], kind, side, is_band)
        display.plot(figure.subplots(), x_axis="share")

    def forest(figure: Any) -> None:
        assert table is not None
        display = SubgroupForestDisplay(table)
        figure.set_size_inches(display._size())
        display.plot(figure.subplots())

    is_band = model.n_perturbations * (1 - request.level) >= 10  # else the draws are too few
    return [
        *[("The effect in each level of the factors.", forest)] * (table is not None),
        (
            "The effect in subgroups of every size, starting from those whom the model ranks "
            "first. A gap marks a subgroup that cannot be judged.",
            partial(curve, "effect", request.scale),
        ),
        ("The gain from treating such a subgroup only.", partial(curve, "gain", "difference")),
    ]
