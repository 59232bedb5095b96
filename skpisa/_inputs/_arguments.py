"""Checks of single arguments, shared by the constructor and the interval's options."""

from __future__ import annotations

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

MAX_PERTURBATIONS = 1_000_000


def is_number(value: Any) -> bool:
    is_real = isinstance(value, Real) and not isinstance(value, (bool, np.timedelta64))
    return is_real and value == value


def is_count(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {list(choices)}; got {value!r}.")


def check_share(name: str, value: Any, example: float) -> None:
    if not is_number(value) or not 0 < value < 1:
        raise ValueError(
            f"{name} must lie strictly between 0 and 1, such as {example}; got {value!r}."
        )


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, (bool, np.bool_)):
        raise ValueError(f"{name} must be True or False; got {value!r}.")


def check_n_perturbations(value: Any) -> None:
    if not is_count(value) or not 1 <= value <= MAX_PERTURBATIONS:
        raise ValueError(
            "n_perturbations must be an integer from 1 to the limit of "
            f"{MAX_PERTURBATIONS:,}; got {value!r}. The default, 2000, suits a 95% interval."
        )
