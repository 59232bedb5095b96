"""Get weights and clusters to the parts of a learner that can use them.

Nested learners are reached by scikit-learn's metadata routing, with the requests that
the user left open filled in on a private copy. Others get plain keywords.
"""

from __future__ import annotations

import inspect
from typing import Any

from sklearn import config_context
from sklearn.base import ClassifierMixin, RegressorMixin, is_classifier
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import get_scorer
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRouter, get_routing_for_object

from ..._inputs._arguments import is_count
from ..._types import Learner
from ._copies import parts

USUAL_SCORES: dict[Any, str] = {RegressorMixin.score: "r2", ClassifierMixin.score: "accuracy"}
DEFAULT_INNER_FOLDS = 5
CLUSTERS_PER_INNER_FOLD = 3  # in the smaller arm, of which a fit sees only a part


def _routing(part: Any) -> Any:
    with config_context(enable_metadata_routing=True):
        try:
            return get_routing_for_object(part)
        except (AttributeError, NotImplementedError, TypeError, ValueError):
            return None


def _is_router(part: Any) -> bool:
    return isinstance(_routing(part), MetadataRouter)


def _weight_request(part: Any, method: str, unlisted: bool | None = True) -> Any:
    """Return True, False or an alias; None if left open, and `unlisted` if it has no say."""
    routing = _routing(part)
    own = getattr(routing, "_self_request", routing)
    return getattr(getattr(own, method, None), "requests", {}).get("sample_weight", unlisted)


def _learners(learner: Learner, last_steps_only: bool = False) -> list[Any]:
    return [
        part
        for part in parts(learner, last_steps_only)
        if hasattr(part, "fit") and not isinstance(part, FrozenEstimator)
    ]


def request_weights(learner: Learner) -> None:
    """Ask for weights in every predictor and scorer where the user has not decided."""
    for part in _learners(learner):
        only_transforms = hasattr(part, "transform") and not _is_router(part)
        with config_context(enable_metadata_routing=True):
            for method in ("fit", "score"):
                if _weight_request(part, method) is None:
                    getattr(part, f"set_{method}_request")(sample_weight=not only_transforms)
            if _is_router(part) and (scoring := _scoring(part)) is not None:
                part.scoring = _weighted_scorer(scoring)


def _scoring(search: Any) -> Any:
    """Name a pipeline's usual score, whose weights an older scikit-learn would drop."""
    scoring, inner = getattr(search, "scoring", None), _wrapped(search)
    if scoring is None and hasattr(search, "refit") and isinstance(inner, Pipeline):
        return USUAL_SCORES.get(getattr(type(inner[-1]), "score", None))
    return scoring


def _weighted_scorer(scoring: Any) -> Any:
    if isinstance(scoring, (list, tuple, set)):
        scoring = {name: name for name in scoring}
    if isinstance(scoring, dict):
        return {name: _weighted_scorer(scorer) for name, scorer in scoring.items()}
    scorer = get_scorer(scoring)
    # An older scikit-learn lists no open request, so ask the metric itself.
    metric = getattr(scorer, "_score_func", None)
    takes_weights = metric and "sample_weight" in inspect.signature(metric).parameters
    if takes_weights and _weight_request(scorer, "score", unlisted=None) is None:
        scorer.set_score_request(sample_weight=True)
    return scorer


def split_by_cluster(learner: Learner, n_clusters: int) -> None:
    """Make inner searches that only name a number of folds keep clusters whole."""
    for part in _learners(learner):
        cv = getattr(part, "cv", "none")
        if cv is None and not type(part).__name__.startswith("Ridge"):  # there, leave-one-out
            cv = DEFAULT_INNER_FOLDS
        takes_groups = _is_router(part) or _names(part, "groups")
        if is_count(cv) and takes_groups and n_clusters >= CLUSTERS_PER_INNER_FOLD * cv:  # type: ignore[operator]
            part.cv = (StratifiedGroupKFold if is_classifier(part) else GroupKFold)(cv)


def routed(learner: Learner, metadata: dict[str, Any]) -> dict[str, Any]:
    """Return the metadata to pass with routing on; none where keywords must do."""
    if not metadata or len(list(parts(learner))) < 2 or not _is_router(learner):
        return {}
    if not all(hasattr(part, "get_metadata_routing") for part in _learners(learner, True)):
        return {}  # routing would pass such a learner by in silence
    with config_context(enable_metadata_routing=True):
        wanted = _routing(learner).consumes("fit", list(metadata))
    return {name: value for name, value in metadata.items() if name in wanted}


def _names(learner: Learner, name: str) -> bool:
    return name in inspect.signature(learner.fit).parameters


def _wrapped(learner: Learner) -> Learner | None:
    if isinstance(learner, Pipeline):
        return learner[-1]
    settings = getattr(learner, "__dict__", {})
    inner = settings.get("estimator", settings.get("regressor"))
    return inner if hasattr(inner, "fit") else None


def fit_keyword(learner: Learner, name: str) -> str | None:
    """Return the keyword that carries `name` to the learner's last step, if any."""
    parameters = inspect.signature(learner.fit).parameters
    if name in parameters:
        declined = name == "sample_weight" and _weight_request(learner, "fit") not in (
            None,
            True,
        )
        return None if declined else name
    if not any(p.kind is p.VAR_KEYWORD for p in parameters.values()):
        return None
    inner = _wrapped(learner)
    if name == "treatment" and inner is None and type(learner).__module__.startswith("sklearn"):
        return None
    if name == "groups" and not isinstance(learner, Pipeline):
        return name if inner is not None and hasattr(learner, "refit") else None  # a search
    keyword = name if inner is None else fit_keyword(inner, name)
    if keyword and isinstance(learner, Pipeline):
        return f"{learner.steps[-1][0]}__{keyword}"
    return keyword


def ignores_weights(learner: Learner) -> bool:
    """Whether a predictor in the learner is unable, and not just unwilling, to take them."""
    predictors = [
        part for part in _learners(learner, True) if len(_learners(part, True)) == 1
    ] or [learner]
    return any(
        not fit_keyword(part, "sample_weight") and _weight_request(part, "fit") is not False
        for part in predictors
        if not isinstance(part, FrozenEstimator)
        and (hasattr(part, "predict") or hasattr(part, "predict_proba"))
    )
