"""Samples of populations, costs and compliers: `python -m tests.stored.populations FILE`.

Run it once for each format from 4 on, with that release. Never regenerate a file.
"""

import gzip
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import sklearn

import skpisa

from .studies import ROWS, data


def table_and_outcomes():
    """Return the covariates, the outcome, the arm and the treatment that was received."""
    import pandas as pd

    X, y, arm = data()
    table = pd.DataFrame(X, columns=[*"abc"]).assign(
        site=np.array([b"north", b"south", b""], object)[ROWS // 7 % 3],
        ward=np.array(["x", "y", ""], object)[ROWS // 5 % 3],
        price=ROWS % 5 / 10,
    )
    y, received = y + 2 * (arm > 0) * (table.site == b"north"), (arm > 0) & (ROWS % 4 > 0)
    return table, y, arm, received


def models():
    """Return each fitted model, with its covariates and the treatment that was received."""
    table, y, arm, received = table_and_outcomes()
    options = {
        "the treated": {"population": "treated"},
        "overlap": {"population": "overlap", "estimator": "linear"},
        "each person's cost": {"cost": "price"},
        "a rule on bytes": {"estimator": skpisa.SubgroupRule(), "threshold": "mean"},
    }
    for name, settings in options.items():
        model = skpisa.PostHocSubgroupInference(cv=2, refit_cv=4, random_state=0, **settings)
        yield name, model.fit(table, y, arm > 0), table, received
    if hasattr(skpisa, "SubgroupPolicy"):  # from format 5 on
        model = skpisa.PostHocSubgroupInference(cv=2, refit_cv=4, random_state=0)
        yield "strata", model.fit(table, y > 0, arm > 0, strata=ROWS // 20), table, received


def store(path):
    stored = {"sklearn": sklearn.__version__, "cases": {}}
    for name, fitted, X, received in models():
        gain = skpisa.SubgroupCurveDisplay.from_estimator(fitted, kind="gain").interval
        results = {
            "interval": fitted.confidence_interval(),
            "compliers": fitted.complier_effect(X, received),
            "gain": gain,
            "summary": fitted.summary(X, side="below"),
            "modifiers": fitted.effect_modifiers(X),
            "test": fitted.heterogeneity_test(),
            "sizes": fitted.follow_up_size(),
        }
        stored["cases"][name] = {
            "model": fitted,
            "predictions": fitted.predict(X),
            "results": results,
            "decision": results["summary"].decision,
            "modifiers": results["modifiers"].to_frame().to_dict(),
            "chance": results["sizes"].chance_of_success(500),
        }
        if hasattr(skpisa, "SubgroupPolicy"):
            results |= {"budget": fitted.gain(budget=[0.2, 0.4]), "qini": fitted.qini()}
            policies = [
                skpisa.SubgroupPolicy.from_estimator(fitted, random_state=0, **policy)
                for policy in ({"quantile": 0.6}, {"budget": 0.3, "price": 2.0})
            ]
            stored["cases"][name]["policies"] = [(one, one.predict(X)) for one in policies]
    if hasattr(skpisa, "plan_study"):
        X, model = data()[0], skpisa.PostHocSubgroupInference("linear")
        plan = skpisa.plan_study(model, X, 0, X[:, 0], [200], n_simulations=3, random_state=0)
        stored["plan"] = plan, plan.to_dict()
    Path(path).write_bytes(gzip.compress(pickle.dumps(stored, protocol=4), mtime=0))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    store(sys.argv[1])
