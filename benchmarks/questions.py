"""The intervals that the coverage benchmark asks of each fit."""

import numpy as np

METHODS = ("naive", "split", "perturbation", "debiased", "oracle")
SUBGROUPS = {
    "c = 0": {"threshold": 0.0},
    "top fifth": {"quantile": 0.8},
    "band": {"quantile": np.linspace(0.1, 0.9, 9), "simultaneous": True},
}
SIDES = {"below": {"side": "below"}, "difference": {"side": "difference"}}
LEVELS = (0.8, 0.99)

DEBIASED = {f"debiased, {name}": options for name, options in (SUBGROUPS | SIDES).items()}
ALL = {
    **{
        f"{method}, {name}": {"method": method, **options}
        for method in METHODS
        for name, options in SUBGROUPS.items()
    },
    **DEBIASED,
    **{f"level {level}": {"confidence_level": level} for level in LEVELS},
    **{
        f"benefit, {name}": {"alternative": "greater", **options}
        for name, options in SUBGROUPS.items()
    },
}
