"""The table of effects in subgroups that were named in advance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._warnings import Diagnostic
from ._export import as_json, data_frame
from ._measure import Measure
from ._printing import Printable

if TYPE_CHECKING:
    from pandas import DataFrame

TableColumns = dict[str, Sequence[Any] | NDArray[Any]]


@dataclass(frozen=True)
class LevelTable:
    """The columns that `FactorTable.to_frame` documents, for the levels and for everyone.

    The column "arm" counts the treated arms from 1. It is 0 for what the model found.
    """

    levels: TableColumns
    everyone: TableColumns
    measure: Measure
    confidence_level: float
    simultaneous: bool
    warnings: list[str]
    diagnostics: list[Diagnostic]
    # With several arms the rest has no row. Its counts follow from these, which are for
    # everyone with their best arm.
    counts_by_the_model: TableColumns | None = None

    def column(self, name: str) -> NDArray[Any]:
        """Return a column for the levels, followed by each treated arm in everyone."""
        return np.concatenate([self.levels[name], self.everyone[name]])


@dataclass(frozen=True, repr=False, eq=False)
class FactorTable(Printable):
    """The result of `effects_by`, which prints as text and shows as HTML in a notebook.

    Attributes
    ----------
    confidence_level : float
        The level asked for.
    scale : str
        The scale of the estimates and limits.
    simultaneous : bool
        Whether the levels' intervals are simultaneous.
    warnings : list of str
        The reasons to doubt the intervals.
    """

    _content: LevelTable

    @property
    def confidence_level(self) -> float:
        return self._content.confidence_level

    @property
    def scale(self) -> str:
        return self._content.measure.scale

    @property
    def simultaneous(self) -> bool:
        return self._content.simultaneous

    @property
    def warnings(self) -> list[str]:
        return list(self._content.warnings)

    def to_frame(self) -> DataFrame:
        """Return a pandas DataFrame with one row for each level.

        Returns
        -------
        frame : DataFrame
            `factor` and `level` name the row. `n`, `n_treated` and `n_control` count it, with
            `n_clusters`, `events_treated`, `events_control`, `observed_treated` and
            `observed_control` (the outcomes that are not missing) where they apply. Then come
            `mean_treated`, `mean_control`, `estimate`, `low`, `high`, `standard_error` and
            `pvalue`, as in `SubgroupInterval`, and the factor's `interaction_pvalue`. `shrunk`
            is the estimate drawn toward the factor's other levels, as far as chance could
            explain their spread; quote it for a level that was picked because it looks best.
            With several arms, `arm` names the one that is compared with control; it is "best
            arm" for the subgroup that the model found. For a dose, the columns on arms are left
            out.

        See Also
        --------
        skpisa.SubgroupForestDisplay : The same as a forest plot.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> model.effects_by({"x1 > 0": trial.data[:, 0] > 0}).to_frame().n.tolist()
        [500, 500]
        """
        columns = dict(self._content.levels)
        del columns["arm"]
        frame = data_frame(columns)
        if self._content.measure.has_several_arms:
            frame.insert(0, "arm", self._arm_labels(self._content.levels))
        return frame

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes as strict JSON, with `levels` and `everyone` by column.

        NaN becomes None, and an infinite number becomes the text "inf" or "-inf".

        See Also
        --------
        to_frame : The levels as a table.

        Examples
        --------
        >>> from skpisa import PostHocSubgroupInference
        >>> from skpisa.datasets import make_trial
        >>> trial = make_trial("strong", 1000, random_state=0)
        >>> model = PostHocSubgroupInference(random_state=0)
        >>> model = model.fit(trial.data, trial.target, trial.treatment)
        >>> model.effects_by({"x1 > 0": trial.data[:, 0] > 0}).to_dict()["levels"]["n"]
        [500, 500]
        """
        table = self._content
        whole = {
            "levels": self._with_arm_labels(table.levels),
            "everyone": self._with_arm_labels(table.everyone),
            "confidence_level": self.confidence_level,
            "scale": self.scale,
            "simultaneous": self.simultaneous,
            "measure": table.measure,
            "warnings": self.warnings,
        }
        return dict(as_json(whole))

    def _with_arm_labels(self, columns: TableColumns) -> TableColumns:
        if self._content.measure.is_dose:
            return {name: values for name, values in columns.items() if name != "arm"}
        return columns | {"arm": self._arm_labels(columns)}

    def _arm_labels(self, columns: TableColumns) -> list[object]:
        labels = self._content.measure.labels
        found = "best arm" if len(labels) > 2 else labels[1]
        return [labels[arm] if arm else found for arm in columns["arm"]]


def levels_of(table: FactorTable) -> LevelTable:
    """Return a table's content, as the renderers take it."""
    return table._content
