"""What simulated studies of each size showed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .._types import Floats, Ints
from ._export import as_json, data_frame
from ._printing import Printable, draw

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

DECISIONS = ("subgroup", "everybody", "nobody", "undecided")
SHARES = (
    "benefit_shown",
    "difference_shown",
    "lead_attained",
    "optimistic",
    "naive_optimistic",
    *DECISIONS,
)


@dataclass(frozen=True)
class Simulations:
    """The shares that `StudyPlan.to_frame` documents, with an entry for each size."""

    size: Ints
    shares: dict[str, Floats]
    simulation_errors: dict[str, Floats]
    n_simulations: int
    n_failed: Ints
    n_withheld: Ints  # runs that gave no interval
    failures: list[str]  # the first few distinct errors
    margin: float | None = None


@dataclass(frozen=True, repr=False, eq=False)
class StudyPlan(Printable):
    """The result of `plan_study`, which prints as text and shows as HTML in a notebook."""

    _content: Simulations

    def to_frame(self) -> DataFrame:
        """Return a pandas DataFrame with one row for each size.

        Returns
        -------
        frame : DataFrame
            `size`, and nine shares. `benefit_shown` is of studies whose 95% interval shows that
            the subgroup benefits, by more than any margin. `difference_shown` is of those that
            show it to differ from the rest, by that interval or by the test of heterogeneity.
            `lead_attained` is the subgroup's true lead over everyone, as a share of the best
            possible for its size; it is NaN where the effect is the same for all. `optimistic`
            and `naive_optimistic` are of the intervals whose limit claims more than the true
            benefit, which should be at most 0.025. `subgroup`, `everybody`, `nobody` and
            `undecided` are of the studies whose summary comes to that decision; a plan that an
            earlier release stored lacks them.

        See Also
        --------
        plot : The same as a figure.

        Examples
        --------
        >>> import numpy as np
        >>> from skpisa import PostHocSubgroupInference, plan_study
        >>> X = np.random.default_rng(0).normal(size=(5000, 3))
        >>> model = PostHocSubgroupInference("linear", propensity=0.5, refit_cv=4)
        >>> plan = plan_study(model, X, 0, X[:, 0], [200, 400], n_simulations=4, random_state=0)
        >>> plan.to_frame()["size"].tolist()
        [200, 400]
        """
        return data_frame({"size": self._content.size, **self._content.shares})

    def to_dict(self) -> dict[str, Any]:
        """Return the columns as strict JSON, with the simulation errors and failed runs.

        See Also
        --------
        to_frame : The same as a table.

        Examples
        --------
        >>> import numpy as np
        >>> from skpisa import PostHocSubgroupInference, plan_study
        >>> X = np.random.default_rng(0).normal(size=(5000, 3))
        >>> model = PostHocSubgroupInference("linear", propensity=0.5, refit_cv=4)
        >>> plan = plan_study(model, X, 0, X[:, 0], [200, 400], n_simulations=4, random_state=0)
        >>> plan.to_dict()["benefit_shown"]
        [1.0, 1.0]
        """
        whole = as_json(self._content)
        if whole["margin"] is None:
            del whole["margin"]
        return dict(whole.pop("shares") | whole)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each share against the size, with bars of two simulation errors.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw; None makes a new figure.

        Returns
        -------
        ax : matplotlib Axes
            The axes drawn on.

        See Also
        --------
        to_frame : The same as a table.

        Examples
        --------
        >>> import numpy as np
        >>> from skpisa import PostHocSubgroupInference, plan_study
        >>> X = np.random.default_rng(0).normal(size=(5000, 3))
        >>> model = PostHocSubgroupInference("linear", propensity=0.5, refit_cv=4)
        >>> plan = plan_study(model, X, 0, X[:, 0], [200, 400], n_simulations=4, random_state=0)
        >>> plan.plot().get_xlabel()
        'People in the study'
        """
        return draw(self._content, ax)
