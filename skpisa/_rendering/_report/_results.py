"""The report's sections between the first page and the appendix."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from math import isnan

import numpy as np

from ...results._criteria import as_date
from ...results._factor_table import LevelTable
from ...results._findings import Rows, Section
from ...results._report import Baseline, BaselineLine
from .. import _factor_table, _tables
from .._checks import study_table
from .._document import Heading
from .._formatting import NONE, format_numbers, format_p, format_percent, listed
from .._modifiers import modifiers
from .._names import ReaderNames
from .._next_trial import next_trial
from .._privacy import FEW_PEOPLE
from .._verdict import Verdict, standard_errors
from ._figures import effect_curve, event_curves
from ._first_page import key_figure, on_confirmation, who
from ._forest import Forest, Line
from ._parts import Bullets, Part, Report

MAX_MODIFIERS, MAX_NAMED = 10, 300


def results(report: Report) -> Iterator[Part]:
    """Yield every section of results that the findings have the data for."""
    findings, names, sections = report.findings, report.names, report.main.sections
    yield from on_people(report)
    for k, section in enumerate(sections, 1):
        yield Heading(f"Effects in subgroup {k}" if len(sections) > 1 else "Effects")
        if k > 1 or not section.conclusions.singles_out_subgroup:
            yield from who(report.main, section, names)
        yield from _on_effects(report, section)
    if findings.effect_curve:
        yield from effect_curve(findings.effect_curve, names)
    yield from on_everyones_results(report)
    yield from _on_other_outcomes(report)
    if new := findings.confirmation:
        new_names = report.names_of(new, names.subject)
        yield Heading("Confirmation in new data")
        yield " ".join(
            [*on_confirmation(report), *Verdict(new, new.sections[0], new_names).on_subgroup()]
        )
        yield key_figure(new, new.sections[0], new_names)
    if findings.next_trial:
        yield Heading("A trial to test the subgroup")
        yield from next_trial(findings.next_trial, names)
    yield Heading("Credibility")
    yield Bullets(_credibility(report))


def on_everyones_results(report: Report) -> Iterator[Part]:
    """Yield the named subgroups, the events over time and the effect modifiers, if any."""
    findings, names = report.findings, report.names
    if findings.factors:
        yield Heading("Subgroups named in advance")
        yield _forest_of_factors(findings.factors, names)
    if findings.event_curves:
        yield Heading("Events over time")
        yield from event_curves(findings.event_curves, report.main, names)
    if ranking := findings.modifiers:
        yield Heading("Effect modifiers")
        yield from modifiers(
            replace(ranking, feature=[*map(names.column, ranking.feature)]), MAX_MODIFIERS
        )


def on_people(report: Report) -> Iterator[Part]:
    """Yield the baseline table, and what was observed in each arm."""
    names = report.names
    yield Heading("The people in the study")
    if baseline := report.findings.baseline:
        note = (
            f"At baseline: mean (standard deviation), or share. A trait of under {FEW_PEOPLE} "
            "people is left out."
        )
        yield (
            f"{note} Further traits are left out for lack of room."
            if baseline.has_more
            else note
        )
        yield _baseline_table(baseline, names)
    period = f", up to {names.time}" if report.main.measure.is_survival else ""
    yield f"What was observed of {names.subject}{period}:"
    yield study_table(report.main, names)


def _baseline_table(baseline: Baseline, names: ReaderNames) -> dict[str, list[str]]:
    lines = [line for line in baseline.lines if not _is_rare(line)]
    table = {"": ["People", *(names.trait(line.trait) for line in lines)]}
    for arm, size in enumerate(baseline.sizes):
        # Two arms may have been given one name, and a table's headers are its keys.
        header = names.arm(arm).ljust(len(names.arm(arm)) + 1 + arm)
        table[header] = [f"{size:,}", *(_baseline_cell(line, arm) for line in lines)]
    return table


def _is_rare(line: BaselineLine) -> bool:
    n_with = np.nansum(line.means * line.n_known)
    return line.deviations is None and bool(0 < n_with < FEW_PEOPLE - 0.5)


def _baseline_cell(line: BaselineLine, arm: int) -> str:
    mean = line.means[arm]
    if line.n_known[arm] < FEW_PEOPLE:
        return NONE
    if line.deviations is None:
        n_without = np.nansum((1 - line.means) * line.n_known)
        return "nearly all" if 0 < n_without < FEW_PEOPLE - 0.5 else format_percent(mean)
    if line.is_date:
        return as_date(mean)
    return "{} ({})".format(
        *format_numbers([mean, line.deviations[arm]], np.nanmax(line.deviations) / 3)
    )


def _on_effects(report: Report, section: Section) -> Iterator[Part]:
    findings, names, measure = report.main, report.names, report.main.measure
    sentences = [f"{names}, adjusted for the covariates."]
    section = _without_an_empty_rest(section)
    if findings.correction != "unneeded":
        sentences.append(f"The subgroup's figures are {_tables.kind_of('subgroup', findings)}.")
    if measure.has_several_arms:
        sentences.append(
            "The treated are those who got the arm that the model would give them."
        )
    elif "difference" in section.effects:
        how = "divided by" if measure.is_ratio else "minus"
        sentences.append(
            f"The interaction is the effect in the subgroup {how} that in the rest."
        )
    if findings.alternative != "two-sided":
        sentences.append("Limits and p-values are one-sided.")
    yield " ".join(sentences)
    yield _tables.effects_table(findings, section)
    yield from _tables.on_means(findings, section, names)
    yield from _tables.on_observed(findings, section, names)
    if measure.has_several_arms and section.by_arm:
        yield f"Each arm against {names.control}, if everyone were given it:"
        yield _tables.by_arm_table(findings, section, names)
    if section.gains:
        difference = names.as_difference()
        yield (
            f"What treating only the subgroup would change, averaged over {names.people}: the "
            f"{difference.name}, where {difference.better} is better."
        )
        # A gain is a fall where lower is better. Here a benefit keeps the sign that it has
        # above.
        gains = _turned(section.gains) if measure.direction is False else section.gains
        yield _tables.gains_table(findings, section, gains)
    if section.profile and section.profile.n_smaller >= FEW_PEOPLE:
        yield "The covariates in which the subgroup differs most from the rest:"
        yield _tables.contrasts_table(section.profile, names)


def _without_an_empty_rest(section: Section) -> Section:
    """Leave out the rows that would be blank where the subgroup is everyone."""
    if section.effects.get("rest", {}).get("n") != 0:
        return section
    effects, arms = (
        {group: row for group, row in rows.items() if group not in ("rest", "difference")}
        for rows in (section.effects, section.arms)
    )
    return replace(section, effects=effects, arms=arms)


def _turned(rows: Rows) -> Rows:
    return {
        k: {"estimate": -row["estimate"], "low": -row["high"], "high": -row["low"]}
        for k, row in rows.items()
    }


def _forest_of_factors(table: LevelTable, names: ReaderNames) -> Forest:
    cells, lines = _factor_table.cells(table, names), []
    estimates, lows, highs = (table.column(name) for name in ("estimate", "low", "high"))
    for k, line in enumerate(_factor_table.lines(table, names)):
        if line.row is None:
            is_tested = line.interaction is not None and not isnan(line.interaction)
            lines.append(
                Line(
                    line.label,
                    f"interaction {format_p(line.interaction or 0)}" if is_tested else "",
                )
            )
            continue
        style = "" if line.label.startswith(_factor_table.INDENT) else "overall"
        if table.column("arm")[line.row] == 0:
            style = "found"
        counts = f"treated {cells['Treated'][k]}, control {cells['Control'][k]}"
        effect = estimates[line.row], lows[line.row], highs[line.row]
        lines.append(Line(line.label.strip(), counts, effect, style))
    sentences = [
        f"{names.title}.",
        f"The {100 * table.confidence_level:g}% intervals of the named subgroups are "
        "simultaneous, so they hold for the best-looking one too.",
        "The tests of interaction are not adjusted for their number.",
    ]
    if "events_treated" in table.levels:
        sentences.append("Counts are events/people.")
    return Forest(lines, names, [*table.column("standard_error")], " ".join(sentences))


def _on_other_outcomes(report: Report) -> Iterator[Part]:
    if not report.findings.others:
        return
    yield Heading("Other outcomes")
    yield (
        "The same subgroup, on outcomes that did not choose it. Each interval stands alone, "
        "and is not adjusted for the number of outcomes."
    )
    for name, findings in report.findings.others.items():
        names, section = report.names_of(findings, name), findings.sections[0]
        rows = {g: row for g, row in section.effects.items() if g != "difference" and row["n"]}
        table = {name: [_tables.group_name(group, findings) for group in rows]}
        table |= _tables.estimates(
            rows, findings.level, standard_errors(section), findings.measure.is_ratio
        )
        if findings.measure.direction is not None:
            favoured = {1: names.treated, 0: "not settled", -1: names.control}
            table["Favours"] = [
                favoured[section.conclusions.effects[str(group)].sign] for group in rows
            ]
        yield f"{names}."
        yield table


def _credibility(report: Report) -> Iterator[str]:
    provenance, verdict = report.main.provenance, report.verdict
    answer = {
        "search": "No, it was found after the fact, by a search of these data.",
        "frozen": (
            "It comes from a model that was fitted beforehand, on data that this analysis "
            "cannot check."
        ),
        "supplied": (
            "It comes from predictions that were supplied, whose origin this analysis cannot "
            "check."
        ),
    }[provenance.chooser]
    if provenance.has_new_rows:
        answer = "Yes, for these people: it was found in other data."
    yield f"Was the subgroup named in advance? {answer}"
    yield from on_covariates(report)
    if not provenance.has_new_rows:
        yield f"How stable is the subgroup? {verdict.on_stability()}"
        yield (
            "Did new data confirm it? "
            f"{' '.join(on_confirmation(report)) or 'None were analysed.'}"
        )


def on_covariates(report: Report) -> Iterator[str]:
    """Yield which covariates were searched, adjusted for, and shown to modify the effect."""
    findings, provenance = report.findings, report.main.provenance
    if findings.searched:
        verb = "were searched" if provenance.chooser == "search" else "does the model use"
        yield f"How many covariates {verb}? {_counted(findings.searched, report.names)}."
    if findings.covariates != findings.searched:
        yield (
            "How many covariates were adjusted for? "
            f"{_counted(findings.covariates, report.names)}."
        )
    if findings.modifiers:
        shown = [*map(report.names.column, findings.modifiers.shown[:MAX_NAMED])]
        yield "Is the effect, as a difference, shown to vary with any one covariate? " + (
            f"Yes, with {listed(shown)}." if shown else "No."
        )


def _counted(columns: list[str], names: ReaderNames) -> str:
    text = f"{len(columns)}: {', '.join(map(names.column, columns[:MAX_NAMED]))}"
    return f"{text}, and {len(columns) - MAX_NAMED} more" if len(columns) > MAX_NAMED else text
