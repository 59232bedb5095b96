"""Draw the figures of the guide and of the method: `python docs/figures.py [NAME ...]`."""

import argparse
import contextlib
import io
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.special import expit, ndtr, ndtri
from sklearn.ensemble import RandomForestRegressor

from skpisa import PostHocDoseInference, PostHocSubgroupInference
from skpisa.datasets import make_trial

DOCS = Path(__file__).parent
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


def after_samples(page, count):
    """Run a guide page's first samples and return their variables, so the two agree."""
    text = (DOCS / "guide" / f"{page}.md").read_text("utf-8")
    variables = {}
    with contextlib.redirect_stdout(io.StringIO()):
        for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL)[:count]:
            exec(code, variables)
    plt.close("all")
    return variables


def draw_interval(ax, row, estimate, low, high, colour):
    ax.plot([low, high], [row, row], color=colour, linewidth=2)
    ax.plot(estimate, row, "o", color=colour)


@figure
def planning():
    ax = after_samples("planning", 1)["plan"].plot(ax=panels())
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=9)
    return ax.figure


@figure
def strata():
    page, ax = after_samples("strata", 1), panels()
    rows = pd.DataFrame({name: page[name] for name in ("n_treated", "treated", "y")})
    groups = {f"Blocks that treat\n{k} of 8": own for k, own in rows.groupby("n_treated")}
    groups["All blocks,\npooled"] = rows
    for arm, name, colour in [(False, "control", GREY), (True, "treated", BLUE)]:
        means = [own.y[own.treated == arm].mean() for own in groups.values()]
        ax.bar(np.arange(4) + 0.36 * (arm - 0.5), means, 0.36, color=colour, label=name)
    ax.set_xticks(range(4), groups)
    ax.set_ylabel("Mean outcome")
    ax.legend()
    return ax.figure


@figure
def learners():
    rng, n = np.random.default_rng(0), 2000
    X, treated = rng.uniform(-1, 1, (n, 10)), rng.random(n) < 0.5
    y = 0.6 * treated * (X[:, 0] > 0.2) + rng.normal(size=n)
    new = rng.uniform(-1, 1, (600, 10))
    forest = RandomForestRegressor(50, min_samples_leaf=10)
    named = {"The default": None, "A line": "linear", "A random forest": forest}
    axes = panels(3, 3.2, sharey=True)
    for ax, (name, learner) in zip(axes, named.items(), strict=True):
        model = PostHocSubgroupInference(learner, propensity=0.5, refit_cv=None, random_state=0)
        ax.plot(new[:, 0], model.fit(X, y, treated).predict(new), ".", color=BLUE, ms=3)
        ax.plot([-1, 0.2, 0.2, 1], [0, 0, 0.6, 0.6], color=ORANGE, label="the true effect")
        ax.set(title=name, xlabel="The column that matters")
    axes[0].set_ylabel("Predicted effect, for new people")
    axes[0].legend(loc="upper left")
    return axes[0].figure


@figure
def questions():
    return after_samples("questions", 5)["display"].plot(ax=panels(height=4.2)).figure_


@figure
def survival():
    page, ax = after_samples("survival", 1), panels()
    trial, model = page["trial"], page["model"]
    inside, times, curves = model.predict_subgroup(trial.data), np.linspace(0, 5, 500), []
    for arm, name, colour in [(0, "control", GREY), (1, "treated", BLUE)]:
        own = inside & (trial.treatment == arm)
        order = np.argsort(trial.target[own])
        hazards = trial.event[own][order] / np.arange(own.sum(), 0, -1)
        kaplan_meier = np.append(1, np.cumprod(1 - hazards))
        curves.append(kaplan_meier[trial.target[own][order].searchsorted(times)])
        ax.plot(times, curves[-1], color=colour, label=name)
    before = times <= model.horizon
    ax.fill_between(times, *curves, where=before, color=BLUE, alpha=0.2, label="time gained")
    ax.axvline(model.horizon, color=ORANGE, linestyle="--", label="the horizon")
    ax.set(xlabel="Time", ylabel="Share without an event", ylim=(0, 1))
    ax.legend(loc="lower left")
    return ax.figure


@figure
def several_arms():
    model, ax = after_samples("several-arms", 1)["model"], panels()
    X = np.c_[np.linspace(-2.5, 2.5, 200), np.zeros((200, 2))]
    benefits = model.predict_benefits(X)
    for k, (arm, colour) in enumerate(zip(model.arms_[1:], (BLUE, ORANGE), strict=True)):
        ax.plot(X[:, 0], benefits[:, k], color=colour, label=f"{arm}, against placebo")
        is_given = model.predict_arm(X) == arm
        ax.axvspan(X[is_given, 0].min(), X[is_given, 0].max(), color=colour, alpha=0.08)
        ax.text(X[is_given, 0].mean(), -0.7, f'gets "{arm}"', color=colour, ha="center")
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set(xlabel="The first covariate", ylabel="Predicted benefit", ylim=(-0.9, 1.3))
    ax.legend(loc="upper left")
    return ax.figure


@figure
def populations():
    severity, ax = np.linspace(-3, 3, 300), panels()
    chance = 0.7 * expit(3 * severity - 1)  # as in the page's first sample
    for name, counts, colour in [
        ("all", 1, GREY),
        ("treated", chance, BLUE),
        ("untreated", 1 - chance, ORANGE),
        ("overlap", chance * (1 - chance), GREEN),
    ]:
        density = counts * np.exp(-(severity**2) / 2)
        ax.plot(severity, density / density.sum(), color=colour, label=f'"{name}"')
    ax.axvspan(-3, severity[chance < 0.01].max(), color=GREY, alpha=0.12)
    ax.text(-2.9, 0.011, "under 1%\nare treated", color=GREY)
    ax.set(xlabel="Severity", ylabel="Share of the population", yticks=[], xlim=(-3, 3))
    ax.legend(title="population")
    return ax.figure


@figure
def who_benefits():
    return after_samples("who-benefits", 2)["display"].figure_


@figure
def deciding():
    effects, ax = after_samples("deciding", 2)["summary"].effects, panels(height=2.6)
    groups = {"everyone": GREY, "rest": ORANGE, "subgroup": BLUE}
    for row, (group, colour) in enumerate(groups.items()):
        draw_interval(ax, row, *effects.loc[group, ["estimate", "low", "high"]], colour)
    ax.axvline(0, color=GREY, linewidth=0.8, label="no effect")
    ax.axvline(-0.1, color=GREEN, linestyle="--", label="the margin")
    ax.set_yticks(range(3), groups)
    ax.set(xlabel="Risk difference, where lower is better", ylim=(-0.6, 2.6))
    ax.legend(loc="lower left")
    return ax.figure


@figure
def next_trial():
    sizes, ax = after_samples("next-trial", 1)["model"].follow_up_size(), panels()
    n = np.linspace(50, 4000, 200)
    z = ndtri(0.975)
    power = ndtr((z + ndtri(0.8)) * np.sqrt(n / sizes.corrected) - z)
    ax.plot(n, 100 * power, "--", color=GREY, label="power, if the estimate is the truth")
    ax.plot(n, 100 * sizes.chance_of_success(n), color=BLUE, label="assurance")
    for name, size in [("sized on the estimate", sizes.corrected), ("assured", sizes.assured)]:
        point = size, 100 * sizes.chance_of_success(size)
        ax.plot(*point, "o", color=BLUE)
        ax.annotate(f"{name}: {size}", point, (8, -12), textcoords="offset points")
    ax.set(xlabel="People in the next trial", ylabel="Chance of success, %", ylim=(0, 102))
    ax.legend(loc="lower right")
    return ax.figure


@figure
def policies():
    return after_samples("policies", 4)["display"].plot(ax=panels(height=4.2)).figure_


@figure
def chain():
    left, right = panels(2, 3.4, width_ratios=[3, 2])
    colours = {
        "trained on": GREY,
        "judged next": BLUE,
        "also held out": "#CFE5F2",
    }
    trained, judged, other = colours.values()
    rows = {"Refit 1": (1, 2), "Refit 2": (2, 4), "Refit 3": (4, 6), "Refit 4": (6, 8)}
    rows["The model"] = (8, 8)
    for row, (n_trained, last_judged) in enumerate(rows.values()):
        blocks = [trained] * n_trained + [judged] * (last_judged - n_trained)
        blocks += [other] * (8 - last_judged)
        left.barh(row, 0.94, 0.7, np.arange(8) + 0.53, color=blocks)
    left.set_yticks(range(len(rows)), rows)
    left.set(xticks=range(1, 9), xlabel="Blocks of rows", ylim=(4.6, -1.3), title="One chain")
    handles = [Patch(color=colour, label=name) for name, colour in colours.items()]
    left.legend(handles=handles, ncols=3, loc="upper center", frameon=False, fontsize=8)

    trial, new = (make_trial("weak", n, random_state=k) for k, n in enumerate([2000, 100_000]))
    forest = RandomForestRegressor(30, min_samples_leaf=20)
    model = PostHocSubgroupInference(forest, random_state=0)
    model.fit(trial.data, trial.target, trial.treatment)
    naive, corrected = (model.confidence_interval(method=m) for m in ("naive", "debiased"))
    draw_interval(right, 1, naive.estimate, *naive, GREY)
    draw_interval(right, 0, corrected.estimate, *corrected, BLUE)
    right.annotate(
        "the cautious limit",
        (corrected.low, 0),
        (corrected.estimate + 0.1, -0.5),
        arrowprops={"arrowstyle": "->", "connectionstyle": "angle,angleA=0,angleB=90"},
    )
    truth = new.effect[model.predict_subgroup(new.data)].mean()
    right.axvline(truth, color=ORANGE, linestyle="--", label="the truth")
    right.set_yticks([0, 1], ["From held-out\nrows", "Naive, from\nthe model's\nown rows"])
    right.set(xlabel="The subgroup's effect", ylim=(-0.8, 1.8), title="The interval")
    right.legend(loc="upper right", frameon=False, fontsize=8)
    return left.figure


@figure
def report():
    """Print the example report, and show its first page."""
    import pypdfium2
    import weasyprint

    printed = weasyprint.HTML(DOCS / "examples" / "report.html").write_pdf()
    page = np.asarray(pypdfium2.PdfDocument(printed)[0].render(scale=1.4).to_pil())
    picture = Figure(np.array(page.shape[1::-1]) / 100, dpi=100)
    picture.figimage(page)
    return picture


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
    left.set(xlabel="Dose minus expected dose (mg)", ylabel="Relief minus expected relief")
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
    parser.add_argument("names", nargs="*", help=f"of {', '.join(FIGURES)}")
    parser.add_argument("--folder", type=Path, default=DOCS / "images")
    arguments = parser.parse_args()
    for name in arguments.names or FIGURES.keys() - {"report"}:  # that needs more packages
        FIGURES[name]().savefig(arguments.folder / f"{name}.png", dpi=100)


if __name__ == "__main__":
    main()
