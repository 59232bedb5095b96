"""The intervals that the coverage benchmark asks of each fit."""

import numpy as np

# A question without a quantile is asked at the scenario's threshold: 0, or "mean" for a rule.
DEFAULT = {
    "threshold": {},
    "top fifth": {"quantile": 0.8},
    "band": {"quantile": np.linspace(0.1, 0.9, 9), "simultaneous": True},
    "below": {"side": "below"},
    "difference": {"side": "difference"},
}
BOUNDS = {
    f"{name}, bound": {"alternative": "greater", **DEFAULT[name]}
    for name in ("threshold", "top fifth")
}
GAINS = {
    f"{name}, gain": {"gain": True, **DEFAULT[name]} for name in ("threshold", "top fifth")
}
LEVELS = {f"{level:.0%} level": {"confidence_level": level} for level in (0.8, 0.99)}
RIVALS = {name: {"method": name} for name in ("naive", "split")}
METHODS = RIVALS | {name: {"method": name} for name in ("perturbation", "oracle")}
ARMS = {
    "best arms for all": {"threshold": -np.inf},
    "over the best arm": {"method": "over the best arm"},
}
COMPLIERS = {
    f"compliers, {name}": {"method": "compliers", **DEFAULT[name]}
    for name in ("threshold", "top fifth")
}
POLICIES = {
    "over random": {"policy": "gain", "quantile": 0.7, "against": "random"},
    "over a rival": {"policy": "gain", "against": "rival"},
    "budget": {"policy": "gain", "budget": 0.3},
    "qini": {"policy": "qini"},
}
POLICIES_BY_SPLIT = {
    f"{name}, split": {**options, "method": "split"} for name, options in POLICIES.items()
}
# Yes or no: whether `fit` found that more rows make the learner worse, or another fault.
FLAGS = {name: {"method": name} for name in ("guarded", "doubted")}
SUBSETS = {
    "m = n": {"perturbation_size": 1.0},
    **{f"m = n/{k}": {"perturbation_size": 1 / k} for k in (2, 4, 8)},
}
TESTS = {
    "heterogeneity": {"method": "heterogeneity"},
    "half split": {
        "method": "split",
        "quantile": 0.5,
        "side": "difference",
        "alternative": "greater",
    },
}
WORDS = {
    "threshold": "Predicted to benefit",
    "top fifth": "Top fifth",
    "band": "Band over nine deciles",
    "below": "Predicted not to benefit",
    "difference": "Difference of the two",
    "compliers, threshold": "Compliers, predicted to benefit",
    "compliers, top fifth": "Compliers, top fifth",
    "over random": "Top 30%, gain over random targeting",
    "over a rival": "Gain over a fixed rule",
    "budget": "Gain of a budget",
    "qini": "Qini area",
    "threshold, bound": "One-sided, predicted to benefit",
    "top fifth, bound": "One-sided, top fifth",
}
