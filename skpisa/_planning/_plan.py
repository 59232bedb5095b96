"""Run the user's estimator on simulated studies of each size, and count what it shows."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from .._analysis._fitted_state import analysis_of
from .._dose_estimator import PostHocDoseInference
from .._estimator import PostHocSubgroupInference
from .._fitting._learning._copies import earlier_steps, last_step, transformed, unfitted_copy
from .._fitting._learning._roles import choose_learners
from .._fitting._parallel import Task, run_tasks
from .._inference._request import read_cuts
from .._inputs._arguments import is_count
from .._inputs._column_roles import ColumnRoles
from .._inputs._dose import NOT_FOR_A_DOSE
from .._inputs._margin import read_margin
from .._inputs._settings import Settings, draw_seed
from .._inputs._study import read_study
from .._inputs._tables import as_table
from .._questions._summary._findings import subgroup_findings
from .._types import Table
from .._warnings import Diagnostic, silenced, warn
from ..results import StudyPlan
from ..results._study_plan import DECISIONS, SHARES, Simulations
from ._world import World, lead_attained

MIN_SIZE, MAX_SIZE = 20, 10_000_000
MAX_STUDIES = 1_000_000  # of all sizes together; so many would already take days

Run = dict[str, float]  # what one study showed, by the names in `SHARES`
# A study on which the estimator failed shows nothing, and has no interval.
FAILED: Run = {
    **dict.fromkeys(SHARES, 0.0),
    **dict.fromkeys(["lead_attained", "optimistic", "naive_optimistic"], np.nan),
    "undecided": 1.0,
}


def plan_study(
    estimator: BaseEstimator,
    X: Table,
    control: ArrayLike,
    treated: ArrayLike,
    sizes: ArrayLike,
    *,
    outcome: str = "numeric",
    noise: float = 1.0,
    dropout: float = 0.0,
    threshold: float | str | None = None,
    quantile: float | None = None,
    margin: float | None = None,
    n_simulations: int = 200,
    n_jobs: int | None = None,
    random_state: int | np.random.RandomState | np.random.Generator | None = None,
    verbose: int = 0,
) -> StudyPlan:
    """Find out, before a study starts, how large it must be to find a subgroup.

    Each simulated study draws people from X, randomises them, gives them outcomes with the
    means that you expect, and runs your own estimator. The truth is known there, so this also
    checks the 95% interval on your covariates and your learner.

    Parameters
    ----------
    estimator : PostHocSubgroupInference
        As it will be used; or a Pipeline that ends in one. Its `propensity` is the allocation,
        which is otherwise equal. It is not changed.
    X : data frame, array, list or sparse matrix of shape (n_samples, n_columns)
        People like those to be enrolled. They are drawn with replacement, and the true effect
        of a subgroup is taken among them. Give several times the largest size if you can, since
        a flexible learner can learn people who recur by heart.
    control, treated : float or array-like of shape (n_samples,)
        Each row's mean outcome, chance or hazard under each arm. For several treated arms,
        `treated` has a column or a key for each. They go by name if the estimator's
        `propensity` or `cost` names those arms, and otherwise in the arms' sorted order.
    sizes : int or array-like of int
        The people in each study, in all arms together: from 20 to 10,000,000.
    outcome : {"numeric", "binary", "survival"}, default="numeric"
        "survival" draws exponential times, and needs the estimator's `horizon`.
    noise : float, default=1.0
        The standard deviation of a numeric outcome round its mean.
    dropout : float, default=0.0
        The share of the outcomes that go missing at random; for "survival", the share who would
        be lost to follow-up by the horizon.
    threshold, quantile : float, default=None
        The subgroup, as in `PostHocSubgroupInference.confidence_interval`.
    margin : float, default=None
        The difference that the effect must beat, as in `PostHocSubgroupInference.summary`.
    n_simulations : int, default=200
        The studies of each size, and at most 1,000,000 in all.
    n_jobs : int, default=None
        joblib workers. Results do not depend on it.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the studies and the estimator.
    verbose : int, default=0
        If positive, show the progress.

    Returns
    -------
    plan : StudyPlan
        For each size, how often a benefit and a difference are shown, how good the subgroup is,
        how often the limits are optimistic, and how often the study comes to each decision.

    Warns
    -----
    SubgroupWarning
        If the estimator failed on some studies.

    See Also
    --------
    PostHocSubgroupInference.follow_up_size : The size of a trial that is to confirm a subgroup.

    Examples
    --------
    >>> import numpy as np
    >>> from skpisa import PostHocSubgroupInference, plan_study
    >>> X = np.random.default_rng(0).normal(size=(5000, 3))
    >>> model = PostHocSubgroupInference("linear", propensity=0.5, refit_cv=4)
    >>> plan = plan_study(model, X, 0, X[:, 0], [400], n_simulations=10, random_state=0)
    >>> plan.to_dict()["benefit_shown"]
    [1.0]
    """
    if not isinstance(model := last_step(estimator), PostHocSubgroupInference):
        advice = "Pass a learner, or a search, as its first argument."
        if isinstance(model, PostHocDoseInference):
            advice = NOT_FOR_A_DOSE
        raise TypeError(
            "estimator must be a PostHocSubgroupInference, or a Pipeline ending in one; got "
            f"{type(model).__name__}. {advice}"
        )
    settings = Settings.of(model)
    replace(settings, n_jobs=n_jobs, random_state=random_state, verbose=verbose).check()
    if not read_cuts(threshold, quantile, settings.threshold).is_scalar:
        raise ValueError("plan_study takes one threshold or quantile. Pass a single number.")
    counts = _read_sizes(sizes, n_simulations)
    world = World.read(as_table(X), control, treated, outcome, noise, dropout, settings)
    margin = read_margin(margin, "difference", world.possible_effects)
    question = {"threshold": threshold, "quantile": quantile, "margin": margin}
    planned = _Planned(_for_simulated_studies(estimator, world), world, question)
    planned.check(max(counts))

    seed = draw_seed(random_state)
    tasks: list[Task] = [
        (_run, [planned, size, (seed, size, k)])
        for size in counts
        for k in range(n_simulations)
    ]
    runs = [*run_tasks(tasks, n_jobs, progress="Simulated studies" if verbose else None)]
    failures = Counter(run for run in runs if isinstance(run, str))
    if failures:
        warn([Diagnostic("failed_runs", _on_failures(failures, len(runs)))])
    return StudyPlan(_summed_up(counts, runs, failures, margin))


@dataclass(frozen=True)
class _Planned:
    """The analysis that is planned, and the world in which it is tried."""

    estimator: BaseEstimator
    world: World
    question: dict[str, Any]  # the threshold, the quantile and the margin

    def check(self, size: int) -> None:
        """Refuse settings and learners that no simulated study could suit."""
        if isinstance(self.estimator, Pipeline):  # its columns are known only once it is fitted
            return
        settings, rng = Settings.of(self.estimator), np.random.default_rng(0)
        X, given = self.world.draw(max(size, 500), rng)
        columns = ColumnRoles.find(X, settings)
        choose_learners(
            settings, read_study(X, given, columns, settings), columns.effect_features, rng
        )

    def run(self, size: int, rng: np.random.Generator) -> Run:
        """Analyse one study, and return what `SHARES` names. NaN stands for no interval."""
        estimator, world = unfitted_copy(self.estimator), self.world
        model = last_step(estimator).set_params(random_state=int(rng.integers(2**30)))
        X, given = world.draw(size, rng)
        people = world.X
        for steps in earlier_steps(estimator):
            X, people = steps.fit_transform(X, given.y), transformed(steps, people)
        model.fit(X, given.y, given.treatment, event=given.event)

        analysis = analysis_of(model)
        (section,) = subgroup_findings(analysis, analysis.request(**self.question)).sections
        members = model.predict_subgroup(people, threshold=section.threshold)
        best = model.predict_benefits(people).argmax(axis=1)
        benefits = world.benefits[best, np.arange(len(best))]
        truth = benefits[members].mean() if members.any() else np.nan
        sign = -1 if Settings.of(model).direction is False else 1

        def is_optimistic(low: float, high: float) -> float:
            claimed = min(sign * low, sign * high)
            return np.nan if np.isnan(claimed + truth) else claimed > truth

        subgroup, conclusions = section.effects["subgroup"], section.conclusions
        naive = model.confidence_interval(method="naive", **self.question)
        return {
            "benefit_shown": conclusions.effects["subgroup"].sign > 0,
            "difference_shown": conclusions.differs,
            "lead_attained": lead_attained(members, benefits, world.benefits.max(axis=0)),
            "optimistic": is_optimistic(subgroup["low"], subgroup["high"]),
            "naive_optimistic": is_optimistic(*naive),
            **{decision: conclusions.decision == decision for decision in DECISIONS},
        }


def _run(planned: _Planned, size: int, seed: tuple[int, int, int]) -> Run | str:
    """Run one study quietly, and return its error if it fails."""
    with silenced():
        try:
            return planned.run(size, np.random.default_rng(seed))
        except MemoryError:
            raise
        except Exception as error:
            return f"{type(error).__name__}: {error}".splitlines()[0]


def _read_sizes(sizes: ArrayLike, n_simulations: int) -> list[int]:
    if not is_count(n_simulations) or n_simulations < 1:
        raise ValueError(
            f"n_simulations must be a positive integer, such as 200; got {n_simulations!r}."
        )
    counts = np.atleast_1d(sizes)
    is_flat = counts.dtype.kind in "iuf" and counts.ndim == 1 and counts.size
    if (
        not is_flat
        or not np.all(np.isfinite(counts))
        or np.any((counts < MIN_SIZE) | (counts > MAX_SIZE) | (counts % 1 != 0))
    ):
        raise ValueError(
            f"sizes must be whole numbers of people, from {MIN_SIZE} to the limit of "
            f"{MAX_SIZE:,}, such as [400, 800]; got {sizes!r:.80}."
        )
    if int(n_simulations) * counts.size > MAX_STUDIES:
        raise ValueError(
            f"n_simulations={n_simulations:,} for each of {counts.size:,} sizes is over the "
            f"limit of {MAX_STUDIES:,} studies in all. With 1,000, a share is already known to "
            "3 points."
        )
    return [*map(int, counts)]


def _for_simulated_studies(estimator: BaseEstimator, world: World) -> BaseEstimator:
    """Copy the estimator, with the settings that say how real data are coded taken off."""
    estimator = unfitted_copy(estimator)
    model = last_step(estimator)
    model.set_params(
        treatment_column=None,
        control=world.arms.labels[0],
        censored=None,
        event_of_interest=None,
        n_jobs=1,
        verbose=0,
    )
    if world.dropout and world.outcome != "survival":
        model.set_params(missing_outcomes="at_random")
    return estimator


def _on_failures(failures: Counter[str], n_runs: int) -> str:
    return (
        f"The estimator failed on {failures.total()} of {n_runs} simulated studies, which "
        f"count as showing nothing. The commonest error was {failures.most_common(1)[0][0]}"
    )


def _summed_up(
    sizes: list[int], runs: list[Run | str], failures: Counter[str], margin: float | None
) -> Simulations:
    """Average each size's runs, leaving out any NaN. A run that failed holds its error."""
    shown = [FAILED if isinstance(run, str) else run for run in runs]
    table = np.array([[run[name] for name in SHARES] for run in shown], float)
    table = table.reshape(len(sizes), -1, len(SHARES))
    n_failed = np.reshape([isinstance(run, str) for run in runs], table.shape[:2]).sum(axis=1)
    counts = np.sum(~np.isnan(table), axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        means = np.nansum(table, axis=1) / counts
        errors = np.sqrt(np.nansum((table - means[:, None]) ** 2, axis=1)) / counts
    # A share that happens to be 0 or 1 is not known exactly.
    errors = np.where(np.isin(means, (0, 1)), 1 / (counts + 1), errors)
    return Simulations(
        size=np.array(sizes),
        shares=dict(zip(SHARES, means.T, strict=True)),
        simulation_errors=dict(zip(SHARES, errors.T, strict=True)),
        n_simulations=table.shape[1],
        n_failed=n_failed,
        n_withheld=table.shape[1] - n_failed - counts[:, SHARES.index("optimistic")],
        failures=[*failures][:3],
        margin=margin,
    )
