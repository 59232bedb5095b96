"""Types shared by the package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]

Table: TypeAlias = Any  # a data frame, a 2-D array or a CSR matrix
Learner: TypeAlias = Any  # anything with fit and predict
Numbers: TypeAlias = Any  # one number, or an array with one for each threshold
