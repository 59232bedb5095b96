"""Which columns of X are covariates, which the effect model sees, and which are neither."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from .._types import Table
from ._settings import Settings
from ._tables import column, column_labels, column_names, take_columns

COST = "cost "  # and then the column's name, as the role of each column of costs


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


def cost_roles(cost: Any) -> dict[str, str]:
    """Return the role and the name of each column that `cost` names."""
    costs = cost.values() if isinstance(cost, Mapping) else [cost]
    return {COST + name: name for name in costs if isinstance(name, str)}


def cost_columns(special: Mapping[str, Any]) -> dict[str, Any]:
    return {role.removeprefix(COST): v for role, v in special.items() if role.startswith(COST)}


def _treatment_roles(keys: Any) -> dict[str, Any]:
    if isinstance(keys, (list, tuple)):
        return {f"treatment_column {k}": key for k, key in enumerate(keys)}
    return {"treatment_column": keys}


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
            f"treatment, dose, propensity, cost, groups, strata or event column; got {keys!r}."
        )
    return [covariates.index(j) for j in positions]


@dataclass(frozen=True)
class ColumnRoles:
    """The roles of X's columns, as found at fit."""

    n_columns: int
    special: dict[str, int]  # argument -> position, for columns that are no features
    special_labels: dict[str, Any]  # the same by label; empty for an unnamed X
    effect_features: list[int]  # positions among the covariates

    @classmethod
    def find(cls, X: Table, settings: Settings, **per_row: Any) -> ColumnRoles:
        """`per_row` holds the arguments of `fit` that may name a column."""
        keys = {
            **_treatment_roles(settings.treatment_column),
            "dose_column": settings.dose_column,
            **cost_roles(settings.cost),
            **{
                argument: key
                for argument, key in {"propensity": settings.propensity, **per_row}.items()
                if isinstance(key, str)
            },
        }
        special = {
            argument: find_column(X, key, argument.split()[0])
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

    @property
    def covariate_positions(self) -> list[int]:
        """The covariates' positions in the X of `fit`."""
        special = set(self.special.values())
        return [j for j in range(self.n_columns) if j not in special]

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

    def values(self, X: Table) -> dict[str, Any]:
        """Return the special columns that this X still has, by role."""
        return {role: column(X, j) for role, j in self.locate(X).items()}

    def check_crossed(self, found: Collection[str]) -> None:
        """Refuse an X that has only some of the columns which `fit` crossed."""
        for name in ("groups", "strata"):
            roles = [role for role in self.special_labels if role.startswith(f"{name} ")]
            lacking = [self.special_labels[role] for role in roles if role not in found]
            if 0 < len(lacking) < len(roles):
                raise ValueError(
                    f"X lacks the column {lacking[0]!r}, one of those from which fit read "
                    f"{name}. Keep them all in X."
                )

    def reassigned(
        self, X: Table, roles: Mapping[str, Any], retired: Collection[str] = ()
    ) -> ColumnRoles:
        """Give the named columns of X these roles. Those that had them stay no features."""
        for role, label in roles.items():
            find_column(X, label, role.split()[0])
        # One argument's columns go together, and "treatment" replaces any treatment_column.
        replaced = tuple(
            {"treatment", "dose", "groups", "strata"} & {r.split()[0] for r in roles}
        )
        earlier = self.special | self.special_labels
        retired = [*retired, *(role for role in earlier if role.startswith(replaced))]

        def renamed(by_role: dict[str, Any]) -> dict[str, Any]:
            return {
                f"unused {role} {at}" if role in roles or role in retired else role: at
                for role, at in by_role.items()
            }

        labels = renamed(self.special_labels) | dict(roles)
        return replace(self, special=renamed(self.special), special_labels=labels)

    def names(self, X: Table | None) -> list[str]:
        """Return the covariates' names; without labels, their positions in the X of `fit`."""
        if column_labels(X) is not None:
            special = self.locate(X).values()
            return [name for j, name in enumerate(column_names(X)) if j not in special]
        return [f"X[:, {j}]" for j in self.covariate_positions]

    def covariates(self, X: Table) -> Table:
        special = set(self.locate(X).values())
        return take_columns(X, [j for j in range(X.shape[1]) if j not in special])
