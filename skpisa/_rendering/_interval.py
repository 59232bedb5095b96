"""Print an interval, and the test of heterogeneity."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..results import HeterogeneityTest
from ..results._interval import Caption, Context, IntervalInContext
from ..results._printing import as_text
from ._formatting import TEXT_WIDTH, format_numbers, format_pvalue, format_value, text_table
from ._names import AMONG, DOSE_WEIGHTING, Names
from ._standards import on_margin
from ._verdict import seed_note

SUBJECTS = {
    "above": "the {effect} where {rank} >= threshold",
    "below": "the {effect} where {rank} < threshold",
    "difference": "the {effect} above the threshold {versus} that below",
}
RIVALS = {
    "nobody": "treating nobody",
    "everybody": "treating everybody",
    "best arm": "the best single arm",
    "random": "targeting at random",
    "policy": "the given policy",
}
COMPLIER_ASSUMPTIONS = (
    "This assumes that assignment acts only through the treatment taken (the exclusion "
    "restriction), and that nobody does the opposite of what they are assigned (monotonicity)."
)
CAUTIOUS_COMPARISON = (
    "The lower limit is cautious: it rests on refits with fewer rows, which lose to a good "
    "rival more often than the fitted model does. It holds only if the rival was fixed without "
    "these rows' outcomes."
)
MAX_PRINTED_ROWS = 20


@as_text.register
def _test_as_text(test: HeterogeneityTest) -> str:
    return (
        f"HeterogeneityTest(statistic={test.statistic!r}, "
        f"pvalue={test.pvalue!r}){AMONG[test.population]}"
    )


def method_name(result: IntervalInContext) -> str:
    """Return the method's name, which for a plain interval on new rows is "confirmatory"."""
    method = result.interval.method
    return (
        "confirmatory"
        if (method, result.context.correction) == ("naive", "unneeded")
        else method
    )


def caption_of(result: IntervalInContext) -> Caption:
    """Return what an interval is for, in words."""
    context, measure = result.context, result.context.measure
    if measure is None:
        return context.caption or Caption()
    if context.question == "compliers":
        measure = replace(measure, has_cost=False)
    kind, names = "simultaneous band" if context.simultaneous else "interval", Names(measure)
    about = str(names)
    if context.question in ("gain", "qini"):
        change = "fall" if measure.direction is False else "rise"
        about = f"A {change} in the mean outcome, for each {names.row} in {names.people}"
        if measure.has_cost:
            about += ", net of cost"
    return Caption(
        f"{kind} for {_subject(context)}", about, measure.ranked_by, (*_notes(result),)
    )


def _subject(context: Context) -> str:
    assert context.measure is not None
    measure = context.measure
    if context.question == "qini":
        return "the Qini area: the mean gain over random targeting, across all shares"
    effect = measure.scale.replace("_", " ") if measure.is_ratio else "effect"
    if context.question == "compliers":
        effect = "complier effect"
    if context.question == "gain":
        relation = ">=" if context.side == "above" else "<"
        policy = f"treating where {measure.ranked_by} {relation} threshold"
        if context.budgets is not None or context.has_given_arms:
            policy = (
                "the arms that a policy gave" if context.has_given_arms else "spending a budget"
            )
        if context.against_arm:
            arm = measure.arm_name(context.against_arm)
            return f"the gain from {policy}, against {arm} for everybody"
        return f"the gain from {policy}, against {RIVALS[context.against]}"
    versus = "over" if measure.is_ratio else "minus"
    return SUBJECTS[context.side].format(effect=effect, rank=measure.ranked_by, versus=versus)


def _notes(result: IntervalInContext) -> Iterator[str]:
    context = result.context
    if context.measure and context.measure.is_dose:
        yield DOSE_WEIGHTING
    if (measure := context.measure) and measure.margin is not None:
        if context.side == "difference":
            yield f"The p-value is against a margin of {format_value(measure.margin, 6)}."
        else:
            yield " ".join([*on_margin(Names(measure)), "The p-value is against the margin."])
    if context.against == "policy" and context.correction == "corrected":
        yield CAUTIOUS_COMPARISON
    if (uptake := context.uptake) is None:
        return
    thresholds = np.ravel(result.interval.threshold)
    rows = zip(thresholds, uptake.treated, uptake.control, uptake.low, uptake.high, strict=True)
    for threshold, treated, control, low, high in [*rows][:MAX_PRINTED_ROWS]:
        if np.isnan(low):
            continue
        start = (
            f"Uptake at threshold {format_value(threshold)}"
            if len(thresholds) > 1
            else "Uptake"
        )
        if uptake.is_amount:
            text = (
                f"{start}: people take {treated:.3g} on average if assigned the treatment, "
                f"and {control:.3g} if not. So assignment adds {treated - control:.3g} "
                f"({low:.3g} to {high:.3g})."
            )
        else:
            text = (
                f"{start}: {np.clip(treated, 0, 1):.1%} take the treatment if assigned it, "
                f"and {np.clip(control, 0, 1):.1%} if not. So {treated - control:.1%} are "
                f"compliers ({low:.1%} to {high:.1%})."
            )
        yield (
            f"{text} That may be nobody, so the interval is unbounded."
            if low <= 0 <= high
            else text
        )
    if uptake.is_amount:
        yield "The effect is for each unit taken, averaged over the units that assignment adds."
    has_cost = context.measure and context.measure.has_cost
    yield f"{COMPLIER_ASSUMPTIONS} It ignores cost." if has_cost else COMPLIER_ASSUMPTIONS


@as_text.register
def _interval_as_text(result: IntervalInContext) -> str:
    interval, caption, n_rows = (
        result.interval,
        caption_of(result),
        np.size(result.interval.low),
    )
    shown = np.unique(np.linspace(0, n_rows - 1, MAX_PRINTED_ROWS).astype(int))
    heading = f"{100 * interval.confidence_level:g}% {method_name(result)} {caption.subject}"
    lines = [
        textwrap.fill(heading, TEXT_WIDTH),
        caption.measure,
        text_table(_cells(result, shown)),
    ]
    if len(shown) < n_rows:
        lines.append(f"({len(shown)} of {n_rows} thresholds; to_frame() has all)")
    notes, measure = [*caption.notes], result.context.measure
    if result.context.hangs_on_seed:
        notes.append(seed_note(measure.margin if measure else None))
    return "\n".join(
        filter(None, [*lines, *(textwrap.fill(note, TEXT_WIDTH) for note in notes)])
    )


def _cells(result: IntervalInContext, shown: np.ndarray) -> dict[str, list[str]]:
    interval, context = result.interval, result.context

    def column(name: str) -> np.ndarray:
        return np.ravel(getattr(interval, name))[shown]

    cells = {}
    for name, money in {"budget": context.budgets, "spend": context.spends}.items():
        if money is not None:
            cells[name] = [*map(format_value, money[shown])]
    if context.budgets is None and context.question != "qini" and not context.has_given_arms:
        cells["threshold"] = [*map(format_value, column("threshold"))]
    if context.question != "qini":
        cells["n_subgroup"] = [*map(str, column("n_subgroup"))]
    for name in ("estimate", "low", "high", "naive_estimate"):
        if name != "naive_estimate" or method_name(result) != "confirmatory":
            cells[name] = format_numbers(
                column(name), interval.standard_error, interval.scale != "difference"
            )
    return cells | {"pvalue": [*map(format_pvalue, column("pvalue"))]}
