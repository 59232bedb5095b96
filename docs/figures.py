"""Draw the figures of the guide and of the method: `python docs/figures.py [NAME ...]`."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from skpisa import PostHocDoseInference

BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "0.45"
FIGURES = {}


def figure(draw):
    """Register a function that returns a figure, under the name of its file."""
    FIGURES[draw.__name__.replace("_", "-")] = draw
    return draw


def panels(n=1, height=3.6, **options):
    """Return a new figure's axes, side by side."""
    width = 6.5 if n == 1 else 9
    return Figure((width, height), layout="constrained").subplots(1, n, **options)


@figure
def doses():
    rng, n = np.random.default_rng(0), 2000
    X = pd.DataFrame({"age": rng.uniform(20, 80, n), "weight": rng.normal(75, 12, n)})
    dose = X.weight / 5 + rng.uniform(0, 20, n)
    relief = 0.08 * (X.age > 50) * dose - X.weight / 20 + rng.normal(size=n)
    model = PostHocDoseInference(random_state=0).fit(X, relief, dose)
    residuals = pd.DataFrame(
        {"dose": dose - model.expected_doses_, "relief": relief - model.expected_outcomes_}
    )
    left, right = panels(2)
    for side, name, colour in [("above", "subgroup", BLUE), ("below", "rest", ORANGE)]:
        own = residuals[model.predict_subgroup(X, threshold="mean", side=side)]
        means = own.groupby(pd.qcut(own.dose, 10, labels=False)).mean()
        slope = model.confidence_interval(threshold="mean", side=side).estimate
        left.plot(means.dose, means.relief, "o", color=colour)
        left.axline((0, 0), slope=slope, color=colour, label=f"{name}: {slope:.3f} for each mg")
    left.set(xlabel="Dose, less the expected dose (mg)", ylabel="Relief, less that expected")
    left.set_title("A straight response")
    left.legend()

    given = np.linspace(0, 20, 200)
    response = 1 - np.exp(-given / 2)
    right.plot(given, response, color=BLUE, label="the true response")
    line = np.polyval(np.polyfit(given, response, 1), given)
    right.plot(given, line, "--", color=GREY, label="what one slope says")
    right.set(xlabel="Dose (mg)", ylabel="Relief", title="A response that bends")
    right.legend()
    return left.figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(FIGURES)}; by default all")
    parser.add_argument("--folder", type=Path, default=Path(__file__).parent / "images")
    arguments = parser.parse_args()
    for name in arguments.names or FIGURES:
        FIGURES[name]().savefig(arguments.folder / f"{name}.png", dpi=100)


if __name__ == "__main__":
    main()
