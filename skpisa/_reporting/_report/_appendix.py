"""The report's appendix: methods, checks, advice for the analyst, versions and settings."""

from __future__ import annotations

import platform
from collections.abc import Iterator
from importlib import metadata
from typing import Any

from .._document import Caution, Heading
from .._interval import SEED_NOTE
from .._summaries._checks import on_readings
from ._contents import Contents
from ._first_page import Bullets

PACKAGES = ("skpisa", "scikit-learn", "numpy", "scipy")
MAX_SETTING_LENGTH = 400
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
    "all": "",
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


def appendix(contents: Contents) -> Iterator[Any]:
    summary, methods = contents.main.summary, _methods(contents)
    yield Heading("Appendix: methods")
    yield methods
    yield Bullets(text for cited, text in REFERENCES.items() if cited in methods)
    yield Heading("Appendix: checks")
    yield from summary._checks()
    yield from filter(None, [on_readings(summary._background.readings).strip()])
    yield Heading("Appendix: advice for the analyst")
    advice = [*summary.warnings] + [
        f"({part}) {found}"
        for part, of_part in contents.diagnostics.items()
        if part
        for found in of_part
    ]
    advice += [SEED_NOTE] * contents.main.section.hangs_on_seed
    yield from map(Caution, advice) if advice else ["The software had none to give."]
    yield Heading("Appendix: versions and settings")
    yield ", ".join([f"Python {platform.python_version()}", *_versions()]) + "."
    yield ", ".join(
        f"{k}={_described(v)}" for k, v in contents.settings.items() if v is not None
    )


def _versions() -> Iterator[str]:
    for name in PACKAGES:
        try:
            yield f"{name} {metadata.version(name)}"
        except metadata.PackageNotFoundError:  # run from a clone
            yield f"{name} (not installed)"


def _described(value: Any) -> str:
    """Folds that were given row by row are left out, since they list the rows."""
    is_folds = (
        isinstance(value, (list, tuple)) and value and isinstance(value[0], (list, tuple))
    )
    text = f"{len(value)} given folds" if is_folds else " ".join(repr(value).split())
    return text[:MAX_SETTING_LENGTH] + "…" * (len(text) > MAX_SETTING_LENGTH)


def _effect_model(contents: Contents) -> str:
    """Say what the effect model is, and on whom it was fitted."""
    learner, kind = (
        contents.settings["estimator"],
        type(contents.settings["estimator"]).__name__,
    )
    if contents.settings["predicted_effects"]:
        return "a model whose predictions were supplied"
    if kind == "FrozenEstimator":
        return "a model that was fitted beforehand"
    name = {
        "NoneType": "a Bayesian average of simple models",
        "str": "a penalised linear model",
        "SubgroupRule": "a search for a short rule",
    }.get(kind, f"a model of the kind {type(learner).__name__}")
    fitted_on = {
        "fit": "all of them",
        "new rows": "other people",
        "another outcome": "another outcome",
    }
    return f"{name} fitted on {fitted_on[contents.main.summary._background.source]}"


def _methods(contents: Contents) -> str:
    (summary, measure), request, section = (
        contents.main,
        contents.main.request,
        contents.main.section,
    )
    sentences = [
        f"We analysed {section.rows['everyone']['n']:,} people with skpisa, and estimated the "
        f"{measure.name}, for {measure.arms[1]} against {measure.arms[0]}.",
        POPULATIONS[measure.population],
        f"The subgroup was defined by a threshold on the {measure.ranked_by} (the conditional "
        f"average treatment effect, CATE), from {_effect_model(contents)}. The target is its "
        "average effect in new people (Xu and Guo, 2026).",
        "Effects were estimated by augmented inverse-probability weighting (AIPW; Robins, "
        "Rotnitzky and Zhao, 1994), with cross-fitted outcome models and "
        f"{'known' if summary._overlap.known else 'estimated'} propensities.",
        (
            "Censoring was taken to be independent of the event, given the arm and the "
            "covariates, and was handled by augmented inverse-probability-of-censoring "
            "weighting (IPCW; Rubin and van der Laan, 2007)."
        )
        * measure.is_survival,
        "The estimand is the restricted mean survival time (RMST)."
        * (measure.outcome == "restricted_mean"),
        "Competing events were counted as such (cumulative incidence), and not as censoring."
        * measure.has_competing_events,
        "Missing outcomes were taken to be missing at random, given the arm and the covariates."
        * (section.tipping_point is not None),
        "Standard errors allow for clustering."
        * ("n_clusters" in (section.arms or {})["everyone"]),
        METHODS[request.method],
        "That correction was carried over to other outcomes as far as they are correlated with "
        "the first."
        * (
            bool(contents.others or summary._background.source == "another outcome")
            and request.method == "debiased"
        ),
        f"Intervals are {'two' if request.alternative == 'two-sided' else 'one'}-sided, at "
        f"{100 * request.level:g}%.",
        "Effect modifiers were tested by the largest of fixed contrasts, under a multiplier "
        "bootstrap." * bool(contents.modifiers),
        "The next trial was sized by assurance (O'Hagan, Stevens and Campbell, 2005)."
        * bool(contents.next_trial),
    ]
    return " ".join(filter(None, sentences))
