"""Which columns of X are covariates, which the effect model sees, and which are neither."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .._types import Table
from ._settings import Settings
from ._tables import column_labels, column_names, take_columns


def find_column(X: Table, key: Any, argument: str) -> int:
    """Return the position of a column given by its label or its position."""
    labels = column_labels(X) or []
    if isinstance(key, (str, Integral)) and not isinstance(key, bool):
        if labels.count(key) > 1:
            raise ValueError(f"{argument}: X has several columns {key!r}. Rename them.")
        if key in labels:
            return labels.index(key)
        if isinstance(key, Integral) and -X.shape[1] <= int(key) < X.shape[1]:
            return int(key) % X.shape[1]
    seen = f"columns {labels[:20]}" if labels else f"{X.shape[1]} unnamed columns"
    raise ValueError(
        f"{argument}: there is no column {key!r} in X, which has {seen}. Give one of its "
        "names or positions; in a Pipeline, earlier steps must pass the column through."
    )


def pop_column(X: Table, key: Any, argument: str) -> tuple[Table, Any]:
    """Return X without a column, and that column as a table, which keeps its name."""
    at = find_column(X, key, argument)
    return take_columns(X, [j for j in range(X.shape[1]) if j != at]), take_columns(X, [at])


def _find_effect_features(X: Table, keys: Any, special: list[int]) -> list[int]:
    covariates = [j for j in range(X.shape[1]) if j not in special]
    if keys is None:
        return list(range(len(covariates)))
    if isinstance(keys, slice):
        positions = list(range(X.shape[1]))[keys]
    elif np.asarray(keys).dtype == bool and np.shape(keys) == (X.shape[1],):
        positions = np.flatnonzero(keys).tolist()
    else:
        keys = [keys] if np.ndim(keys) == 0 else keys
        positions = [find_column(X, key, "effect_features") for key in keys]
    if not positions or len(set(positions)) < len(positions) or set(positions) & {*special}:
        raise ValueError(
            "effect_features must name one or more different covariates, and not the "
            f"treatment, propensity, groups or event column; got {keys!r}."
        )
    return [covariates.index(j) for j in positions]


@dataclass(frozen=True)
class Columns:
    """The roles of X's columns, as found at fit."""

    n_columns: int
    special: dict[str, int]  # argument -> position, for columns that are no features
    special_labels: dict[str, Any]  # the same by label; empty for an unnamed X
    effect_features: list[int]  # positions among the covariates

    @classmethod
    def find(cls, X: Table, settings: Settings, **per_row: Any) -> Columns:
        """`per_row` holds the arguments of `fit` that may name a column."""
        keys = {
            "treatment_column": settings.treatment_column,
            **{
                argument: key
                for argument, key in {"propensity": settings.propensity, **per_row}.items()
                if isinstance(key, str)
            },
        }
        special = {
            argument: find_column(X, key, argument)
            for argument, key in keys.items()
            if key is not None
        }
        if len(set(special.values())) >= X.shape[1]:
            raise ValueError(f"X has no column besides {list(special)}. Add a covariate.")
        labels = column_labels(X)
        return cls(
            X.shape[1],
            special,
            {argument: labels[j] for argument, j in special.items()} if labels else {},
            _find_effect_features(X, settings.effect_features, list(special.values())),
        )

    def locate(self, X: Table) -> dict[str, int]:
        """Return the positions of the special columns that this X still has."""
        labels = column_labels(X)
        if labels and self.special_labels:
            return {
                argument: labels.index(label)
                for argument, label in self.special_labels.items()
                if label in labels
            }
        return self.special if X.shape[1] == self.n_columns else {}

    def names(self, X: Table | None) -> list[str]:
        """Return the covariates' names; without labels, their positions in the X of `fit`."""
        if column_labels(X) is not None:
            special = self.locate(X).values()
            return [name for j, name in enumerate(column_names(X)) if j not in special]
        return [f"X[:, {j}]" for j in range(self.n_columns) if j not in self.special.values()]

    def covariates(self, X: Table) -> Table:
        special = set(self.locate(X).values())
        return take_columns(X, [j for j in range(X.shape[1]) if j not in special])
