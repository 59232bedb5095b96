"""What both displays need of matplotlib and of a fitted estimator."""

from __future__ import annotations

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

BLUE, ORANGE = "#1A80BB", "#D55E00"  # both stand out from white and from black


def ink() -> str:
    """The style's colour for text, which suits its background."""
    from matplotlib import rcParams

    return rcParams["text.color"]


def pyplot(display: str) -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(f"{display} needs matplotlib: pip install matplotlib") from error
    return pyplot


def fitted_model(estimator: Any) -> Any:
    model = estimator
    while isinstance(model, Pipeline):
        model = model[-1]
    if not hasattr(model, "predict_subgroup"):
        raise TypeError(
            "estimator must be a fitted PostHocSubgroupInference, or a Pipeline ending in "
            f"one; got {type(model).__name__}. From a search, pass best_estimator_."
        )
    check_is_fitted(model)
    return model


def label_ratios(axis: Any) -> None:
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
