"""The docs' figures, drawn from the coverage benchmark."""

import numpy as np

from skpisa._reporting._curve_display import STYLES

from . import questions
from .cells import Cell
from .reporting import DOCS
from .simulation import Answers, Score

COLOURS = {method: colour for method, (colour, _) in STYLES.items()}
MARKERS = {"naive": "x", "split": "s", "perturbation": "^", "debiased": "o"}
N_SHOWN = 40


def draw_coverage(scores: dict[Cell, dict[str, Score]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 8.5), layout="constrained")
    overview, closer = figure.subplots(1, 2, sharey=True)
    rows = np.arange(len(scores))

    def percentages(name: str) -> list[float]:
        return [100 * found[name].coverage for found in scores.values()]

    for method, marker in MARKERS.items():
        found = percentages(f"{method}, top fifth")
        overview.plot(found, rows, marker, c=COLOURS[method], label=method)
    for name, marker in zip(questions.DEBIASED, "Do*v|", strict=True):
        label = name.removeprefix("debiased, ")
        closer.plot(
            percentages(name), rows, marker, c=COLOURS["debiased"], mfc="none", label=label
        )
    overview.set(title="Four methods, top fifth", xlim=(-2, 102), ylim=(len(rows), -1))
    overview.set_yticks(rows, [str(cell) for cell in scores])
    closer.set(title="The default (debiased), on a finer scale")
    for ax in (overview, closer):
        ax.axvline(95, color="black", linewidth=0.8, zorder=0)
        ax.set_xlabel("Coverage of the 95% interval (%)")
        ax.grid(axis="y", color="0.92")
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.07), ncols=3, frameon=False)
    figure.savefig(DOCS / "images" / "coverage.png", dpi=100)


def draw_naive_failure(answers: Answers) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True)
    trials = np.arange(1, N_SHOWN + 1)
    for ax, method in zip(axes, ["naive", "debiased"], strict=True):
        _, low, high, truth, _ = answers[f"{method}, c = 0"][:N_SHOWN, :, 0].T
        ax.vlines(trials, low, high, color=COLOURS[method], linewidth=2.5, label="95% interval")
        ax.plot(trials, truth, "k.", label="true effect in the subgroup")
        ax.axhline(0, color="black", linewidth=0.8)
        n_covered = np.sum((low <= truth) & (truth <= high))
        ax.set(title=f"{method.capitalize()}: {n_covered} of {N_SHOWN} hold the truth")
        ax.set_xlabel("Simulated trial")
    axes[0].set_ylabel("Treatment effect")
    axes[1].legend(loc="upper right")
    figure.savefig(DOCS / "images" / "why.png", dpi=100)
