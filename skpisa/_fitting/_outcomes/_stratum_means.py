"""Give the outcome model the means of the large strata, whatever its learner.

A stratum is no covariate, so its mean is added to the predictions afterwards. That causes no
bias, and it is what makes the interval as short as the stratified comparison's.
"""

from __future__ import annotations

import numpy as np

from ..._inputs._study import Study
from ..._types import Floats, Ints
from .._folds import Fold

N_SWEEPS = 5  # of fitting the arms' and the strata's means in turn


def without_stratum_means(study: Study, outcome: Floats) -> Floats:
    """Return the outcome less its stratum's offset, to show the covariates' effects."""
    if study.large_strata is None:
        return outcome
    weights = (study.counted & ~np.isnan(outcome)).astype(float)
    return outcome - _offsets(study.large_strata, study.arm, np.nan_to_num(outcome), weights)[0]


def with_stratum_means(
    study: Study, outcome: Floats, means: Floats, folds: list[Fold]
) -> Floats:
    """Add to each fold's predictions the other folds' residual means, by stratum and arm."""
    if study.large_strata is None:
        return means
    residuals = outcome - means[study.arm, np.arange(study.n_rows)]
    is_known, means = study.counted & ~np.isnan(residuals), means.copy()
    for train, test in folds:
        weights = (train & is_known).astype(float)
        of_stratum, of_arm = _offsets(
            study.large_strata, study.arm, np.nan_to_num(residuals), weights
        )
        means[:, test] += of_stratum[test] + of_arm[:, None]
    highest = study.outcome.highest_mean
    return means.clip(0, highest) if np.isfinite(highest) else means


def _offsets(strata: Ints, arm: Ints, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return each row's stratum offset and each arm's mean, from the model arm + stratum.

    The two are fitted in turn. A stratum's mean of n rows is shrunk by n b / (n b + s), as a
    random effect is, where b is the variance between strata and s that within them. Rows of
    small strata, numbered -1, get no offset.
    """
    codes = strata + 1
    sizes, offsets = np.bincount(codes, weights), np.zeros(len(values))
    arm_sizes = np.bincount(arm, weights).clip(min=1)
    for _ in range(N_SWEEPS):
        of_arm = np.bincount(arm, weights * (values - offsets)) / arm_sizes
        deviations = values - of_arm[arm]
        means = np.bincount(codes, weights * deviations) / sizes.clip(min=1)
        noise = (
            weights
            @ (deviations - means[codes]) ** 2
            / max(weights.sum() - np.count_nonzero(sizes), 1)
        )
        between = max(
            sizes[1:] @ means[1:] ** 2 - noise * np.count_nonzero(sizes[1:]), 0
        ) / max(sizes[1:].sum(), 1)
        means *= sizes * between / (sizes * between + noise).clip(min=1e-300)
        means[0] = 0
        offsets = means[codes]
    return offsets, of_arm
