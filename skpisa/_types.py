"""Types shared by the package, and its one way to warn."""

import sys
import warnings
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]

Table: TypeAlias = Any  # a data frame, a 2-D array or a CSR matrix
Learner: TypeAlias = Any  # anything with fit and predict


class SubgroupWarning(UserWarning):
    """An interval is missing, or may cover less often than its level says.

    The message gives the value seen, the consequence and a remedy.
    """


def warn(messages: Iterable[str]) -> None:
    """Raise each message as a warning at the line that called into the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, SubgroupWarning, stacklevel=level)
