"""Read a margin: the value that an effect must beat, in place of no effect."""

from __future__ import annotations

from math import isfinite

from ._arguments import is_number


def read_margin(margin: object, scale: str, possible: tuple[float, float]) -> float | None:
    """Return the margin as a number, or refuse one that no effect on its scale could equal.

    `possible` holds the least and the greatest difference that the outcome allows.
    """
    if margin is None:
        return None
    if not is_number(margin) or not isfinite(value := float(margin)):  # type: ignore[arg-type]
        raise ValueError(
            f"margin must be one finite number on the scale of the effect, such as 0.05 for a "
            f"difference or 0.8 for a ratio; got {margin!r:.60}."
        )
    if scale != "difference":
        if value <= 0:
            raise ValueError(
                f"margin={value:g} cannot be right for scale={scale!r}, since a ratio is "
                "positive and no effect is 1. Give the ratio itself, such as 0.8 for a fall by "
                "a fifth, and not its logarithm or a change."
            )
    elif value != 0 and not possible[0] < value < possible[1]:  # a cost can put 0 at an end
        raise ValueError(
            f"margin={value:g} cannot be right for a difference in this outcome, which lies "
            f"between {possible[0]:g} and {possible[1]:g}. Give it in the outcome's own unit, "
            "in which five percentage points are 0.05. A margin is a ratio only beside a "
            "ratio's scale, which plan_study does not take."
        )
    return value
