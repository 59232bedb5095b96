"""Estimate the effect in each level of a factor, with the errors' joint law."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._evidence import Evidence, Sample
from .._inputs._factors import Factor
from .._types import Bools, Floats, Ints
from ._doubts import Doubts
from ._estimate import Estimate
from ._moments import EFFECT, WEIGHT, Moments, Terms
from ._subgroups import Part, Subgroups
from ._thin_arms import ThinArms


class Levels(Part):
    """Disjoint sets of rows, which take the place of the subgroups at thresholds."""

    def __init__(self, sample: Sample, level_of_row: Ints, n_levels: int) -> None:
        self.sample, self.name, self.n_steps = sample, "above", n_levels
        self.entry = level_of_row
        self.units = np.arange(len(self.entry)) if sample.clusters is None else sample.clusters

    def total(self, values: Floats | Bools) -> Floats:
        return np.bincount(self.entry, values, self.n_steps).astype(float, copy=False)

    def by_unit(self, values: Floats) -> sparse.csr_array:
        """Return the totals of each level (a row) in each cluster (a column)."""
        shape = self.n_steps, self.units.max() + 1
        return sparse.csr_array((values, (self.entry, self.units)), shape)

    def count_units(self, rows: Bools | bool = True) -> Floats:
        return (self.by_unit(self.sample.weights * rows) > 0).sum(axis=1)

    def effective_units(self) -> Floats:
        """Return how many equal units would estimate each variance as well."""
        sample = self.sample
        assert sample.propensities is not None
        pulls = self.by_unit(sample.weights / abs(sample.propensities - ~sample.treated))
        return pulls.power(2).sum(axis=1) ** 2 / pulls.power(4).sum(axis=1)


@dataclass(frozen=True)
class LevelEffects:
    levels: Levels
    estimate: Estimate
    errors: sparse.csr_array  # each unit's term of each level's error
    n_units: Floats
    doubts: Doubts


def estimate_levels(factor: Factor, terms: Terms, evidence: Evidence) -> LevelEffects:
    sample = evidence.sample
    levels = Levels(sample, factor.level_of_row, len(factor.labels))
    totals = [levels.by_unit(values) for values in terms.values]
    moments = Moments(
        terms,
        np.column_stack([levels.total(term) for term in terms.linear]),
        np.transpose([[a.multiply(b).sum(axis=1) for b in totals] for a in totals], (2, 0, 1)),
        levels.total(sample.weights**2),
    )
    effect, gradient = moments.effect("above"), np.nan_to_num(moments.gradient("above"))
    errors = levels.by_unit(np.einsum("ij,ji->i", gradient[levels.entry], terms.values))

    weight = moments.linear[:, [WEIGHT]]
    noise = 1e-12 * moments.products[:, -2, -2] / weight[:, 0] ** 2
    subgroups = Subgroups(
        sample,
        np.arange(levels.n_steps, dtype=float),
        [levels],
        np.ones(1),
        weight,
        moments.linear[:, [EFFECT]] / weight,
        # A ratio's variance is judged by `check_means`.
        np.where(terms.scale.is_ratio | (effect.variance > noise), 1.0, 0.0)[:, None, None],
    )
    doubts = Doubts(
        subgroups.thresholds,
        lambda k: f"{factor.name} = {factor.labels[k]}",
        "levels",
        "Merge small levels",
    )
    thin = ThinArms.of(subgroups)
    doubts.check_size(subgroups, doubts.usable)
    doubts.check_means(moments, "above", doubts.usable)
    doubts.check_data(subgroups, evidence, thin)
    estimate = Estimate.symmetric(effect.value, effect.variance, moments.means("above"))
    if thin and not terms.scale.is_ratio:
        estimate = thin.widen(estimate)
    return LevelEffects(levels, estimate, errors, levels.effective_units(), doubts)
