"""The result of the test of heterogeneity."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ._export import as_json
from ._printing import as_text


@dataclass(frozen=True, repr=False)
class HeterogeneityTest:
    """The result of `heterogeneity_test`. It unpacks as `statistic, pvalue`.

    Attributes
    ----------
    statistic : float
        The rank-weighted contrast of held-out rows, in standard errors.
    pvalue : float
        One-sided: small when rows with higher predicted effects do have higher effects, on
        the difference scale.
    population : str
        The population in which that was tested, as in the estimator's `population`. It is
        "dose" for a dose, where people count by the variance of their dose.
    """

    statistic: float
    pvalue: float
    population: str = "all"

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes as strict JSON.

        See Also
        --------
        Summary.to_dict : This test with all the other findings.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> model.heterogeneity_test().to_dict()["pvalue"] < 0.05
        True
        """
        return dict(as_json(self))

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))

    def __repr__(self) -> str:
        return as_text(self)
