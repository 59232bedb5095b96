"""The report's sections between the first page and the appendix."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from math import isnan

import numpy as np

from ...results._criteria import as_date
from ...results._factor_table import LevelTable
from ...results._findings import Findings, Row, RowsByLabel, Section
from ...results._report import Baseline, BaselineLine
from .. import _factor_table, _shared_sections
from .._checks import study_table
from .._document import Heading
from .._formatting import NONE, capitalised, format_numbers, format_p, format_percent, listed
from .._modifiers import modifiers
from .._names import ReaderNames
from .._next_trial import next_trial
from .._privacy import FEW_PEOPLE
from .._verdict import Verdict, on_cox_ratios
from ._figures import effect_curve, event_curves
from ._first_page import key_figure, who
from ._further_evidence import on_confirmation, on_status
from ._html_forest import Forest, ForestLine
from ._parts import Bullets, Part, Report

MAX_MODIFIERS, MAX_NAMED = 10, 300


def results(report: Report) -> Iterator[Part]:
    """Yield every section of results that the findings have the data for."""
    findings, names, sections = report.findings, report.names, report.main.sections_shown
    yield from on_people(report)
    for section in sections:
        k = next(
            k
            for k, asked in enumerate(report.main.sections, 1)
            if asked.shown.threshold == section.threshold
        )
        is_numbered = len(sections) > 1 and not section.is_lopsided
        yield Heading(f"Effects in subgroup {k}" if is_numbered else "Effects")
        is_on_first_page = k == 1 and section.conclusions.singles_out_subgroup
        if not (is_on_first_page or section.is_lopsided):
            yield from who(report.main, section, names)
        yield from _on_effects(report, section)
    if findings.effect_curve:
        yield from effect_curve(findings.effect_curve, names)
    yield from on_everyones_results(report)
    yield from _on_other_outcomes(report)
    yield from _on_new_data(report)
    if findings.next_trial:
        yield Heading("A trial to test the subgroup")
        if findings.confirmation:
            yield "These sizes rest on this study alone, and take no account of the new data."
        yield from next_trial(findings.next_trial, names)
    yield Heading("Credibility")
    yield Bullets(_credibility(report))


def _on_new_data(report: Report) -> Iterator[Part]:
    if (new := report.findings.confirmation) is None:
        return
    # The split at the mean is another subgroup than the one that these data were to confirm.
    section = replace(new.sections[0], at_mean=None)
    names = report.names_of(new, report.names.subject)
    verdict = Verdict(new, section, names)
    yield Heading("Confirmation in new data")
    yield " ".join([*on_confirmation(report), *verdict.on_everyone(), *verdict.on_subgroup()])
    if report.verdict.section.is_lopsided and not section.is_lopsided:
        yield "Here the subgroup and the rest are the two sides of the mean prediction."
    yield key_figure(new, section, names)


def on_everyones_results(report: Report) -> Iterator[Part]:
    """Yield the named subgroups, the events over time and the effect modifiers, if any."""
    findings, names = report.findings, report.names
    if findings.factors:
        yield Heading("Subgroups named in advance")
        yield _forest_of_factors(report, findings.factors)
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
    has_weights = report.main.measure.has_weights
    yield Heading("The people in the study")
    if baseline := report.findings.baseline:
        note = (
            f"At baseline{', unweighted' if has_weights else ''}: mean (standard deviation), "
            f"or share. A trait of under {names.counted(FEW_PEOPLE)} is left out."
        )
        yield (
            f"{note} Further traits are left out for lack of room."
            if baseline.has_more
            else note
        )
        yield _baseline_table(baseline, names)
    period = f", up to {names.time}" if report.main.measure.is_survival else ""
    weighted = ", with the sample weights in the last column" if has_weights else ""
    yield f"What was observed of {names.subject}{period}{weighted}:"
    yield study_table(report.main, names)


def _baseline_table(baseline: Baseline, names: ReaderNames) -> dict[str, list[str]]:
    lines = [line for line in baseline.lines if not _is_rare(line)]
    table = {"": [capitalised(names.rows), *(names.trait(line.trait) for line in lines)]}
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
    if not (section.is_lopsided and measure.has_several_arms):
        yield from _on_groups(report, section)
    if measure.has_several_arms and section.by_arm:
        yield (
            f"The {names.name} of each arm against {names.control}, if everyone were given it:"
        )
        yield _shared_sections.by_arm_table(findings, section, names)
    if not section.is_lopsided:
        yield from _on_targeting(report, section)


def _on_groups(report: Report, section: Section) -> Iterator[Part]:
    findings, names, measure = report.main, report.names, report.main.measure
    sentences = [f"{names}, adjusted for the covariates."]
    if findings.correction != "unneeded" and not section.is_lopsided:
        sentences.append(
            f"The subgroup's figures are {_shared_sections.kind_of('subgroup', findings)}."
        )
    if measure.has_several_arms:
        sentences.append(
            "The treated are those who got the arm that the model would give them."
        )
    elif "difference" in section.groups:
        how = "divided by" if measure.is_ratio else "minus"
        sentences.append(
            f"The interaction is the effect in the subgroup {how} that in the rest."
        )
    yield " ".join([*sentences, *_shared_sections.on_pvalues(findings, section)])
    yield _shared_sections.effects_table(findings, section, names)
    yield from _shared_sections.on_means(findings, section, names)
    yield from _shared_sections.on_observed(findings, section, names, report.blurring)


def _on_targeting(report: Report, section: Section) -> Iterator[Part]:
    findings, names, measure = report.main, report.names, report.main.measure
    if section.gains:
        difference = names.as_difference()
        yield (
            f"What treating only the subgroup would change, averaged over {names.people}: the "
            f"{difference.name}, where {difference.better} is better."
            + ("" if measure.margin is None else " This takes no account of the margin.")
        )
        # A gain is a fall where lower is better. Here a benefit keeps the sign that it has
        # above.
        gains = _turned(section.gains) if measure.direction is False else section.gains
        yield _shared_sections.gains_table(findings, section, gains)
    if section.profile and section.profile.n_smaller >= FEW_PEOPLE:
        yield "The covariates in which the subgroup differs most from the rest:"
        yield _shared_sections.contrasts_table(section.profile, names)


def _turned(rows: RowsByLabel) -> RowsByLabel:
    return {
        k: {"estimate": -row["estimate"], "low": -row["high"], "high": -row["low"]}
        for k, row in rows.items()
    }


def _forest_of_factors(report: Report, table: LevelTable) -> Forest:
    names = report.names
    cells, lines = _factor_table.cells(table, names, report.blurring), []
    estimates, lows, highs = (table.column(name) for name in ("estimate", "low", "high"))
    for k, line in enumerate(_factor_table.lines(table, names)):
        if line.row is None:
            is_tested = line.interaction is not None and not isnan(line.interaction)
            lines.append(
                ForestLine(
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
        lines.append(ForestLine(line.label.strip(), counts, effect, style))
    sentences = [
        f"{names.title}.",
        f"The {100 * table.confidence_level:g}% intervals of the named subgroups are "
        "simultaneous, so they hold for the best-looking one too.",
        "The tests of interaction are not adjusted for their number.",
    ]
    if "events_treated" in table.levels:
        sentences.append(f"Counts are events/{names.rows}.")
    return Forest(lines, names, [*table.column("standard_error")], " ".join(sentences))


def _on_other_outcomes(report: Report) -> Iterator[Part]:
    if not report.findings.others:
        return
    yield Heading("Other outcomes")
    yield (
        "The same people, on outcomes that did not choose any subgroup. Each interval stands "
        "alone, and is not adjusted for the number of outcomes."
    )
    for name, findings in report.findings.others.items():
        names = report.names_of(findings, name)
        rows = _rows_of_other_outcome(report, findings)
        table = {name: [*map(str, rows)]} | _shared_sections.estimates(
            rows,
            findings.level,
            [row["standard_error"] for row in rows.values()],
            findings.measure.is_ratio,
        )
        if findings.has_own_direction:
            table["Favours"] = [_favoured(row, names) for row in rows.values()]
        yield " ".join(
            [f"{names.title}, against {names.control}.", *on_cox_ratios(findings, names)]
        )
        yield table


def _rows_of_other_outcome(report: Report, other: Findings) -> RowsByLabel:
    """Return the effects in the report's own groups, and with several arms that of each."""
    section, has_several_arms = other.sections[0], other.measure.has_several_arms
    rows: RowsByLabel = {}
    for group in report.verdict.section.groups:
        if group == "subgroup" and has_several_arms:
            rows["Subgroup, each with their best arm"] = section.effects[group]
        elif group != "difference" and not has_several_arms:
            rows[_shared_sections.group_name(group, other)] = section.effects[group]
    for arm, row in enumerate(section.by_arm.values() if has_several_arms else (), 1):
        rows[
            f"Everyone, {report.names.arm(arm)}".ljust(len(report.names.arm(arm)) + 10 + arm)
        ] = row
    return rows


def _favoured(row: Row, names: ReaderNames) -> str:
    """Return the arm that an interval favours, if it excludes no effect."""
    if_low, if_high = names.favoured
    no_effect = names.measure.no_effect
    return (
        if_low
        if row["high"] < no_effect
        else if_high
        if row["low"] > no_effect
        else "not settled"
    )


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
    has_subgroup = not verdict.section.is_lopsided
    if has_subgroup:
        yield f"Was the subgroup named in advance? {answer}"
    yield from on_covariates(report)
    if has_subgroup and not provenance.has_new_rows:
        yield f"How stable is the subgroup? {verdict.on_stability()}"
    if report.findings.replication or not provenance.has_new_rows:
        status = on_status(report) if report.findings.replication else "None were analysed."
        yield f"What did new data say? {status}"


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
