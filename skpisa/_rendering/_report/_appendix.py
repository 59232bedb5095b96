"""The report's appendix: methods, checks, advice for the analyst, versions and settings."""

from __future__ import annotations

from collections.abc import Iterator

from ...results._findings import PropensityRange
from ...results._provenance import Provenance
from .._checks import on_checks, on_readings, warnings_to_print
from .._document import Caution, Heading
from .._standards import on_margin
from .._verdict import seed_note
from ._parts import Bullets, Part, Report

LEARNERS = {
    "default": "a Bayesian average of simple models",
    "linear": "a penalised linear model",
    "rule": "a search for a short rule",
}
METHODS = {
    "debiased": (
        "To correct for choosing the subgroup on the same data, the model was fitted again on "
        "growing parts of the data, and each such fit was judged on people that it had not "
        "seen (as in Luedtke and van der Laan, 2016). The estimate was shrunk toward the "
        "overall effect."
    ),
    "perturbation": (
        "The interval is that of Algorithm 1 of Xu and Guo (2026), which perturbs the estimate "
        "from a random subset of the people."
    ),
    "naive": "The interval treats the subgroup as one that was named in advance.",
    "split": "The subgroup was found on one half of the people, and judged on the other half.",
}
POPULATIONS = {
    "treated": "Effects are averaged over people like those who were treated (ATT).",
    "untreated": "Effects are averaged over people like those who were not treated (ATU).",
    "overlap": "Effects are averaged with overlap weights (Li, Morgan and Zaslavsky, 2018).",
}
REFERENCES = {  # by the words that cite each
    "Li, Morgan": (
        "Li, Morgan and Zaslavsky (2018). Journal of the American Statistical Association 113, "
        "390-400."
    ),
    "Luedtke": "Luedtke and van der Laan (2016). Annals of Statistics 44, 713-742.",
    "Hagan": "O'Hagan, Stevens and Campbell (2005). Pharmaceutical Statistics 4, 187-201.",
    "Robins": (
        "Robins, Rotnitzky and Zhao (1994). Journal of the American Statistical Association "
        "89, 846-866."
    ),
    "Rubin": (
        "Rubin and van der Laan (2007). International Journal of Biostatistics 3, article 4."
    ),
    "Xu and Guo": (
        "Xu and Guo (2026). In-sample evaluation of subgroups identified by generic machine "
        "learning. arXiv:2605.03141."
    ),
}


def appendix(report: Report) -> Iterator[Part]:
    """Yield the methods with their references, the checks, the advice and the settings."""
    findings, methods = report.main, " ".join(_methods(report))
    yield Heading("Appendix: methods")
    yield methods
    yield Bullets(text for cited, text in REFERENCES.items() if cited in methods)
    yield Heading("Appendix: checks")
    yield from on_checks(findings, report.names)
    yield from on_readings(findings.readings)
    yield Heading("Appendix: advice for the analyst")
    parts = report.findings.diagnostics.items()
    advice = [
        *warnings_to_print(findings),
        *(f"({part}) {one}" for part, own in parts if part for one in own),
    ]
    if findings.sections[0].hangs_on_seed:
        advice.append(seed_note(findings.measure.margin))
    yield from map(Caution, advice) if advice else ["The software had none to give."]
    yield Heading("Appendix: versions and settings")
    yield (
        ", ".join(f"{name} {version}" for name, version in report.findings.versions.items())
        + "."
    )
    yield ", ".join(f"{name}={value}" for name, value in report.findings.settings.items())


def _effect_model(provenance: Provenance) -> str:
    """Say what the effect model is, and on whom it was fitted."""
    if provenance.chooser == "supplied":
        return "a model whose predictions were supplied"
    if provenance.chooser == "frozen":
        return "a model that was fitted beforehand"
    name = LEARNERS.get(provenance.learner, f"a model of the kind {provenance.learner}")
    rows = "other people" if provenance.has_new_rows else "all of them"
    return (
        f"{name} fitted on {'another outcome of ' if provenance.is_other_outcome else ''}{rows}"
    )


def _on_strata(overlap: PropensityRange) -> Iterator[str]:
    n_complete, n_incomplete = overlap.n_strata - overlap.n_incomplete, overlap.n_incomplete
    if overlap.is_by_stratum:
        yield f"The arms were compared within {n_complete:,} strata."
        if n_incomplete:
            yield f"A further {n_incomplete:,} lacked an arm, and had no part in the results."
    elif overlap.n_strata:
        lacking = f", of which {n_incomplete:,} lacked an arm" if n_incomplete else ""
        yield f"The analysis allowed for {overlap.n_strata:,} strata{lacking}."


def _methods(report: Report) -> Iterator[str]:
    findings, names = report.main, report.names
    measure, section, overlap = findings.measure, findings.sections[0], findings.propensities
    yield (
        f"We analysed {names.study_size(section)} with skpisa, and estimated "
        f"the {names.name}, for {names.treated} against {names.control}."
    )
    if measure.population != "all":
        yield POPULATIONS[measure.population]
    model = "(the conditional average treatment effect, CATE), from "
    model += _effect_model(findings.provenance)
    if findings.has_budgets:
        yield (
            f"The policy spends the budget where it buys the most {measure.ranked_by} {model}. "
            "The subgroup is those whom it treats, and the target is its gain in new people."
        )
    else:
        yield (
            f"The subgroup was defined by a threshold on the {measure.ranked_by} {model}. The "
            "target is its average effect in new people (Xu and Guo, 2026)."
        )
    if section.at_mean:
        yield (
            "That threshold left a side that could not be judged, so the decision was made at "
            f"the mean {measure.ranked_by}."
        )
    yield from on_margin(names)
    propensities = "known propensities" if overlap.known else "estimated propensities"
    yield (
        "Effects were estimated by augmented inverse-probability weighting (AIPW; Robins, "
        "Rotnitzky and Zhao, 1994), with cross-fitted outcome models and "
        f"{'the share of each arm in each stratum' if overlap.is_by_stratum else propensities}."
    )
    yield from _on_strata(overlap)
    if measure.is_survival:
        yield (
            "Censoring was taken to be independent of the event, given the arm and the "
            "covariates, and was handled by augmented inverse-probability-of-censoring "
            "weighting (IPCW; Rubin and van der Laan, 2007)."
        )
    if measure.outcome == "restricted_mean":
        yield "The estimand is the restricted mean survival time (RMST)."
    if measure.scale == "hazard_ratio":
        yield (
            "The hazard ratio is that of the cumulative hazards at the horizon, and needs no "
            "proportional hazards. Cox's ratio compares each arm with control alone, with no "
            "covariates or strata, and handles tied times by Efron's method."
        )
    if measure.has_competing_events:
        yield (
            "Competing events were counted as such (cumulative incidence), and not as "
            "censoring."
        )
    if findings.has_missing_outcomes:
        yield (
            "Missing outcomes were taken to be missing at random, given the arm and the "
            "covariates."
        )
    if "n_clusters" in section.arms["everyone"]:
        yield "Standard errors allow for clustering."
    yield METHODS[findings.method]
    if findings.correction == "corrected" and (
        report.findings.others or findings.provenance.is_other_outcome
    ):
        yield (
            "That correction was carried over to other outcomes as far as they are correlated "
            "with the first."
        )
    yield (
        f"Intervals are {'two' if findings.alternative == 'two-sided' else 'one'}-sided, at "
        f"{100 * findings.level:g}%."
    )
    if report.findings.modifiers:
        yield (
            "Effect modifiers were tested by the largest of fixed contrasts, under a "
            "multiplier bootstrap."
        )
    if report.findings.next_trial:
        yield "The next trial was sized by assurance (O'Hagan, Stevens and Campbell, 2005)."
