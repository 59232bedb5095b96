"""Fit the effect model on all rows and along the chains, and keep what the refits predict."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._evidence import Chains, HalfSplit
from .._types import Bools, Floats, Learner
from ._effect_model import fit_effect_model, hint_for
from ._learning._calls import blame, predict_mean
from ._parallel import Runner, Task
from ._refit_plan import RefitPlan
from ._rows import Rows

SHARE_GRID = (1 - np.cos(np.linspace(0, np.pi, 101))) / 2  # finer toward both ends
ROWS_FOR_SHARES, MAX_STRIDE = 10_000, 7  # a part of a large table measures shares well enough
HELD_OUT_OR_NAN = np.array([0, np.nan], np.float32)  # a look-up beats a masked write


@dataclass(frozen=True)
class EffectFit:
    model: Learner | None
    effects: Floats
    chains: Chains | None = None
    half_split: HalfSplit | None = None


def fit_effect(
    learner: Learner, strategy: str, rows: Rows, plan: RefitPlan | None, run: Runner
) -> EffectFit:
    shared = [learner, strategy, rows]
    tasks: list[Task] = [(_fit_whole, shared)]
    trains = [train for chain in plan.chains for train in chain] if plan else []
    if plan:
        trains += [plan.half] * all(train is not plan.half for train in trains)
        largest = {id(chain[-1]): k for k, chain in enumerate(plan.chains, 1)}
        for train in trains:
            if id(train) in largest:
                where = f"refit fold {largest[id(train)]} of {len(largest)}"
                tasks.append((_refit, [*shared, train, where]))
            else:
                tasks.append((_refit_if_possible, [*shared, train]))
    results = iter(run(tasks))
    model, effects = next(results)
    if plan is None:
        next(results, None)  # lets the runner finish
        return EffectFit(model, effects)
    return EffectFit(model, effects, *_gather(results, trains, plan, effects, rows.weights))


def _fit_whole(learner: Learner, strategy: str, rows: Rows) -> tuple[Learner, Floats]:
    with blame("estimator", learner, "the whole data", hint_for(strategy)):
        model = fit_effect_model(learner, strategy, rows)
        return model, predict_mean(model, rows.X)


def _refit(learner: Learner, strategy: str, rows: Rows, train: Bools, where: str) -> Floats:
    with blame("estimator", learner, where, hint_for(strategy)):
        return predict_mean(fit_effect_model(learner, strategy, rows.take(train)), rows.X)


def _refit_if_possible(
    learner: Learner, strategy: str, rows: Rows, train: Bools
) -> Floats | None:
    """So few rows may be too few for the learner. The chains then start later."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _refit(learner, strategy, rows, train, "a small refit")
    except MemoryError:
        raise
    except Exception:
        return None


def _gather(
    results: Iterator[Floats | None],
    trains: list[Bools],
    plan: RefitPlan,
    effects: Floats,
    weights: Floats | None,
) -> tuple[Chains, HalfSplit | None]:
    n_stages = len(plan.sizes)
    n_refits = len(plan.chains) * n_stages
    counted = np.ones(len(effects), bool) if weights is None else weights > 0
    origin = float(np.median(effects[counted][:1001]))
    predictions, means = np.empty((n_refits, len(effects)), np.float32), np.zeros(n_refits)
    fitted = _Ranking((effects - origin).astype(np.float32), weights)
    first_stage, half_split, shifts = 0, None, []
    for k, (predicted, train) in enumerate(zip(results, trains, strict=True)):
        if train is plan.half and predicted is not None:
            half_split = HalfSplit(predicted.copy(), ~train)
        if k >= n_refits:
            continue
        if predicted is None:
            first_stage = max(first_stage, k % n_stages + 1)
            continue
        np.subtract(predicted, origin, out=predictions[k], casting="same_kind")
        means[k] = np.average(predicted, weights=weights) - origin
        if k % n_stages == n_stages - 1:
            # The fitted model's ranking shows what the split alone does to a share.
            refitted = _Ranking(predictions[k], weights)
            shifts.append(refitted.held_out_shares(train) - fitted.held_out_shares(train))
        predictions[k] += HELD_OUT_OR_NAN.take((train | ~counted).view(np.uint8))

    chain, stage = np.divmod(np.arange(n_refits), n_stages)
    if first_stage:
        kept = stage >= first_stage
        predictions, means, chain = predictions[kept], means[kept], chain[kept]
        stage = stage[kept] - first_stage
    never = counted & np.logical_and.reduce([trains[first_stage] for trains in plan.chains])
    if never.any():  # rows that no refit holds out are judged by one that knows nothing
        predictions = np.vstack([predictions, np.where(never, 0, np.nan).astype(np.float32)])
        means, chain, stage = (np.append(values, 0) for values in (means, chain, stage))
    new_shares = np.maximum.accumulate(SHARE_GRID + np.mean(shifts, axis=0)).clip(0, 1)
    new_shares[[0, -1]] = 0, 1
    shares = np.array([SHARE_GRID, new_shares])
    sizes = plan.sizes[first_stage:]
    return Chains(predictions, origin, means, stage, chain, sizes, shares), half_split


class _Ranking:
    """Rows from the highest prediction down, with ties as one step."""

    def __init__(self, predictions: Floats, weights: Floats | None) -> None:
        stride = min(MAX_STRIDE, len(predictions) // ROWS_FOR_SHARES + 1)
        self.order = stride * np.argsort(-predictions[::stride])
        ordered = predictions[self.order]
        self.ends = np.flatnonzero(np.append(ordered[1:] != ordered[:-1], True))
        self.weights = np.ones(len(ordered)) if weights is None else weights[self.order]
        self.everyone = self.weights.cumsum()[self.ends]

    def held_out_shares(self, train: Bools) -> Floats:
        """Return the share of held-out rows that comes with each share of training rows."""
        seen = (self.weights * train[self.order]).cumsum()[self.ends]
        unseen = self.everyone - seen
        if not min(seen[-1], unseen[-1]) > 1e-9:
            return SHARE_GRID
        return np.interp(SHARE_GRID * seen[-1], np.r_[0, seen], np.r_[0, unseen]) / unseen[-1]
