"""The third step: the choices of the effect model, on all rows and along the chains."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._evidence import Chains, Choice, HalfSplit
from .._inputs._tables import take_rows
from .._sample import Sample
from .._types import Bools, Floats
from .._warnings import Diagnostic
from ._defaults._models import AveragedEffect
from ._effect_model import EffectLearner, EffectModel, hint_for
from ._learning._calls import error_context
from ._learning._roles import Learners
from ._parallel import Runner, Task, with_progress
from ._refit_plan import RefitPlan
from ._rows import Rows
from ._worsening import Errors

SHARE_GRID = (1 - np.cos(np.linspace(0, np.pi, 101))) / 2  # finer toward both ends
ROWS_FOR_SHARES, MAX_STRIDE = 10_000, 7  # a part of a large table measures shares well enough
HELD_OUT_OR_NAN = np.array([0, np.nan], np.float32)  # a look-up beats a masked write


@dataclass(frozen=True)
class EffectFit:
    model: EffectModel | None
    choice: Choice
    chains: Chains | None = None
    half_split: HalfSplit | None = None
    diagnostics: list[Diagnostic] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def fit_effect(
    learners: Learners, sample: Sample, plan: RefitPlan | None, run: Runner, verbose: bool
) -> EffectFit:
    learner, rows = _prepare(learners, sample)
    if plan is None:
        return EffectFit(*next(iter(run([(_fit_whole, [learner, rows])]))))

    trains = [train for chain in plan.chains for train in chain]
    trains += [plan.half] * all(train is not plan.half for train in trains)
    if isinstance(learner.learner, AveragedEffect) and learner.strategy == "dr":
        results = _in_one_batch(learner, rows, trains)
        results = (
            with_progress(results, 1 + len(trains), "Effect model") if verbose else results
        )
    else:
        results = _one_by_one(learner, rows, trains, plan, run)
    fit = _gather(EffectFit(*next(results)), results, trains, plan, sample)

    assert fit.chains is not None
    errors = Errors(fit.chains, sample)
    if not errors.may_rise():
        return fit
    near_whole = _refit_near_whole(learner, rows, plan, run)
    if diagnostics := errors.diagnostics(near_whole):
        return replace(
            fit, chains=replace(fit.chains, near_whole=near_whole), diagnostics=diagnostics
        )
    return fit


def _prepare(learners: Learners, sample: Sample) -> tuple[EffectLearner, Rows]:
    """Return the learner, and the rows with the target and the weights that it is to get."""
    assert learners.effect is not None
    own_costs = sample.costs if sample.costs.shape[1] > 1 else 0 * sample.costs
    costs, rows = (sample.costs - own_costs)[:, 0], learners.effect.rows
    if learners.strategy == "dr":
        rows = replace(rows, target=sample.pseudo_outcomes + own_costs)
    elif learners.events:
        rows = replace(rows, target=sample.outcomes)
    if sample.population != "all":
        weights = sample.weights * sample.learner_tilt
        rows = replace(rows, weights=weights / weights.mean())
    return EffectLearner(
        learners.effect.learner, learners.strategy, sample.sign, costs, own_costs
    ), rows


def _one_by_one(
    learner: EffectLearner, rows: Rows, trains: list[Bools], plan: RefitPlan, run: Runner
) -> Iterator[Any]:
    """Yield the model on all rows with its choice, and then each refit's choice."""
    tasks: list[Task] = [(_fit_whole, [learner, rows])]
    largest = {id(chain[-1]): k for k, chain in enumerate(plan.chains, 1)}
    for train in trains:
        if id(train) in largest:
            where = f"refit fold {largest[id(train)]} of {len(largest)}"
            tasks.append((_refit, [learner, rows, train, where]))
        else:
            tasks.append((_small_refit, [learner, rows, train]))
    return iter(run(tasks))


def _in_one_batch(learner: EffectLearner, rows: Rows, trains: list[Bools]) -> Iterator[Any]:
    """Yield the same for the default effect model, which makes all its fits at once."""
    models = [AveragedEffect() for _ in rows.target]
    by_arm = [
        model.fit_with_refits(rows.X, target, rows.weights, rows.clusters, trains)
        for model, target in zip(models, rows.target, strict=True)
    ]
    model = EffectModel([*models], 1, 0 * learner.costs)
    yield model, learner.choose(model, rows.X)
    for benefits in zip(*by_arm, strict=True):
        yield Choice.of(np.array(benefits) - learner.own_costs)


def _fit_whole(learner: EffectLearner, rows: Rows) -> tuple[EffectModel, Choice]:
    with error_context(
        "estimator", learner.learner, "the whole data", hint_for(learner.strategy)
    ):
        model = learner.fit(rows)
        return model, learner.choose(model, rows.X)


def _refit(
    learner: EffectLearner, rows: Rows, train: Bools, where: str, only_held_out: bool = False
) -> Choice:
    with error_context("estimator", learner.learner, where, hint_for(learner.strategy)):
        model = learner.fit(rows.take(train))
        if only_held_out:
            return learner.choose(model, take_rows(rows.X, np.flatnonzero(~train)), ~train)
        return learner.choose(model, rows.X)


def _small_refit(learner: EffectLearner, rows: Rows, train: Bools) -> Choice | str:
    """So few rows may be too few for the learner, whose error is then reported."""
    try:
        return _refit(learner, rows, train, f"{train.sum()} rows")
    except MemoryError:
        raise
    except Exception as error:
        return str(error).splitlines()[0]


def _refit_near_whole(
    learner: EffectLearner, rows: Rows, plan: RefitPlan, run: Runner
) -> Choice:
    folds, n_rows = plan.near_whole_folds(), len(rows.arm)
    choice = Choice(np.empty(n_rows), np.empty(n_rows, np.int8))
    where = "a refit on nearly all the rows"
    tasks: list[Task] = [(_refit, [learner, rows, fold.train, where, True]) for fold in folds]
    for found, fold in zip(run(tasks), folds, strict=True):
        choice.benefit[fold.test], choice.best[fold.test] = found.benefit, found.best
    return choice


def _gather(
    fit: EffectFit,
    results: Iterator[Choice | str],
    trains: list[Bools],
    plan: RefitPlan,
    sample: Sample,
) -> EffectFit:
    weights, counted, n_stages = sample.weights, sample.weights > 0, len(plan.sizes)
    shape = len(plan.chains) * n_stages, len(weights)
    origin = float(np.median(fit.choice.benefit[counted][:1001]))
    predictions = np.empty(shape, np.float32)
    best = np.zeros(shape, np.int8)
    means = np.zeros(shape[0])
    fitted = _Ranking((fit.choice.benefit - origin).astype(np.float32), weights)
    first_stage, half_split, shifts, notes = 0, None, [], []
    for k, (found, train) in enumerate(zip(results, trains, strict=True)):
        if isinstance(found, str):
            first_stage = max(first_stage, k % n_stages + 1) if k < shape[0] else first_stage
            notes = [f"The smallest refits were left out, because {found}"]
            continue
        if train is plan.half:
            half_split = HalfSplit(found, ~train)
        if k >= shape[0]:
            continue
        np.subtract(found.benefit, origin, out=predictions[k], casting="same_kind")
        best[k], means[k] = found.best, found.benefit @ weights / weights.sum() - origin
        if k % n_stages == n_stages - 1:
            # The fitted model's ranking shows what the split alone does to a share.
            refitted = _Ranking(predictions[k], weights)
            shifts.append(refitted.held_out_shares(train) - fitted.held_out_shares(train))
        predictions[k] += HELD_OUT_OR_NAN.take((train | ~counted).view(np.uint8))

    chain, stage = np.divmod(np.arange(shape[0]), n_stages)
    if first_stage:
        kept = stage >= first_stage
        predictions = predictions[kept]
        best = best[kept]
        means = means[kept]
        chain = chain[kept]
        stage = stage[kept] - first_stage
    never = counted & np.logical_and.reduce([trains[first_stage] for trains in plan.chains])
    if never.any():  # rows that no refit holds out are judged by one that knows nothing
        predictions = np.vstack([predictions, np.where(never, 0, np.nan).astype(np.float32)])
        best = np.vstack([best, 0 * best[0]])
        means, chain, stage = (np.append(values, 0) for values in (means, chain, stage))
    new_shares = np.maximum.accumulate(SHARE_GRID + np.mean(shifts, axis=0)).clip(0, 1)
    new_shares[[0, -1]] = 0, 1
    shares, sizes = np.array([SHARE_GRID, new_shares]), plan.sizes[first_stage:]
    chains = Chains(predictions, best, origin, means, stage, chain, sizes, shares)
    return replace(fit, chains=chains, half_split=half_split, notes=notes)


class _Ranking:
    """Rows from the highest prediction down, with ties as one step."""

    def __init__(self, predictions: Floats, weights: Floats) -> None:
        stride = min(MAX_STRIDE, len(predictions) // ROWS_FOR_SHARES + 1)
        self.order = stride * np.argsort(-predictions[::stride])
        ordered = predictions[self.order]
        self.ends = np.flatnonzero(np.append(ordered[1:] != ordered[:-1], True))
        self.weights = weights[self.order]
        self.everyone = self.weights.cumsum()[self.ends]

    def held_out_shares(self, train: Bools) -> Floats:
        """Return the share of held-out rows that comes with each share of training rows."""
        seen = (self.weights * train[self.order]).cumsum()[self.ends]
        unseen = self.everyone - seen
        if not min(seen[-1], unseen[-1]) > 1e-9:
            return SHARE_GRID
        return np.interp(SHARE_GRID * seen[-1], np.r_[0, seen], np.r_[0, unseen]) / unseen[-1]
