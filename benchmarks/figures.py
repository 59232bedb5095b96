"""The docs' figures, drawn from the coverage benchmark."""

import numpy as np
from scipy.stats import binom

from skpisa._rendering._figures._curve import STYLES

from . import questions
from .reporting import DOCS
from .scenarios import Scenario
from .simulation import Answers, Score

COLOURS = {method: colour for method, (colour, _) in STYLES.items()}
N_SHOWN = 40


def draw_misses(scores: dict[Scenario, dict[str, Score]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 19), layout="constrained")
    axes, rows = figure.subplots(1, 2, sharey=True), np.arange(len(scores))
    for ax, tail in zip(axes, ("optimistic", "pessimistic"), strict=True):
        found = [
            [by_name.get(name) for name in questions.DEFAULT] for by_name in scores.values()
        ]
        misses = 100 * np.array(
            [[getattr(result, tail, np.nan) for result in row] for row in found]
        )
        runs = np.array([scenario.repetitions for scenario in scores])
        by_chance = 100 * binom.ppf(0.975, runs, 0.025) / runs
        ax.barh(rows, by_chance, 1, color="0.9", label="within chance of 2.5%")
        for values, name, marker in zip(misses.T, questions.DEFAULT, "oD*v|", strict=True):
            style = {"c": COLOURS["debiased"], "mfc": "none", "ms": 5}
            ax.plot(values, rows, marker, label=questions.WORDS[name].lower(), **style)
        ax.axvline(2.5, color="black", linewidth=0.8)
        ax.set(xlabel=f"{tail.capitalize()} misses (% of trials)", xlim=(-0.3, None))
    axes[0].set_yticks(rows, [scenario.name for scenario in scores], fontsize=8)
    axes[0].set_ylim(len(rows), -1)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.savefig(DOCS / "images" / "coverage.png", dpi=100)


def draw_naive_failure(answers: Answers) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True)
    trials = np.arange(1, N_SHOWN + 1)
    for ax, method in zip(axes, ["naive", "debiased"], strict=True):
        _, low, high, truth, _ = answers["naive" if method == "naive" else "threshold"][
            :N_SHOWN, :, 0
        ].T
        ax.vlines(trials, low, high, color=COLOURS[method], linewidth=2.5, label="95% interval")
        ax.plot(trials, truth, "k.", label="true effect in the subgroup")
        ax.axhline(0, color="black", linewidth=0.8)
        n_covered = np.sum((low <= truth) & (truth <= high))
        name = "Naive" if method == "naive" else "Corrected"
        ax.set(title=f"{name}: {n_covered} of {N_SHOWN} hold the truth")
        ax.set_xlabel("Simulated trial")
    axes[0].set_ylabel("Treatment effect")
    axes[1].legend(loc="upper right")
    figure.savefig(DOCS / "images" / "why.png", dpi=100)
