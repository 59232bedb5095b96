"""The report's sections between the first page and the appendix."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from ..._fitting._rules._conditions import as_date
from .._document import Heading
from .._factor_table import INDENT
from .._formatting import FEW_PEOPLE, NONE, format_numbers, format_p, format_percent
from .._summaries import _tables
from .._summaries._checks import study_table
from .._summaries._profile import Term, terms_of
from .._summaries._summary import Section
from .._summaries._verdict import finding, on_targeting, on_the_rest, standard_errors
from ._contents import Contents, Result
from ._figures import pictures
from ._first_page import Bullets, key_figure, on_confirmation, on_effect, who
from ._forest import Forest, Line

MAX_BASELINE_ROWS, MAX_MODIFIERS, MAX_NAMED = 40, 10, 300


def results(contents: Contents) -> Iterator[Any]:
    yield from _on_people(contents)
    sections = contents.main.summary._sections
    for k, section in enumerate(sections, 1):
        yield Heading("Effects" + f" in subgroup {k}" * (len(sections) > 1))
        if k > 1:
            yield from who(contents, section)
        yield from _on_effects(contents.main, section)
    yield from pictures(contents.effect_curves)
    if contents.factors:
        yield Heading("Subgroups named in advance")
        yield _forest_of_factors(contents)
    if contents.event_curves:
        yield Heading("Events over time")
        yield from pictures(contents.event_curves)
    if contents.modifiers:
        yield Heading("Effect modifiers")
        yield contents.modifiers._note(MAX_MODIFIERS)
        yield contents.modifiers._cells(MAX_MODIFIERS)
    yield from _on_other_outcomes(contents)
    if result := contents.confirmation:
        yield Heading("Confirmation in new data")
        yield " ".join([*on_confirmation(contents), on_effect(result, "In the subgroup")])
        yield key_figure(result, result.section)
    if contents.next_trial:
        yield Heading("The next trial")
        yield from contents.next_trial._blocks()
    yield Heading("Credibility")
    yield Bullets(_credibility(contents))


def _on_people(contents: Contents) -> Iterator[Any]:
    summary, measure = contents.main
    yield Heading("The people at baseline")
    errors = summary._difference_errors(contents.main.section)
    if people := contents.people if contents.arm is not None else None:
        arms = [contents.arm == a for a in range(len(measure.labels))]
        terms = (t for j, name in enumerate(people.names) for t in terms_of(people.X, j, name))
        described = ((t.name, _by_arm(t, arms)) for t in terms if not _is_rare(t))
        rows = [
            ("People", [f"{own.sum():,}" for own in arms]),
            *islice(described, MAX_BASELINE_ROWS + 1),
        ]
        shown = rows[: MAX_BASELINE_ROWS + 1]
        yield (
            f"Mean (standard deviation), or share. A trait of under {FEW_PEOPLE} people is "
            "left out."
            + f" The first {MAX_BASELINE_ROWS} lines are shown."
            * (len(rows) > len(shown))
        )
        columns = zip(
            _distinct(measure.arm_names),
            zip(*(cells for _, cells in shown), strict=True),
            strict=True,
        )
        yield {"": [name for name, _ in shown], **dict(columns)}
    if study := summary._background.study:
        yield (
            f"What was observed of {measure.subject}"
            + f", up to {measure.time}" * measure.is_survival
            + ":"
        )
        yield study_table(study, measure, errors)


def _distinct(names: tuple[str, ...]) -> list[str]:
    """Two arms may have been given one name, and a table's headers are its keys."""
    return [name + " " * (1 + k) for k, name in enumerate(names)]


def _is_rare(term: Term) -> bool:
    known = term.values[~np.isnan(term.values)]
    return bool(
        np.isin(known, (0, 1)).all()
        and 0 < min(known.sum(), len(known) - known.sum()) < FEW_PEOPLE
    )


def _by_arm(term: Term, arms: list[Any]) -> list[str]:
    known = ~np.isnan(term.values)
    is_share, cells = np.isin(term.values[known], (0, 1)).all(), []
    for values in (term.values[own & known] for own in arms):
        if len(values) < FEW_PEOPLE:
            cells.append(NONE)
        elif is_share or term.is_date:
            cells.append((as_date if term.is_date else format_percent)(values.mean()))
        else:
            precision = term.values[known].std() / 3
            cells.append(
                "{} ({})".format(
                    *format_numbers([values.mean(), values.std(ddof=1)], precision)
                )
            )
    return cells


def _on_effects(result: Result, section: Section) -> Iterator[Any]:
    measure, request = result.measure, result.request
    errors = result.summary._difference_errors(section)
    comparison = (
        on_targeting(section.gains or {})
        if measure.has_several_arms
        else on_the_rest(section.rows, request, measure)
    )
    yield (
        f"{measure}, adjusted for the "
        f"covariates{' and corrected for the search' * (request.method != 'naive')}. "
        + comparison.replace("It ", "The subgroup ", 1).replace(
            "Whether it ", "Whether the subgroup ", 1
        )
        + " Limits and p-values are one-sided." * (request.alternative != "two-sided")
    )
    yield _tables.effects_table(section.rows, request.level, measure)
    if section.arms and "seen_estimate" in section.arms["everyone"]:
        yield _tables.observed_note(section, measure)
        yield _tables.observed_table(section, measure, errors)
    if measure.has_several_arms and section.by_arm:
        yield f"Each arm against {measure.arms[0]}, if everyone were given it:"
        yield _tables.by_arm_table(section.by_arm, request.level, measure)
    if gains := section.gains:
        if measure.direction is False:  # so that a benefit has the sign that it has above
            gains = {
                whom: row
                | {"estimate": -row["estimate"], "low": -row["high"], "high": -row["low"]}
                for whom, row in gains.items()
            }
        difference = replace(measure, scale="difference")
        yield (
            f"What treating only the subgroup would change, averaged over all people: the "
            f"{difference.name}, where {difference.better(request.side)} is better."
        )
        yield _tables.gains_table(gains, request.level, measure, errors)
    if section.profile and section.profile.n_smaller >= FEW_PEOPLE:
        yield "The covariates in which the subgroup differs most from the rest:"
        yield _tables.contrasts_table(section.profile)


def _forest_of_factors(contents: Contents) -> Forest:
    table, (_, measure) = contents.factors, contents.main
    assert table is not None
    levels = table._levels | {
        "factor": [*map(contents.wording.column, table._levels["factor"])]
    }
    table = type(table)(levels, table._everyone, measure, table.confidence_level, True, [])
    cells, lines = table._cells(), []
    effects = np.transpose(
        [measure.possible(table._column(n)) for n in ("estimate", "low", "high")]
    )
    for k, line in enumerate(table._lines()):
        if line.row is None:
            pvalue = (
                line.interaction.replace("<", "< ")
                if "<" in line.interaction
                else f"= {line.interaction}"
            )
            lines.append(
                Line(line.label, f"interaction p {pvalue}" * (line.interaction != NONE))
            )
            continue
        is_found = line.row < len(levels["arm"]) and not levels["arm"][line.row]
        style = "found" if is_found else "" if line.label.startswith(INDENT) else "overall"
        counts = f"treated {cells['Treated'][k]}, control {cells['Control'][k]}"
        lines.append(Line(line.label.strip(), counts, tuple(effects[line.row]), style))
    caption = (
        f"{measure.title}. The {100 * table.confidence_level:g}% intervals of the named "
        "subgroups are simultaneous, so they hold for the best-looking one too. "
        + "Counts are events/people. " * ("events_treated" in levels)
        + "The tests of interaction are not adjusted for their number."
    )
    return Forest(
        lines, measure, contents.main.request.side, [*table._column("standard_error")], caption
    )


def _on_other_outcomes(contents: Contents) -> Iterator[Any]:
    if not contents.others:
        return
    yield Heading("Other outcomes")
    yield (
        "The same subgroup, on outcomes that did not choose it. Each interval stands alone, "
        "and is not adjusted for the number of outcomes."
    )
    for name, result in contents.others.items():
        measure, rows, request = result.measure, result.section.rows, result.request
        rows = {group: row for group, row in rows.items() if group != "difference" and row["n"]}
        table = {name: [*map(str.capitalize, rows)]}
        table |= _tables.estimates(rows, request.level, measure, standard_errors(rows))
        if measure.direction is not None:
            names = {1: measure.arms[1], 0: "not settled", -1: measure.arms[0]}
            table["Favours"] = [names[finding(row, request, measure)] for row in rows.values()]
        yield f"{measure}."
        yield table


def _credibility(contents: Contents) -> Iterator[str]:
    (summary, measure), section = contents.main, contents.main.section
    if measure.has_new_rows:
        yield (
            "Was the subgroup named in advance? Yes, for these people: it was found in other "
            "data."
        )
    elif contents.searched:
        yield (
            "Was the subgroup named in advance? No, it was found after the fact, by a search "
            "of these data."
        )
    else:
        yield (
            "Was the subgroup named in advance? It comes from predictions that were supplied, "
            "whose origin this analysis cannot check."
        )
    if contents.searched:
        yield (
            f"How many covariates were searched? {len(contents.searched)}: "
            f"{_named(contents.searched)}."
        )
    if contents.covariates != contents.searched:
        yield (
            f"Which covariates were adjusted for? {len(contents.covariates)}: "
            f"{_named(contents.covariates)}."
        )
    answer = "That was not tested."
    if test := summary.heterogeneity:
        is_shown = test.pvalue < 1 - contents.main.request.level
        answer = (
            f"{'Yes' if is_shown else 'That is not shown'}, by the test of heterogeneity "
            f"({format_p(test.pvalue)})."
        )
    if contents.modifiers:
        shown = contents.modifiers._shown
        answer += (
            f" It is shown to vary with {_named(shown)}."
            if shown
            else " No single covariate is shown to modify it."
        )
    yield f"Does the effect vary between people? {answer}"
    answer = "That was not measured."
    if np.isfinite(changed := _tables.share_changing_sides(section.rows)):
        answer = (
            f"About {changed:.0%} of people change "
            f"sides{' or arms' * measure.has_several_arms} when the model is fitted again on "
            "three quarters of the data, without them. The random seed of the analysis also "
            "moves the subgroup somewhat."
        )
    yield f"How stable is the subgroup? {answer}"
    if not measure.has_new_rows:
        yield "Did new data confirm it? " + (
            " ".join(on_confirmation(contents)) or "None were analysed."
        )


def _named(names: list[str]) -> str:
    return ", ".join(names[:MAX_NAMED]) + f", and {len(names) - MAX_NAMED} more" * (
        len(names) > MAX_NAMED
    )
