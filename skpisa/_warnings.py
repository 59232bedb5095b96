"""The diagnostics, each with a code, and the package's one way to warn of them."""

from __future__ import annotations

import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass

# What each kind of diagnostic means, for a report's reader. docs/guide/warnings.md lists them.
MEANINGS = {
    "leakage": "A covariate reveals the outcome or the arm, so the results are not valid.",
    "hidden_clusters": "The rows seem not to be independent, so intervals may be too short.",
    "allocation": "The arms were allocated in a way that the analysis does not allow for.",
    "poor_overlap": "Some kinds of people were almost never given one of the arms.",
    "rarely_observed": "For some kinds of people, the outcome is almost never known.",
    "unreadable_column": "Some values could not be read, or may have been misread.",
    "outcome_coding": "Some values of the outcome may be codes, and were read as amounts.",
    "nonlinear": "The response to the dose bends, so one slope does not describe it.",
    "like_arms": "Two of the arms may be one, spelt in two ways.",
    "event_coding": "The labels for events and censoring may have been misread.",
    "frozen_learner": "A model that was fitted beforehand may have seen these people.",
    "frozen_direction": "A model fitted beforehand may rank people the wrong way round.",
    "learner_input": "A model did not get all of the weights, the clusters or the arms.",
    "overfitting": "The model that chose the subgroup fits noise, so the results are rough.",
    "few_clusters": "There are few clusters, so intervals are approximate.",
    "too_small": "A group is too small to be judged.",
    "thin_arm": "One arm of a group has few people or events, so its interval is rough.",
    "constant_scores": "The outcome does not vary in a group, so it cannot be judged.",
    "ratio_undefined": "One group had too few events to estimate a ratio.",
    "unstable_subgroup": "Similar data would give a very different subgroup.",
    "uncorrected_selection": "An interval does not fully allow for choosing the subgroup.",
    "reused_rows": "The confirmation used people on whom the subgroup was chosen.",
    "new_rows_differ": "The new data lack or contradict something that the analysis relied on.",
    "weak_uptake": "Being assigned the treatment hardly raised the share who took it.",
    "unstated_direction": (
        "Nobody said whether a higher outcome is better, so that was assumed."
    ),
    "non_proportional_hazards": (
        "The hazard ratio seems to change over time, so a trial that is sized by events may "
        "have another power than is stated."
    ),
    "other_subgroup": "The subgroup is not the one that was asked for by its share or rule.",
    "undeclared_strata": (
        "The arms seem to have been assigned within blocks that were not allowed for."
    ),
    "incomplete_strata": (
        "Some strata lack an arm, so their people are not part of the results."
    ),
    "unused_propensity_estimator": (
        "The arms were taken to be assigned at random within each stratum."
    ),
    "informative_censoring": (
        "People seem to have left the study for reasons that bear on their outcome."
    ),
    "cost_by_arm": "The cost seems to depend on the arm, so the net effect may be wrong.",
    "influential_rows": "A few people carry much of the result, so it is rough.",
    "untested_modifier": "Some rare levels of a covariate were not tested as modifiers.",
    "depends_on_arm": "A policy or a price may depend on the arm that people were given.",
    "unmatched_index": "Some values were matched to the people by their order alone.",
    "budget_solved_again": "The budget was shared out afresh among the new people.",
    "tied_rows": "People with equal records cannot be told apart when a lottery is drawn.",
    "rare_labels": "The policy may hold labels that identify people.",
    "failed_runs": "The analysis failed on some of the simulated studies.",
    "stored_model": "The analysis was fitted with an earlier release of the software.",
}


class SubgroupWarning(UserWarning):
    r"""An interval is missing, or may cover less often than its level says.

    The message gives the value seen, the consequence and a remedy. It ends with the code in
    square brackets, so that `warnings.filterwarnings("ignore", r".*\[few_clusters\]")`
    silences one kind.

    Attributes
    ----------
    code : str
        The kind of warning, such as "poor_overlap". The manual lists them all.
    """

    __module__ = "skpisa"  # so that a pickle names no module that may move
    code = ""


@dataclass(frozen=True)
class Diagnostic:
    """One reason to withhold or distrust a result."""

    code: str
    message: str
    place: str = ""  # the thresholds or levels that it concerns, if not all

    def __post_init__(self) -> None:
        assert self.code in MEANINGS

    def __str__(self) -> str:
        text = f"{self.message} [{self.code}]"
        return f"At {self.place}: {text}" if self.place else text

    @property
    def meaning(self) -> str:
        """What this kind of diagnostic means, for a reader who sees no Python."""
        return MEANINGS[self.code]


def overlap_remedy(population: str, n_treated_arms: int) -> str:
    """Return the ways out of poor overlap that are open to a study."""
    remedy = "Restrict the data to people who could get every arm"
    if n_treated_arms > 1 or population == "overlap":
        return f"{remedy}."
    if population != "all":
        return f'{remedy}, or set population="overlap".'
    others = (
        '. If only one arm is lacking, population="treated" needs only controls for the '
        'treated, and population="untreated" the reverse'
    )
    return f'{remedy}, or set population="overlap"{others}.'


_IS_SILENCED = ContextVar("is_silenced", default=False)


def restoring_filters() -> AbstractContextManager[object]:
    """Restore the warning filters after a block, if this is the main thread.

    All threads share the filters, so two that each saved and restored them could leave either's
    changes behind.
    """
    is_main = threading.current_thread() is threading.main_thread()
    return warnings.catch_warnings() if is_main else nullcontext()


@contextmanager
def silenced() -> Iterator[None]:
    """Silence the package's warnings in this thread.

    On the main thread, every other warning is ignored too, in the whole process.
    """
    token = _IS_SILENCED.set(True)
    try:
        with restoring_filters():
            if threading.current_thread() is threading.main_thread():
                warnings.simplefilter("ignore")
            yield
    finally:
        _IS_SILENCED.reset(token)


def warn(diagnostics: Iterable[Diagnostic]) -> None:
    """Raise each diagnostic as a warning at the line that called into the package."""
    if _IS_SILENCED.get():
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    for diagnostic in dict.fromkeys(diagnostics):
        warning = SubgroupWarning(str(diagnostic))
        warning.code = diagnostic.code
        warnings.warn(warning, stacklevel=level)
