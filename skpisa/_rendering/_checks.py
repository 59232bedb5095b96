"""Say what was read, and what the result rests on."""

from __future__ import annotations

from collections.abc import Iterator
from math import isinf, nan

from ..results._findings import Checks, DoseRange, Findings, PropensityRange, Section
from ..results._measure import Measure
from ._document import Block
from ._formatting import NONE, capitalised, format_numbers, format_value
from ._names import DOSE_WEIGHTING, Names
from ._privacy import FEW_PEOPLE

MAX_LISTED = 8
COUNTS = {
    "n": "{rows}",
    "n_clusters": "Clusters",
    "missing": "Missing",
    "events": "Events",
    "competing": "Competing",
    "censored": "Censored",
}
WHOM = {"subgroup": "the subgroup", "rest": "the rest", "everyone": "everyone"}
OUTCOME_COUNTS = ("events", "competing", "censored")


def place(findings: Findings, section: Section) -> str:
    """Return the words that tell one threshold's paragraph from the others'."""
    if len(findings.sections) == 1:
        return ""
    if section.budget_use:
        return f"Budget {format_value(section.budget_use.budget)}. "
    return f"Threshold {format_value(section.threshold)}. "


def warnings_to_print(findings: Findings) -> list[str]:
    """Return the warnings, without that of an empty side, which the verdict has given."""
    return [
        text
        for text in findings.warnings
        if not (findings.has_empty_side and text.endswith("[too_small]"))
    ]


def mean_name(measure: Measure) -> str:
    """Return what an arm's mean is, as the header of a column."""
    return {
        "numeric": "Mean",
        "binary": "Proportion",
        "restricted_mean": "Mean time without event",
        "probability": "Proportion without event",
        "risk": "Risk",
        "time_lost": "Mean time lost",
    }[measure.outcome]


def study_table(findings: Findings, names: Names) -> Block:
    """Return each arm's counts and unadjusted mean, without the outcomes of a few people."""
    rows, arms = [*findings.study.values()], ["Everyone"]
    if not findings.measure.is_dose:
        arms = [*map(names.arm, range(len(rows)))]
        if arms[0].lower() != "control":
            arms[0] += " (control)"
    are_few = [row["n"] - row["missing"] < FEW_PEOPLE for row in rows]
    table = {"": arms}
    for name, header in COUNTS.items():
        if name == "missing" or any(row.get(name) for row in rows):
            table[header.format(rows=capitalised(names.rows))] = [
                NONE if is_few and name in OUTCOME_COUNTS else str(row[name])
                for row, is_few in zip(rows, are_few, strict=True)
            ]
    means = [nan if is_few else row["mean"] for row, is_few in zip(rows, are_few, strict=True)]
    errors = findings.sections[0].difference_errors
    return table | {mean_name(findings.measure): format_numbers(means, errors)}


def on_readings(readings: dict[str, str]) -> Iterator[str]:
    """Say how each label of the event was read."""
    parts = []
    for meaning in sorted(
        set(readings.values()), key=lambda meaning: (meaning != "censored", len(meaning))
    ):
        labels = [repr(label) for label, read in readings.items() if read == meaning]
        others = " and others" if len(labels) > MAX_LISTED else ""
        parts.append(f"{', '.join(labels[:MAX_LISTED])}{others} as {meaning}")
    if parts:
        yield f"The event's labels were read thus: {'; '.join(parts)}."


def on_study(findings: Findings, names: Names) -> Iterator[Block]:
    """Yield the table of the arms, and how the outcome and the columns were read."""
    yield study_table(findings, names)
    seen = "These are as observed"
    if findings.measure.has_weights:
        seen += ", but the last column uses the sample weights"
    sentences = [f"{seen}. {capitalised(names.better)} is taken as better."]
    if isinstance(doses := findings.overlap, DoseRange):
        lowest, highest, mean, spread = (
            format_value(value, 3)
            for value in (doses.lowest, doses.highest, doses.mean, doses.standard_deviation)
        )
        name = "".join(f" ({name})" for name in findings.measure.treatment_names)
        sentences.append(
            f"The dose{name} runs from {lowest} to {highest}, with a mean of {mean} and a "
            f"standard deviation of {spread}."
        )
    if findings.measure.is_survival:
        sentences.append("Events and censoring are counted up to the horizon.")
    sentences += on_readings(findings.readings)
    if converted := [f"{name} as {kind}" for name, kind in findings.checks.converted.items()]:
        more = (
            f", and {len(converted) - MAX_LISTED} more" if len(converted) > MAX_LISTED else ""
        )
        sentences.append(f"Columns were read thus: {', '.join(converted[:MAX_LISTED])}{more}.")
    yield " ".join(sentences)


def on_checks(findings: Findings, names: Names | None = None) -> Iterator[str]:
    """Yield the overlap, the balance, and how far each untestable assumption may fail."""
    overlap = findings.overlap
    yield _on_doses(overlap) if isinstance(overlap, DoseRange) else _on_overlap(overlap)
    yield from _on_balance(findings.checks, names or Names(findings.measure))
    for section in findings.sections:
        for sentences in (
            _on_robustness(section.shown, findings.measure),
            _on_missing_outcomes(section.shown, findings.measure),
        ):
            if text := " ".join(sentences):
                yield place(findings, section) + text


def _on_doses(doses: DoseRange) -> str:
    within = f" within the {doses.n_strata:,} strata" if doses.n_strata else ""
    # Cross-fitted predictions can be a little worse than the mean.
    share = format_value(100 * min(doses.unexplained_share, 1), 2)
    return (
        f"Overlap: the covariates leave {share}% of the dose's variance{within}, and the "
        f"slopes rest on that part. {DOSE_WEIGHTING} Where the dose was randomised alike for "
        "all, they count alike."
    )


def _on_overlap(overlap: PropensityRange) -> str:
    lowest, highest = f"{overlap.lowest:.1%}", f"{overlap.highest:.1%}"
    extent = f"{lowest} for everyone" if lowest == highest else f"{lowest} to {highest}"
    if overlap.is_by_stratum:
        return (
            f"Overlap: in the {overlap.n_strata - overlap.n_incomplete:,} strata that hold "
            f"every arm, a treated arm's share is {extent}. Unless the arms were randomised "
            "within the strata, any confounder that differs within them biases the results."
        )
    if overlap.known:
        return f"Overlap: the known chance of a treated arm is {extent}."
    return (
        f"Overlap: the estimated chance of a treated arm is {extent}; {overlap.n_clipped} "
        "values were clipped."
    )


def _on_balance(checks: Checks, names: Names) -> Iterator[str]:
    def largest(kind: str) -> tuple[float, str]:
        return max(
            (abs(row[kind]), names.column(str(name))) for name, row in checks.balance.items()
        )

    if checks.balance:
        seen, weighted = (
            "{:.2f} ({})".format(*largest(kind)) for kind in ("as_seen", "weighted")
        )
        start = (
            f"Balance, in {checks.n_sampled:,} rows drawn at random"
            if checks.n_sampled
            else "Balance"
        )
        yield (
            f"{start}: the largest standardised difference between the arms is {seen} "
            f"unadjusted, and {weighted} once weighted. Balancing any one column exactly would "
            f"move the overall effect by at most {largest('bias')[0]:.2f} standard errors."
        )
    yield from checks.notes


def _on_robustness(section: Section, measure: Measure) -> Iterator[str]:
    """Yield how strong a hidden confounder must be to undo each claim."""
    in_rest, _ = section.doubts_in_rest
    shares = {section.claim_at_risk: section.robustness, "rest": in_rest}
    assigned, what = ("dose was", "dose") if measure.is_dose else ("arms were", "allocation")
    start = f"Hidden confounding: unless the {assigned} randomised, a confounder that explained"
    of_what = f" of what is left of both the outcome and the {what}"
    for group, share in shares.items():
        if share is not None and share > 0:
            yield (
                f"{start} {format_value(100 * share, 2)}%{of_what} could undo the claim about "
                f"{WHOM[group]}."
            )
            start, of_what = "One that explained", ""


def _on_missing_outcomes(section: Section, measure: Measure) -> Iterator[str]:
    """Yield what is assumed of missing outcomes, and the tipping point of each claim."""
    if section.tipping_point is None:
        return
    yield "Missing outcomes are taken to be missing at random."
    _, in_rest = section.doubts_in_rest
    for group, shift in {section.claim_at_risk: section.tipping_point, "rest": in_rest}.items():
        if shift is not None and shift > 0:
            yield from _on_tipping_point(shift, section, group, measure)


def _on_tipping_point(
    shift: float, section: Section, group: str, measure: Measure
) -> Iterator[str]:
    if not (sign := section.conclusions.effects[group].sign):
        return
    if isinf(shift):
        yield (
            "No values of the missing outcomes, treated or control, would undo the claim about "
            f"{WHOM[group]}."
        )
        return
    treated, control = ("worse", "better") if sign > 0 else ("better", "worse")
    claim = "of a benefit" if sign > 0 else "of a loss"
    bounds = ", with each chance kept between 0 and 1" if measure.is_chance else ""
    yield (
        f"The claim {claim if measure.margin is None else 'on the margin'} in {WHOM[group]} "
        f"would be undone if the missing treated outcomes were {treated} than that assumption "
        f"implies by {format_value(shift, 2)} on average, and the missing control outcomes "
        f"{control} by as much{bounds} (the tipping point)."
    )
