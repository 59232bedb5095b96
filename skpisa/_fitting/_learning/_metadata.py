"""Decide, once and before any fit, how a learner gets weights and clusters.

Weights go by a keyword of `fit` where that reaches every predictor, and otherwise by
scikit-learn's metadata routing. Clusters go as ready-made inner folds.
"""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.compose import TransformedTargetRegressor
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import (
    StackingClassifier,
    StackingRegressor,
    VotingClassifier,
    VotingRegressor,
)
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.metrics import get_scorer
from sklearn.model_selection import GridSearchCV, GroupKFold, PredefinedSplit
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import TargetEncoder
from sklearn.utils.metadata_routing import get_routing_for_object

from ..._inputs._arguments import is_count
from ..._types import Ints, Learner, Table
from ._copies import children, last_step, parts

WEIGHTS = "sample_weight"
USUAL_SCORES: dict[Any, str] = {RegressorMixin.score: "r2", ClassifierMixin.score: "accuracy"}
SHARE_THEIR_ROWS = (Pipeline, VotingRegressor, VotingClassifier, TransformedTargetRegressor)
STACKS = (StackingRegressor, StackingClassifier)
# scikit-learn routes no clusters to a stack's own splitter.
AROUND_A_STACK = "Make the stack the outermost learner, with any searches inside it."
DEFAULT_INNER_FOLDS = 5
CLUSTERS_PER_INNER_FOLD = 3  # in the smallest arm, of which a fit sees only a part


@dataclass(frozen=True)
class Delivery:
    keywords: dict[str, str] = field(default_factory=dict)  # what -> its keyword of `fit`
    is_routed: bool = False
    n_clusters: int = 0  # in the smallest arm
    shortfalls: tuple[str, ...] = ()  # what cannot be delivered, as the end of a sentence


def plan_delivery(learner: Learner, has_weights: bool, n_clusters: int) -> Delivery:
    """`learner` is a private copy, on which open routing requests are filled in."""
    with config_context(enable_metadata_routing=True):
        reached = [*_on_all_rows(learner)]
        hidden = [p for p in _learners(learner) if not any(p is part for part in reached)]
        has_hidden_groups = n_clusters and any(_splits_groups(part) for part in hidden)
        if n_clusters and any(isinstance(p, STACKS) and _splits_groups(p) for p in hidden):
            raise ValueError(
                "A stack inside another learner cannot be given the clusters that its cv "
                "needs. " + AROUND_A_STACK
            )
        is_nested = any(map(_hides_keywords, _learners(last_step(learner))))
        is_routed = bool(has_hidden_groups or (has_weights and is_nested)) and _routes(learner)
        if has_hidden_groups and is_routed:
            _open_the_way_for_groups(learner)
        keywords: dict[str, str | None] = {}
        shortfalls: list[str] = []
        if has_weights:
            keyword, shortfalls = _plan_weights(learner, is_routed)
            keywords[WEIGHTS] = keyword
        if has_hidden_groups and is_routed:
            keywords["groups"] = "groups"
        elif n_clusters and not is_routed and not _is_sklearns(final := last_step(learner)):
            keywords["groups"] = fit_keyword(learner, "groups")
            n_folds = _n_inner_folds(final, n_clusters)
            # EconML's learners have no set_params, and keep clusters whole by themselves.
            if keywords["groups"] and n_folds and hasattr(final, "set_params"):
                final.set_params(cv=GroupKFold(n_folds))
        shortfalls += [
            f"holds a {type(part).__name__} whose folds cannot keep clusters whole, so it may "
            "tune itself badly; the inference still counts clusters. "
            + (AROUND_A_STACK if isinstance(part, STACKS) else "Give it cv=GroupKFold().")
            for part in hidden
            if _is_sklearns(part) and _n_inner_folds(part, n_clusters)
        ][:1]
    found = {name: keyword for name, keyword in keywords.items() if keyword}
    return Delivery(found, is_routed, n_clusters, tuple(shortfalls))


def _open_the_way_for_groups(learner: Learner) -> None:
    """Let every part that routing would hand the clusters to accept them."""
    for part in _learners(learner):
        if isinstance(part, STACKS):
            # A stack hands its final learner every keyword, and a search takes this one.
            usual = RidgeCV() if isinstance(part, StackingRegressor) else LogisticRegression()
            final = usual if part.final_estimator is None else part.final_estimator
            part.set_params(final_estimator=GridSearchCV(final, {}, cv=GroupKFold(2)))
        elif _request(part, "fit", "groups", unlisted=True) is None:
            part.set_fit_request(groups=True)


def _plan_weights(learner: Learner, is_routed: bool) -> tuple[str | None, list[str]]:
    predictors = [part for part in _learners(learner, True) if len(_learners(part, True)) == 1]
    # Weights for only some of a search's candidates would knock the others out.
    unable = [part for part in predictors if _predicts(part) and not fit_keyword(part, WEIGHTS)]
    keyword = WEIGHTS if is_routed else fit_keyword(learner, WEIGHTS)
    if unable or not keyword:
        return None, [
            f"takes no sample_weight ({type([*unable, learner][0]).__name__}) and is fitted "
            "without it; the inference is still weighted. Use a learner that takes weights if "
            "they should shape its fit."
        ]
    if not is_routed:
        is_declined = _request(last_step(learner), "fit") not in (None, True)
        return None if is_declined else keyword, []
    shortfalls = []
    for part in _learners(learner):
        for method in ("fit", "score"):
            if _request(part, method, unlisted=True) is None:
                wanted = _predicts(part) or bool(children(part))
                getattr(part, f"set_{method}_request")(sample_weight=wanted)
        if hasattr(part, "scoring") and _is_sklearns(part) and not _weight_scorers(part):
            shortfalls = [
                f"holds a {type(part).__name__} whose scoring takes no sample_weight, so it "
                "chooses without weights; the inference is still weighted."
            ]
    is_wanted = get_routing_for_object(learner).consumes("fit", [WEIGHTS])
    return WEIGHTS if is_wanted else None, shortfalls


def _learners(learner: Learner, last_steps_only: bool = False) -> list[Learner]:
    found = parts(learner, last_steps_only)
    return [p for p in found if hasattr(p, "fit") and not isinstance(p, FrozenEstimator)]


def _predicts(part: Learner) -> bool:
    return any(hasattr(part, method) for method in ("predict", "predict_proba", "effect"))


def _is_sklearns(part: Learner) -> bool:
    return getattr(part.fit, "__module__", "").startswith("sklearn")


def _hides_keywords(part: Learner) -> bool:
    """A plain keyword reaches neither a nested pipeline's steps nor a search's scorer."""
    return isinstance(part, Pipeline) or (hasattr(part, "refit") and bool(children(part)))


def _routes(learner: Learner) -> bool:
    """Routing would pass a learner without it by in silence, and some refuse it."""
    try:
        for part in _learners(learner, last_steps_only=True):
            part.get_metadata_routing()
        get_routing_for_object(learner)
    except (AttributeError, NotImplementedError):
        return False
    return True


def _request(
    part: Learner, method: str, name: str = WEIGHTS, unlisted: bool | None = None
) -> Any:
    """Return what the part itself asks of `name`: True, False, an alias, or None if open."""
    if not _routes(part):
        return unlisted
    routing = get_routing_for_object(part)
    if not hasattr(routing, method):  # a router, which lists its own requests first
        routing = next((pair.router for _, pair in routing), None)
        routing = routing if hasattr(part, f"set_{method}_request") else None
    return getattr(getattr(routing, method, None), "requests", {}).get(name, unlisted)


def _weight_scorers(search: Learner) -> bool:
    """Ask for weights in a search's scorers, and return whether they can all take them."""
    scoring, inner = search.scoring, getattr(search, "estimator", None)
    if scoring is None and isinstance(inner, Pipeline):  # an older scikit-learn would drop them
        scoring = USUAL_SCORES.get(getattr(type(last_step(inner)), "score", None))
    if scoring in (None, "warn", "loss"):
        return True
    if is_single := not isinstance(scoring, (list, tuple, set, dict)):
        scoring = {"score": scoring}
    given = scoring if isinstance(scoring, dict) else {name: name for name in scoring}
    scorers, are_weighted = {name: get_scorer(scorer) for name, scorer in given.items()}, []
    for scorer in scorers.values():
        requests = get_routing_for_object(scorer).score.requests
        are_weighted.append(WEIGHTS in requests or _scores_with_weights(scorer))
        if are_weighted[-1] and requests.get(WEIGHTS) is None:
            scorer.set_score_request(sample_weight=True)
    search.set_params(scoring=scorers["score"] if is_single else scorers)
    return all(are_weighted)


def _scores_with_weights(scorer: Any) -> bool:
    """An older scikit-learn lists no open request for a scorer, so try it on two rows."""
    X, y = np.zeros((2, 1)), np.arange(2)
    try:
        scorer(DummyClassifier().fit(X, y), X, y, sample_weight=np.ones(2))
    except (TypeError, ValueError, AttributeError, LookupError):  # the caller reports it
        return False
    return hasattr(scorer, "set_score_request")


def fit_keyword(learner: Learner, name: str) -> str | None:
    """Return the keyword that carries `name` to every predictor in the learner, if any."""
    if isinstance(learner, Pipeline):
        keyword = fit_keyword(learner[-1], name)
        return keyword and f"{learner.steps[-1][0]}__{keyword}"
    parameters = inspect.signature(learner.fit).parameters
    passes_on = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    inner = {fit_keyword(part, name) for part in children(learner) if _predicts(part)}
    if name in parameters and (inner <= {name} or not _is_sklearns(learner)):
        return name
    if not passes_on or name == "groups":
        return None
    if not inner:  # a scikit-learn predictor takes further keywords only to route them
        return None if _is_sklearns(learner) else name
    is_ensemble = hasattr(learner, "estimators")
    return inner.pop() if len(inner) == 1 and (inner == {name} or not is_ensemble) else None


def _on_all_rows(learner: Learner) -> Iterator[Learner]:
    """Yield the parts that are fitted on just the rows that the learner gets."""
    yield learner
    inner = children(learner) if isinstance(learner, SHARE_THEIR_ROWS) else []
    if not any(hasattr(part, "fit_resample") for part in inner):
        for part in inner:
            yield from _on_all_rows(part)


def _splits_groups(part: Learner) -> bool:
    cv = getattr(part, "cv", None)
    return hasattr(cv, "split") and "groups" in get_routing_for_object(cv).consumes(
        "split", ["groups"]
    )


def _n_inner_folds(part: Learner, n_clusters: int) -> int:
    """Return the number of folds that the part names, if the clusters can fill them."""
    if isinstance(part, (FrozenEstimator, TargetEncoder)):
        return 0
    cv = getattr(part, "cv", "none")
    if cv is None and not type(part).__name__.startswith("Ridge"):  # there, leave-one-out
        cv = DEFAULT_INNER_FOLDS
    return cv if is_count(cv) and n_clusters >= CLUSTERS_PER_INNER_FOLD * cv else 0  # type: ignore[operator,return-value]


def split_by_cluster(
    model: Learner, X: Table, y: Any, clusters: Ints, delivery: Delivery
) -> None:
    """Give the inner searches of a model, about to be fitted, folds of whole clusters."""
    for part in filter(_is_sklearns, _on_all_rows(model)):
        if _splits_groups(part) and not isinstance(part, FrozenEstimator):
            if "groups" not in delivery.keywords:
                part.set_params(cv=list(part.cv.split(X, y, clusters)))
        elif n_folds := _n_inner_folds(part, delivery.n_clusters):
            cluster = np.unique(clusters, return_inverse=True)[1]
            # Assigning them in the order of their targets gives each fold both classes.
            target = y[y.dtype.names[0]] if y.dtype.names else y
            order = np.argsort(
                np.bincount(cluster, target) / np.bincount(cluster), kind="stable"
            )
            part.set_params(cv=PredefinedSplit((np.argsort(order) % n_folds)[cluster]))
