"""The third step: fit the effect model on all rows, and refit it along the chains.

The fit on all rows defines the subgroup. A *refit* is a copy of the learner that is trained on
a part of the rows, as `_refit_plan` lays out. The inference uses its predictions for the other,
held-out rows to measure the selection bias. The scores are not fitted again.

The default learner makes all its fits in one batch, and any other is fitted one task at a time.
If the learner seems to get worse with more rows, further refits on nearly all of them follow.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice

import numpy as np

from .._evidence._evidence import SHARE_GRID, Chains, Choice, HalfSplit, LargestRefits
from .._evidence._sample import Sample
from .._inputs._settings import ON_BENEFITS
from .._inputs._tables import take_rows
from .._types import Bools, Floats, Learner
from .._warnings import Diagnostic
from ._defaults._averaged_effect import CrossFittedRisk, cross_fit_risk
from ._effect_model import EffectLearner, EffectModel, hint_for
from ._folds import Fold
from ._learning._calls import error_context
from ._learning._copies import unfitted_copy
from ._learning._roles import Learners
from ._parallel import Runner, Task, with_progress
from ._refit_plan import RefitPlan
from ._rows import TrainingRows
from ._worsening import Errors

# A budget for several arms needs each refit's prediction for every arm. Over the first number
# of them, they are kept in half precision; over the second (4 GiB), not at all.
MAX_SINGLE_CELLS, MAX_HALF_CELLS = 2**26, 2**31
ROWS_FOR_SPENDS = 50_000  # from which a part of a table measures how a spend shifts
ROWS_FOR_SHARES, MAX_STRIDE = 10_000, 7  # a part of a large table measures shares well enough
HELD_OUT_OR_NAN = np.array([0, np.nan], np.float32)  # a look-up beats a masked write


@dataclass(frozen=True)
class EffectFit:
    """The fitted effect model, with its choices and those of its refits."""

    model: EffectModel | None
    choice: Choice
    chains: Chains | None = None
    half_split: HalfSplit | None = None
    diagnostics: list[Diagnostic] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def fits_in_batches(learner: Learner) -> bool:
    """Tell if a learner can make all its refits at once, as `AveragedEffect` does."""
    return hasattr(type(learner), "_fit_with_refits")


def fit_effect(
    learners: Learners,
    sample: Sample,
    has_risk: bool,
    plan: RefitPlan | None,
    run: Runner,
    verbose: bool,
) -> EffectFit:
    """Fit the effect model and its refits. An outcome that `has_risk` is a chance or a time."""
    learner, rows = _prepare(learners, sample)
    fit_all: Callable[[list[Bools]], tuple[EffectModel, Iterator[Floats | str]]]
    if fits_in_batches(learner.learner) and learner.strategy in ON_BENEFITS:
        risk = (
            cross_fit_risk(rows.X, sample.outcomes, sample.weights, rows.clusters)
            if has_risk
            else None
        )
        fit_all = partial(_in_one_batch, learner, rows, risk, verbose)
        fit_near_whole = partial(_near_whole_in_one_batch, learner, rows, risk)
    else:
        fit_all = partial(_one_by_one, learner, rows, plan, run)
        fit_near_whole = partial(_near_whole_one_by_one, learner, rows, run)
    trains = [train for chain in plan.chains for train in chain] if plan else []
    if plan and all(train is not plan.half for train in trains):
        trains.append(plan.half)
    model, results = fit_all(trains)
    benefits = next(results)
    assert not isinstance(benefits, str)
    fit = EffectFit(model, Choice.with_all_arms(benefits))
    if plan is None:
        return fit
    fit = _gather(fit, results, trains, plan, sample)
    assert fit.chains is not None
    errors = Errors(fit.chains, sample)
    if not errors.may_rise():
        return fit
    folds, benefits = plan.near_whole_folds(), np.empty(benefits.shape)
    for fold, held_out in zip(folds, fit_near_whole(folds), strict=True):
        benefits[:, fold.test] = held_out
    near_whole = Choice.with_all_arms(benefits)
    if diagnostics := errors.diagnostics(near_whole):
        return replace(
            fit, chains=replace(fit.chains, near_whole=near_whole), diagnostics=diagnostics
        )
    return fit


def _prepare(learners: Learners, sample: Sample) -> tuple[EffectLearner, TrainingRows]:
    """Return the learner, and the rows with the target and the weights that it is to get."""
    assert learners.effect is not None
    own_costs = sample.costs if sample.costs.shape[1] > 1 else np.zeros_like(sample.costs)
    costs, rows = (sample.costs - own_costs)[:, 0], learners.effect.rows
    if sample.population != "all":
        weights = sample.weights * sample.learner_tilt
        rows = replace(rows, weights=weights / weights.mean())
    if learners.strategy == "r":
        targets, weights = sample.r_learner_rows()
        rows = replace(rows, target=targets + own_costs, weights=weights)
    elif learners.strategy == "dr":
        rows = replace(rows, target=sample.pseudo_outcomes + own_costs)
    elif learners.events:
        rows = replace(rows, target=sample.outcomes)
    strategy = learners.strategy
    hint = hint_for(strategy, is_dose=learners.dose is not None)
    learner = EffectLearner(
        learners.effect.learner, strategy, sample.sign, costs, own_costs, hint
    )
    return learner, rows


def _one_by_one(
    learner: EffectLearner,
    rows: TrainingRows,
    plan: RefitPlan | None,
    run: Runner,
    trains: list[Bools],
) -> tuple[EffectModel, Iterator[Floats | str]]:
    """Return the model on all rows, and the benefits that it and then each refit predict."""
    tasks: list[Task] = [(_fit_whole, [learner, rows])]
    largest = {id(chain[-1]): k for k, chain in enumerate(plan.chains if plan else [], 1)}
    for train in trains:
        if id(train) in largest:
            where = f"refit fold {largest[id(train)]} of {len(largest)}"
            tasks.append((_refit, [learner, rows, train, where]))
        else:
            tasks.append((_small_refit, [learner, rows, train]))
    results = iter(run(tasks) if trains else [*run(tasks)])
    model, benefits = next(results)
    return model, itertools.chain([benefits], results)


def _in_one_batch(
    learner: EffectLearner,
    rows: TrainingRows,
    risk: CrossFittedRisk | None,
    verbose: bool,
    trains: list[Bools],
) -> tuple[EffectModel, Iterator[Floats]]:
    """Return what `_one_by_one` does, for a learner that makes all its fits at once."""
    models, by_arm = [], []
    for own in map(rows.of_target, range(len(rows.target))):
        models.append(unfitted_copy(learner.learner))
        by_arm.append(
            models[-1]._fit_with_refits(
                own.X, own.target, own.weights, own.clusters, trains, risk
            )
        )
    model = EffectModel(models, 1, np.zeros_like(learner.costs))
    refitted = (
        np.array(benefits) - learner.own_costs for benefits in zip(*by_arm, strict=True)
    )
    results = itertools.chain([learner.benefits(model, rows.X)], refitted)
    return model, with_progress(
        results, 1 + len(trains), "Effect model"
    ) if verbose else results


def _near_whole_in_one_batch(
    learner: EffectLearner, rows: TrainingRows, risk: CrossFittedRisk | None, folds: list[Fold]
) -> Iterable[Floats]:
    """Return each fold's benefits, as a refit on all the other folds predicts them."""
    _, results = _in_one_batch(learner, rows, risk, False, [fold.train for fold in folds])
    return (
        benefits[:, fold.test]
        for benefits, fold in zip(islice(results, 1, None), folds, strict=True)
    )


def _near_whole_one_by_one(
    learner: EffectLearner, rows: TrainingRows, run: Runner, folds: list[Fold]
) -> Iterable[Floats]:
    """Return each fold's benefits, from a separate refit on all the other folds."""
    where = "a refit on nearly all the rows"
    return run([(_refit, [learner, rows, fold.train, where, True]) for fold in folds])


def _fit_whole(learner: EffectLearner, rows: TrainingRows) -> tuple[EffectModel, Floats]:
    with error_context("estimator", learner.learner, "the whole data", learner.hint):
        model = learner.fit(rows)
        return model, learner.benefits(model, rows.X)


def _refit(
    learner: EffectLearner,
    rows: TrainingRows,
    train: Bools,
    where: str,
    only_held_out: bool = False,
) -> Floats:
    """Fit on the `train` rows, and return the benefits of all rows or only of the others."""
    with error_context("estimator", learner.learner, where, learner.hint):
        model = learner.fit(rows.take(train))
        if only_held_out:
            return learner.benefits(model, take_rows(rows.X, np.flatnonzero(~train)), ~train)
        return learner.benefits(model, rows.X)


def _small_refit(learner: EffectLearner, rows: TrainingRows, train: Bools) -> Floats | str:
    """Refit on so few rows that the learner may fail, and in that case return its error."""
    try:
        return _refit(learner, rows, train, f"{train.sum()} rows")
    except MemoryError:
        raise
    except Exception as error:
        return str(error).splitlines()[0]


def _gather(
    fit: EffectFit,
    results: Iterator[Floats | str],
    trains: list[Bools],
    plan: RefitPlan,
    sample: Sample,
) -> EffectFit:
    """Return the fit with its `Chains`: each refit's predictions for its held-out rows.

    `results` holds each refit's benefits for all rows, or the error with which a small refit
    failed. A stage in which any refit failed is dropped, with all smaller ones.

    The largest refits also measure how a share carries over to new people. For each share x of
    a refit's training rows, take the cut that selects it, and see what share of the held-out
    rows that cut selects. The same is done with the fitted model's ranking, which shows what
    the split alone does. `Chains.shares` maps x to x plus the mean difference of the two.
    """
    weights, counted, n_stages = sample.weights, sample.weights > 0, len(plan.sizes)
    shape = len(plan.chains) * n_stages, len(weights)
    origin = float(np.median(fit.choice.benefit[counted][:1001]))
    predictions = np.empty(shape, np.float32)
    best = np.zeros(shape, np.int8)
    means, stride = np.zeros(shape[0]), max(len(weights) // ROWS_FOR_SPENDS, 1)
    by_arm, arm_origins, arm_scale = _room_for_all_arms(fit.choice, shape[0])
    of_largest, trained = [], []
    fitted = _TiedRanking((fit.choice.benefit - origin).astype(np.float32), weights)
    first_stage, half_split, shifts, notes = 0, None, [], []
    for k, (benefits, train) in enumerate(zip(results, trains, strict=True)):
        if isinstance(benefits, str):
            first_stage = max(first_stage, k % n_stages + 1) if k < shape[0] else first_stage
            notes = [f"The smallest refits were left out, because {benefits}"]
            continue
        choice = Choice.with_all_arms(benefits)
        if train is plan.half:
            half_split = HalfSplit(choice, ~train)
        if k >= shape[0]:
            continue
        np.subtract(choice.benefit, origin, out=predictions[k], casting="same_kind")
        best[k], means[k] = choice.best, choice.benefit @ weights / weights.sum() - origin
        if by_arm is not None:
            reach = np.finfo(by_arm.dtype).max
            by_arm[k] = ((benefits - arm_origins) / arm_scale).clip(-reach, reach)
        if k % n_stages == n_stages - 1:
            of_largest.append(benefits[:, ::stride].astype(np.float32))
            trained.append(train[::stride])
            # The fitted model's ranking shows what the split alone does to a share.
            refitted = _TiedRanking(predictions[k], weights)
            shifts.append(refitted.held_out_shares(train) - fitted.held_out_shares(train))
        predictions[k] += HELD_OUT_OR_NAN.take((train | ~counted).view(np.uint8))

    chain, stage = np.divmod(np.arange(shape[0]), n_stages)
    if first_stage:
        kept = stage >= first_stage
        predictions = predictions[kept]
        best, by_arm = best[kept], None if by_arm is None else by_arm[kept]
        means = means[kept]
        chain = chain[kept]
        stage = stage[kept] - first_stage
    never = counted & np.logical_and.reduce([trains[first_stage] for trains in plan.chains])
    if never.any():  # rows that no refit holds out are judged by one that knows nothing
        predictions = np.vstack([predictions, np.where(never, 0, np.nan).astype(np.float32)])
        best = np.vstack([best, np.zeros_like(best[0])])
        by_arm = None if by_arm is None else np.vstack([by_arm, np.zeros_like(by_arm[:1])])
        means, chain, stage = (np.append(values, 0) for values in (means, chain, stage))
    new_shares = np.maximum.accumulate(SHARE_GRID + np.mean(shifts, axis=0)).clip(0, 1)
    new_shares[[0, -1]] = 0, 1
    shares, sizes = np.array([SHARE_GRID, new_shares]), plan.sizes[first_stage:]
    chains = Chains(
        predictions,
        best,
        origin,
        means,
        stage,
        chain,
        sizes,
        shares,
        by_arm=by_arm,
        by_arm_origin=arm_origins,
        by_arm_scale=arm_scale,
        largest=LargestRefits(shares, np.array(of_largest), np.array(trained), stride),
    )
    return replace(fit, chains=chains, half_split=half_split, notes=notes)


def _room_for_all_arms(fitted: Choice, n_refits: int) -> tuple[Floats | None, Floats, float]:
    """Return an array for the refits' predictions for every arm, with its origins and scale.

    Rounding them does no harm to a limit, since it sees no outcome. The origins and the scale
    put the few digits of half precision where the rows differ.
    """
    if fitted.by_arm is None or (n_cells := n_refits * fitted.by_arm.size) > MAX_HALF_CELLS:
        return None, np.zeros((1, 1)), 1.0
    dtype = np.float32 if n_cells <= MAX_SINGLE_CELLS else np.float16
    origins = fitted.by_arm.mean(axis=1, keepdims=True)
    scale = float(abs(origins).max() + fitted.benefit.std()) or 1.0
    return np.zeros((n_refits, *fitted.by_arm.shape), dtype), origins, scale


class _TiedRanking:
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
