"""Sums over nested subgroups, for all thresholds at once.

Subgroups grow step by step as the threshold relaxes. A row is described by its
*entry*: the first step that includes it, or `n_steps` if none does.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._types import Floats, Ints

FEW_STEPS = 3  # up to here, a pass a step is faster than sorting
EVENTS_PER_CHUNK = 60_000


def entries(values: Floats, thresholds: Floats, side: str) -> Ints:
    """Return entries for sorted thresholds: descending steps "above", ascending "below"."""
    if len(thresholds) <= FEW_STEPS:
        n_reached = np.zeros(values.shape, np.int8)
        for threshold in thresholds:
            n_reached += values >= threshold
    else:
        n_reached = np.searchsorted(thresholds, values, side="right").astype(np.int32)
    return len(thresholds) - n_reached if side == "above" else n_reached


def by_threshold(by_step: Floats, side: str) -> Floats:
    return by_step[::-1] if side == "above" else by_step


def running_total(entry: Ints, values: Floats, n_steps: int) -> Floats:
    """Return the sum of `values` over each step's members."""
    if n_steps == 1:
        return np.array([np.einsum("i,i->", values, entry == 0, dtype=float)])
    return np.bincount(entry, values, n_steps + 1)[:n_steps].cumsum()


def running_products(
    entry: Ints,
    kind: Ints,
    n_kinds: int,
    values: Floats,
    clusters: Ints | None,
    n_steps: int,
) -> tuple[Floats, Floats]:
    """Return each step's sums of z and of z z' over clusters (or rows).

    `entry` and `kind` have shape (layers, rows): a row may enter once a layer. For
    each kind and each of `values` (shape (V, rows)), z holds the cluster's total
    over the memberships of that kind. Shapes: (steps, K V) and (steps, K V, K V).
    """
    size = n_kinds * len(values)
    sums, products = np.zeros((n_steps, size)), np.zeros((n_steps, size, size))
    if n_steps > FEW_STEPS:
        for rows, units in _chunks(entry.shape, clusters):
            chunk = entry[:, rows], kind[:, rows], n_kinds, values[:, rows], units
            _add_changes(*chunk, sums, products)
        return sums.cumsum(axis=0), products.cumsum(axis=0)
    count_type = np.min_scalar_type(len(entry))
    for step in range(n_steps):
        inside = entry <= step
        counts = [(inside & (kind == k)).sum(0, dtype=count_type) for k in range(n_kinds)]
        z = (np.array(counts)[:, None] * values).reshape(size, -1)
        if clusters is not None:
            z = np.array([np.bincount(clusters, component) for component in z])
        sums[step], products[step] = z.sum(axis=1), z @ z.T
    return sums, products


def _chunks(
    shape: tuple[int, ...], clusters: Ints | None
) -> Iterator[tuple[slice | Ints, Ints]]:
    """Yield runs of whole clusters, with each row's cluster counted from 0."""
    n_layers, n_rows = shape
    size = max(1, EVENTS_PER_CHUNK // n_layers)
    if clusters is None:
        for start in range(0, n_rows, size):
            yield slice(start, start + size), np.arange(min(size, n_rows - start))
        return
    order = np.argsort(clusters)
    ordered = clusters[order]
    starts = np.unique(np.searchsorted(ordered, ordered[::size]))
    for start, stop in zip(starts, [*starts[1:], n_rows], strict=True):
        yield order[start:stop], ordered[start:stop] - ordered[start]


def _add_changes(
    entry: Ints,
    kind: Ints,
    n_kinds: int,
    values: Floats,
    units: Ints,
    sums: Floats,
    products: Floats,
) -> None:
    """Add what each step changes. A cluster's z moves only where a member enters."""
    n_steps = len(sums)
    layer, row = np.nonzero(entry < n_steps)
    if not len(row):
        return
    keys, cell = np.unique(units[row] * n_steps + entry[layer, row], return_inverse=True)
    unit, step = np.divmod(keys, n_steps)
    slot = kind[layer, row].astype(int) * len(keys) + cell
    change = np.stack(
        [np.bincount(slot, v[row], n_kinds * len(keys)).reshape(n_kinds, -1) for v in values],
        axis=1,
    ).reshape(-1, len(keys))

    before = change.cumsum(axis=1) - change
    first = np.flatnonzero(np.r_[True, unit[1:] != unit[:-1]])
    before -= np.repeat(before[:, first], np.diff(first, append=len(keys)), axis=1)
    after = before + change
    for i in range(len(change)):
        sums[:, i] += np.bincount(step, change[i], n_steps)
        for j in range(i + 1):
            gain = np.bincount(step, after[i] * after[j] - before[i] * before[j], n_steps)
            products[:, i, j] += gain
            products[:, j, i] = products[:, i, j]
