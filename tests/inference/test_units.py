"""Every result follows the outcome's unit, however extreme, and no noise is no obstacle."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skpisa import AveragedEffect, SubgroupPolicy, SubgroupRule

from ..helpers import ignore_warnings, model, people

pytestmark = ignore_warnings
RNG, X, _ = people(900)
NOISE, TOOK = RNG.normal(size=900), RNG.random(900) < 0.8


def answers(learner, n_arms, kind, unit):
    """Return every question's figures, in units of `unit`."""
    arm, event = np.arange(900) % n_arms, None
    y = 4 + (arm == 1) * (0.3 + X.a) + (arm == 2) * X.b + 0.5 * X.c + NOISE
    settings = {"cost": 0.1 * unit, "refit_cv": 4}
    if kind == "missing":
        y, settings["missing_outcomes"] = y.where(TOOK), "at_random"
    if kind == "timed":
        y, event, settings["horizon"] = np.exp(y / 3), TOOK, 5 * unit
    fitted = model(learner, **settings).fit(X, y * unit, arm, event=event)
    price = 1 + X.b**2
    intervals = [
        fitted.confidence_interval(threshold=0.2 * unit),
        fitted.confidence_interval(quantile=0.5, method="perturbation"),
        fitted.gain(budget=0.3, price=price),
        fitted.gain(quantile=0.5, against="random"),
        fitted.qini(),
        fitted.other_outcome(X, NOISE * unit, greater_is_better=True).confidence_interval(
            threshold="mean"
        ),
    ]
    if n_arms == 2 and kind == "numeric":
        intervals.append(fitted.complier_effect(X, arm * TOOK, threshold="mean"))
    summary = fitted.summary(X, margin=0.2 * unit)
    policy = SubgroupPolicy.from_estimator(fitted, budget=0.3, price=price, random_state=0)
    return np.hstack(
        [
            *(np.array([one.estimate, *one]) / unit for one in intervals),
            fitted.effects_by(X.c > 0).to_frame()[["low", "shrunk"]].to_numpy().ravel() / unit,
            [*fitted.confidence_interval(threshold="mean", scale="ratio")],
            fitted.heterogeneity_test().pvalue,
            fitted.effect_modifiers(X).to_frame().pvalue,
            fitted.follow_up_size(threshold="mean").assured,
            summary.effects.pvalue,
            [summary.robustness or 0, (summary.tipping_point or 0) / unit],
            policy.predict(X, price).mean(),
        ]
    )


@pytest.mark.parametrize(
    "study",
    [
        (None, 2, "numeric"),
        ("linear", 3, "missing"),
        (None, 2, "timed"),
        (SubgroupRule(), 2, "numeric"),
    ],
)
def test_results_follow_the_unit(study):
    expected = answers(*study, 1.0)
    for unit in (1e-15, 1e15):
        assert_allclose(answers(*study, unit), expected, rtol=0.01, atol=1e-3)


@pytest.mark.parametrize("unit", [1e-46, 1e50])
def test_a_unit_beyond_single_precision_is_refused(unit):
    with pytest.raises(ValueError, match="another unit"):
        model().fit(X, NOISE * unit, TOOK)


@pytest.mark.parametrize("shape", ["6 labels", "40 labels", "line", "step"])
def test_the_default_learner_learns_a_target_with_no_noise(shape):
    rng, table, _ = people(3000)
    y = {"line": table.a - table.b, "step": 1.0 * (table.a > 0)}.get(shape)
    if y is None:
        level = rng.integers(int(shape.split()[0]), size=3000)
        table, y = table[[]].assign(kind=[f"k{k}" for k in level]), rng.normal(size=40)[level]
    assert AveragedEffect().fit(table, y).score(table, y) > 0.9
