"""Record every number over the crossed designs, or compare them with an earlier record.

Record before a change that should move no result, and compare after it. Only the public
interface is used, so any release can make the record.
"""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import joblib
import numpy as np

from . import crossed, doses
from .studies import doses as dose_studies
from .studies.crossed import draw_design, draw_study

FIRST_SEED, N_DESIGNS = 60_000, 120
ROUNDING = 1e-6
FIELDS = ("estimate", "low", "high", "standard_error", "pvalue", "naive_estimate", "optimism")
POLICIES = {
    "gain over nobody": {},
    "gain over everybody": {"against": "everybody"},
    "gain over random": {"quantile": 0.6, "against": "random"},
    "budget": {"budget": 0.3},
    "band of budgets": {"budget": [0.2, 0.9], "against": "random", "simultaneous": True},
}


def results_of(seed: int) -> Iterator[tuple[str, Any]]:
    """Yield the name and the result of each question about one design."""
    design = draw_design(rng := np.random.default_rng(seed))
    study, scale = draw_study(design, rng), design["scale"]
    model, X = crossed.fit(design, study, seed), crossed.table_of(study, design)
    for method in ("debiased", "naive", "split", "perturbation"):
        yield method, model.confidence_interval(method=method, scale=scale)
        yield (
            f"{method} band",
            model.confidence_interval(
                quantile=[0.2, 0.5, 0.7], method=method, scale=scale, simultaneous=True
            ),
        )
    for method in ("debiased", "naive", "split"):
        for name, policy in POLICIES.items():
            yield f"{method} {name}", model.gain(method=method, **policy)
        yield f"{method} gain over a rule", model.gain(method=method, against=1 * (X.b > 0))
        yield f"{method} qini", model.qini(method=method)
    summary = model.summary(scale=scale)
    yield "summary", summary.effects
    yield "gains", summary.gains
    yield "heterogeneity", summary.heterogeneity
    yield "effects_by", model.effects_by(X.c > 0.6, scale=scale, subgroup=True).to_frame()
    yield "effect_modifiers", model.effect_modifiers(X).to_frame()
    yield "other_outcome", model.other_outcome(X, study.other).confidence_interval()
    new = crossed.arguments_of(draw_study(design, rng, 432), design)
    yield "evaluate", model.evaluate(**new).confidence_interval(scale=scale)
    if design["arms"] == 2 and study.event is None:
        yield "complier_effect", model.complier_effect(X, study.received, quantile=0.6)


def results_of_a_dose(seed: int) -> Iterator[tuple[str, Any]]:
    """Yield the same for one design with a dose."""
    design = dose_studies.draw_design(rng := np.random.default_rng(seed))
    study = dose_studies.draw_study(design, rng)
    model, X = doses.fit(design, study, seed), doses.table_of(study, design)
    for name, options in doses.QUESTIONS.items():
        yield f"a dose, {name}", model.confidence_interval(**options)
    yield "a dose, heterogeneity", model.heterogeneity_test()
    yield "a dose, effects_by", model.effects_by(X.c > 0.6).to_frame()


def numbers_of(seed: int) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return {
            f"{question}: {field}": np.array(getattr(result, field), float)
            for question, result in [*results_of(seed), *results_of_a_dose(seed)]
            for field in FIELDS
            if hasattr(result, field)
        }


def report_moves(record: list[dict[str, Any]], designs: list[dict[str, Any]]) -> None:
    """Print how often and how far each number moved, in standard errors unless a p-value."""
    moved, withheld = defaultdict(list), defaultdict(int)
    for before, after in zip(record, designs, strict=True):
        for name, values in before.items():
            if np.allclose(after[name], values, ROUNDING, 1e-9, equal_nan=True):
                continue
            question, field = name.split(": ")
            unit = 1 if field == "pvalue" else before.get(f"{question}: standard_error", 1)
            changes = np.ravel((after[name] - values) / np.where(unit, unit, np.nan))
            moved[name].append(max(np.nan_to_num(changes), key=abs))
            withheld[name] += np.any(np.isnan(after[name]) != np.isnan(values))
    print(f"{sum(map(len, designs)):,} results of {len(designs)} designs")
    for name, changes in moved.items():
        print(
            f"{name} moved in {len(changes)} designs, by {np.mean(changes):+.2f} on average "
            f"and {np.max(np.abs(changes)):.2f} at most; NaN came or went in {withheld[name]}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("path")
    arguments = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + N_DESIGNS)
    designs = joblib.Parallel(-1)(joblib.delayed(numbers_of)(seed) for seed in seeds)
    if arguments.action == "record":
        joblib.dump(designs, arguments.path)
        return
    report_moves(joblib.load(arguments.path), designs)


if __name__ == "__main__":
    main()
