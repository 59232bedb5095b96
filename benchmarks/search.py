"""Choose among learners around the estimator, with no effect, and count the misses."""

import numpy as np
from sklearn.model_selection import GridSearchCV

from skpisa import PostHocSubgroupInference
from skpisa.datasets import make_trial

from .learners import LEARNERS
from .reporting import markdown_table, publish
from .resume import parser_for, resumed
from .simulation import FIRST_SEED

CANDIDATES = [
    LEARNERS[k] for k in ("linear", "lasso", "splines", "stump", "tree", "neighbours")
]
N_RUNS, N_PEOPLE = 200, 600


def run(seed: int) -> list[list[bool]]:
    """Return whether the search's pick, and the best-looking interval, show a benefit."""
    trial = make_trial("null", N_PEOPLE, random_state=seed)
    data = trial.data, np.column_stack([trial.target, trial.treatment])
    model, lows = PostHocSubgroupInference(refit_cv=None, random_state=seed), []
    search = GridSearchCV(model, {"estimator": CANDIDATES}, cv=3, refit=False).fit(*data)
    for learner in CANDIDATES:
        model.set_params(estimator=learner, refit_cv="auto").fit(*data)
        lows.append([model.confidence_interval(quantile=q).low for q in (None, 0.8)])
    shows = np.array(lows) > 0
    return [shows[search.best_index_], shows.any(axis=0)]


def main() -> None:
    arguments = parser_for(__doc__).parse_args()
    pieces = {f"search {k}": (FIRST_SEED + k,) for k in range(N_RUNS)}
    results = [*resumed(run, pieces, arguments.n_jobs).values()]
    names = "The search's pick", "The best-looking interval"
    rates = zip(names, 100 * np.mean(results, axis=0), strict=True)
    rows = [[name, *(f"{rate:.1f}" for rate in pair)] for name, pair in rates]
    table = markdown_table(["Optimistic, %", "Threshold 0", "Top fifth"], rows)
    publish("method/evidence.md", "search", table, arguments.write)


if __name__ == "__main__":
    main()
