"""Types shared by the package."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Numbers: TypeAlias = Any  # one number, or an array with one for each threshold
Sparse: TypeAlias = sparse.csr_matrix
Matrix: TypeAlias = Floats | Sparse

# What users pass.
Prices: TypeAlias = ArrayLike | Mapping[Any, ArrayLike] | None  # as `gain` documents them
Splitter: TypeAlias = Any  # anything with split, or a list of training and test rows
Table: TypeAlias = Any  # a data frame, a 2-D array or a CSR matrix
Learner: TypeAlias = Any  # anything with fit and predict
