"""The ranking of the covariates by the evidence that they modify the effect."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .._types import Floats
from ._export import as_json, data_frame
from ._printing import Printable, draw

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Ranking:
    """The columns that `EffectModifiers.to_frame` documents, and their population."""

    feature: list[str]
    importance: Floats
    stability: Floats
    pvalue: Floats
    population: str

    @property
    def shown(self) -> list[str]:
        """The covariates with which the effect is shown to vary."""
        pairs = zip(self.feature, self.pvalue, strict=True)
        return [name for name, pvalue in pairs if pvalue < SIGNIFICANCE]


@dataclass(frozen=True, repr=False, eq=False)
class EffectModifiers(Printable):
    """The result of `effect_modifiers`, which prints as text and shows as HTML."""

    _content: Ranking

    def to_frame(self) -> DataFrame:
        """Return a pandas DataFrame with one row for each covariate, by rising p-value.

        Returns
        -------
        frame : DataFrame
            `feature` is the covariate. `importance` is the share of the predicted benefits'
            variance that it explains alone. `stability` is the share of the refits on half the
            rows in which it explains the most; NaN without refits. `pvalue` tests whether the
            effect varies with it as a difference, and is adjusted for all the covariates. It
            is NaN where the covariate varies among too few people or clusters to be tested.

        See Also
        --------
        plot : The same as a figure.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> model.effect_modifiers(trial.data).to_frame().columns.tolist()
        ['feature', 'importance', 'stability', 'pvalue']
        """
        names = "feature", "importance", "stability", "pvalue"
        return data_frame({name: getattr(self._content, name) for name in names})

    def to_dict(self) -> dict[str, Any]:
        """Return the columns of `to_frame` and the `population` as strict JSON.

        See Also
        --------
        to_frame : The same as a table.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> model.effect_modifiers(trial.data).to_dict()["feature"][0]
        'X[:, 0]'
        """
        return dict(as_json(self._content))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the leading covariates' importance as bars, each with its p-value.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw; None makes a new figure.

        Returns
        -------
        ax : matplotlib Axes
            The axes drawn on. A bar is orange where the p-value is under 0.05.

        See Also
        --------
        to_frame : The same as a table.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> ax = model.effect_modifiers(trial.data).plot()
        >>> _ = ax.set_title("With what does the effect vary?")
        """
        return draw(self._content, ax)
