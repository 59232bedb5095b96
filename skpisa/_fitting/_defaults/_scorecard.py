"""A fitted default model as a scorecard: points for each column's value, which are added up.

It predicts what the model does, but it is what a policy ships. It holds only the cuts and the
labels that move a prediction, and it scores one row with no sparse matrix.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._inputs._column_reader import ColumnReader
from ..._inputs._table_reader import ReadColumns
from ..._types import Floats, Learner
from ._averaged_effect import AveragedEffect
from ._encoding import N_RANKS, RARE_LIMIT, Encoder, Quantity, infinite_values
from ._models import LinearEffect

CELLS_PER_CHUNK = 2**15  # rows times columns; they then stay in a core's cache
# A scorecard keeps several totals. The gated points count only where the gate's are high. The
# total of the baseline risk is one more quantity, which earns points in the other three.
N_TOTALS = 4
COMMON, GATE, GATED, RISK = range(N_TOTALS)
NO_POINTS = np.zeros(N_TOTALS)


class Coefficients(NamedTuple):
    """What one quantity adds to each total."""

    scale: Quantity
    slope: Floats
    if_missing: Floats = NO_POINTS
    if_far: Floats = NO_POINTS
    of_bins: Floats | None = None  # (bins, totals)

    def steps(self) -> tuple[Floats, Floats]:
        """Return the values at which the bin changes, and the points of each bin."""
        if self.of_bins is None or self.scale.landmarks is None:
            return np.zeros(0), NO_POINTS[None]
        edges = np.unique(self.scale.landmarks)
        bins = np.append(0, self.scale.ranks(edges)) // (N_RANKS // len(self.of_bins))
        is_edge = np.diff(bins) > 0
        return edges[is_edge], self.of_bins[bins[np.append(True, is_edge)]]


@dataclass(frozen=True)
class Points:
    """The points for some quantities: a line in each, a step at each edge, and two flags."""

    limits: Floats  # (4, quantities, 1): the least value, the greatest, the mean and the spread
    of_features: Floats  # (totals, 3 * quantities): for the lines, missing values and far ones
    edges: Floats  # (edges, quantities, 1), filled up with infinity
    of_bins: Floats  # (totals, quantities * (edges + 1))

    @classmethod
    def of(cls, quantities: list[Coefficients]) -> Points:
        """Return the points of some quantities, in that order."""
        steps = [quantity.steps() for quantity in quantities]
        n_edges = max((len(edges) for edges, _ in steps), default=0)
        all_edges = np.full((n_edges, len(steps), 1), np.inf)
        of_bins = np.zeros((N_TOTALS, len(steps), n_edges + 1))
        limits, of_features = np.zeros((4, len(steps), 1)), np.zeros((N_TOTALS, 3, len(steps)))
        for k, (edges, points) in enumerate(steps):
            scale, *features, _ = quantities[k]
            all_edges[: len(edges), k, 0], of_bins[:, k, : len(points)] = edges, points.T
            limits[:, k, 0] = scale.low, scale.high, scale.mean, scale.spread
            of_features[..., k] = np.transpose(features)
        return cls(
            limits, of_features.reshape(N_TOTALS, -1), all_edges, of_bins.reshape(N_TOTALS, -1)
        )

    def totals(self, numbers: Floats) -> Floats:
        """Return each total's points, for numbers of shape (quantities, rows)."""
        (low, high, mean, spread), is_missing = self.limits, np.isnan(numbers)
        numbers = np.where(is_missing, mean, numbers)
        bounded = np.minimum(np.maximum(numbers, low), high)
        features = np.concatenate([(bounded - mean) / spread, is_missing, bounded != numbers])
        first_bins = (len(self.edges) + 1) * np.arange(len(numbers))[:, None]
        bins = first_bins + (numbers >= self.edges).sum(axis=0, dtype=np.uint8)
        return self.of_features @ features + self.of_bins.take(bins, axis=1).sum(axis=1)


@dataclass(frozen=True)
class Scorecard:
    """Columns go by their positions among the covariates of `fit`."""

    quantities: tuple[int, ...]
    points: Points
    of_labels: dict[int, Floats]  # (totals, the reader's labels and then any other)
    of_risk: Points | None  # for the total that is a baseline risk
    intercepts: Floats  # (totals, 1)

    @property
    def columns(self) -> set[int]:
        """The columns that it needs."""
        return {*self.quantities, *self.of_labels}

    def predict(self, X: ReadColumns) -> Floats:
        """Return the model's predictions."""
        n_rows, readings = X.shape[0], X.readings
        totals = np.repeat(self.intercepts, n_rows, axis=1)
        for j, points in self.of_labels.items():
            totals += points[:, readings[j].codes]
        columns: list[Any] = [readings[j].numbers for j in self.quantities]
        size = CELLS_PER_CHUNK // (len(columns) + 1) + 1
        for rows in (slice(start, start + size) for start in range(0, n_rows, size)):
            if columns:
                numbers = np.array([own[rows] for own in columns])
                if (is_infinite := np.isinf(numbers).any(axis=1)).any():
                    k = is_infinite.argmax()
                    raise infinite_values(
                        repr(X.names[self.quantities[k]]), np.isinf(columns[k]).sum()
                    )
                totals[:, rows] += self.points.totals(numbers)
            if self.of_risk:
                totals[:, rows] += self.of_risk.totals(totals[RISK:, rows])
        return totals[COMMON] + (totals[GATE] > 0) * totals[GATED]


def scorecard_of(model: Learner, readers: Mapping[int, ColumnReader]) -> Scorecard | None:
    """Return a default model's scorecard; None for another model, or one that reads otherwise.

    `readers` are those of the model's columns, in its order.
    """
    if type(model) not in (AveragedEffect, LinearEffect) or not _reads_alike(
        model.encoder_, readers
    ):
        return None
    encoder, of_risk = model.encoder_, None
    n_lines = len(encoder.scales)
    n_binned = sum(scale.landmarks is not None for scale in encoder.scales.values())
    if isinstance(model, LinearEffect):
        lines, indicators = (
            np.outer(model.terms_[k], np.eye(N_TOTALS)[COMMON]) for k in ("lines", "indicators")
        )
        bins, intercepts = [None] * n_binned, [model.terms_["intercept"], 0, 0, 0]
    else:
        terms, risk = model.terms_, model.risk_
        no_risk = np.zeros_like(terms.common)
        table = np.hstack([terms.common, terms.gate, terms.gated, no_risk])
        n_extra = risk is not None
        ends = np.cumsum([n_lines + n_extra, (n_binned + n_extra) * terms.n_bins])
        lines, by_bin, indicators = np.split(table, ends)
        bins = [*by_bin.reshape(-1, terms.n_bins, N_TOTALS)]
        intercepts = [terms.intercept[0], -terms.cut[0], terms.gated_intercept[0], 0]
        if risk is not None:
            of_risk = Points.of([Coefficients(risk.scale, lines[-1], of_bins=bins.pop())])
            lines = lines[:-1]
            lines[:, RISK], indicators[:, RISK] = risk.terms["lines"], risk.terms["indicators"]
            intercepts[RISK] = risk.terms["intercept"]
    return _by_column(encoder, readers, lines, bins, indicators, of_risk, np.c_[intercepts])


def _reads_alike(encoder: Encoder, readers: Mapping[int, ColumnReader]) -> bool:
    """Tell if the readers give the encoder's numbers and labels, as after a fit on all rows."""
    if encoder.n_columns != len(readers):
        return False
    for k, reader in enumerate(readers.values()):
        is_quantity = k in encoder.scales or k in encoder.rare
        text_format = encoder.kinds[k].text_format if k in encoder.kinds else None
        if is_quantity and not (
            reader.kind.is_quantity and reader.kind.text_format == text_format
        ):
            return False
        if not encoder.levels.get(k, {}).keys() <= reader.labels.texts.keys():
            return False
    return True


def _by_column(
    encoder: Encoder,
    readers: Mapping[int, ColumnReader],
    lines: Floats,
    bins: Sequence[Floats | None],
    indicators: Floats,
    of_risk: Points | None,
    intercepts: Floats,
) -> Scorecard:
    """Hand the coefficients back to their columns, in the order of `Encoder.transform`."""
    positions, of_indicators, of_ranked = [*readers], iter(indicators), iter(bins)
    quantities: dict[int, Coefficients] = {}
    for (k, scale), slope in zip(encoder.scales.items(), lines, strict=True):
        if_missing = next(of_indicators) if scale.has_missing else NO_POINTS
        if_far = next(of_indicators) if scale.has_far else NO_POINTS
        of_bins = None if scale.landmarks is None else next(of_ranked)
        if np.isfinite(scale.spread) or scale.has_missing:  # else it was constant
            quantities[positions[k]] = Coefficients(scale, slope, if_missing, if_far, of_bins)
    for k, size in zip(encoder.rare.tolist(), encoder.rare_sizes, strict=True):
        scale = Quantity(-RARE_LIMIT * size, RARE_LIMIT * size, 0.0, size, None, False, False)
        quantities[positions[k]] = Coefficients(scale, next(of_indicators))
    of_labels: dict[int, Floats] = {}
    for k, levels in encoder.levels.items():
        if levels:
            known = readers[positions[k]].labels.texts
            of_labels[positions[k]] = table = np.zeros((N_TOTALS, len(known) + 1))
            for text in levels:
                table[:, known[text]] = next(of_indicators)
    points = Points.of([*quantities.values()])
    return Scorecard(tuple(quantities), points, of_labels, of_risk, intercepts)
