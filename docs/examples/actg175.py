"""The ACTG 175 analysis of Xu and Guo (2026), with its four working models."""

import argparse
import warnings

import matplotlib.pyplot as plt
import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.tree import DecisionTreeRegressor

from skpisa import PostHocSubgroupInference, SubgroupCurveDisplay, SubgroupWarning
from skpisa.datasets import fetch_actg175

METHODS = ["debiased", "naive", "split", "perturbation"]


class LocalPolynomial(RegressorMixin, BaseEstimator):
    """Local quadratic regression on one column, with tricube weights."""

    def __init__(self, span=0.75):
        self.span = span

    def fit(self, X, y):
        self.x_, self.y_ = np.ravel(X), np.asarray(y)
        return self

    def predict(self, X):
        points, point_of_row = np.unique(np.ravel(X), return_inverse=True)
        return np.array([self._at(point) for point in points])[point_of_row]

    def _at(self, point):
        offsets = self.x_ - point
        reach = np.quantile(np.abs(offsets), self.span)
        weights = (1 - np.abs(offsets / reach) ** 3).clip(min=0) ** 3
        return np.polyfit(offsets, self.y_, 2, w=np.sqrt(weights))[-1]


WORKING_MODELS = {
    "Linear, ten covariates": ("linear", None),
    "Linear, age": ("linear", ["age"]),
    "Recursive partitioning, ten covariates": (
        DecisionTreeRegressor(max_depth=3, min_samples_leaf=50),
        None,
    ),
    "Local polynomial, age": (LocalPolynomial(), ["age"]),
}


def fit_models(trial):
    return {
        name: PostHocSubgroupInference(
            learner, effect_features=features, threshold=50, propensity=0.5, random_state=0
        ).fit(trial.data, trial.target, trial.treatment)
        for name, (learner, features) in WORKING_MODELS.items()
    }


def print_intervals(models):
    for name, model in models.items():
        print(f"{name}: {np.sum(model.predicted_effects_ >= model.threshold)} people")
        for method in METHODS:
            with warnings.catch_warnings(record=True) as diagnostics:
                warnings.simplefilter("always", SubgroupWarning)
                found = model.confidence_interval(method=method)
            text = f"{found.estimate:.0f} ({found.low:.0f} to {found.high:.0f})"
            print(f"  {method:14}{text}" + ", with a warning" * bool(diagnostics))


def draw_panels(models):
    figure, axes = plt.subplots(2, 2, figsize=(11, 9), sharey=True, layout="constrained")
    for ax, (name, model) in zip(axes.flat, models.items(), strict=True):
        with warnings.catch_warnings():
            warnings.simplefilter(
                "ignore", SubgroupWarning
            )  # blanks in the curves show the same
            SubgroupCurveDisplay.from_estimator(
                model, threshold=np.arange(0, 71, 2), compare=METHODS[1:], ax=ax
            )
        ax.set(title=name, xlabel="Least predicted effect (CD4 cells/mm³)", ylabel="")
        ax.get_legend().remove()
    figure.supylabel("Treatment effect in the subgroup (CD4 cells/mm³)", fontsize="medium")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--path", help="a local ACTG175.txt; by default it is downloaded")
    parser.add_argument("--figure", default="actg175.png", help="where to save the figure")
    arguments = parser.parse_args()
    trial = fetch_actg175(path=arguments.path, as_frame=True)
    models = fit_models(trial)
    print_intervals(models)
    draw_panels(models).savefig(arguments.figure, dpi=110)
