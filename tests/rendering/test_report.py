"""The HTML report."""

import html
import os
import re

import numpy as np
import pytest

from skpisa import SubgroupRule
from skpisa.datasets import make_trial

from ..helpers import ignore_warnings, model, no_warnings, people, simulate, spy

pd = pytest.importorskip("pandas")
pytestmark = no_warnings
X, Y, ARM = simulate("strong", 500)
MARKUP = "<script>alert(1)</script> $x^$"
TABLE = pd.DataFrame(X[:, :3], columns=[MARKUP, "b", "c"])


@pytest.fixture(scope="module")
def fitted():
    return model(control="<b>", random_state=4321).fit(TABLE, Y, np.where(ARM, MARKUP, "<b>"))


def test_it_is_whole_self_contained_and_holds_no_row(fitted, tmp_path):
    pytest.importorskip("matplotlib")
    factors = {MARKUP: np.where(X[:, 1] > 0, MARKUP, "<i>")}
    fitted.report(
        tmp_path / "report.html",
        TABLE,
        factors=factors,
        quantile=0.6,
        title=MARKUP,
        outcome=MARKUP,
        unit=MARKUP,
        labels={"b": MARKUP},
    )
    page = (tmp_path / "report.html").read_text("utf-8")
    assert re.findall("<h2>(.*?)<", page) == [
        *(
            "The overall result",
            "Does the effect differ between people?",
            "What limits the claim",
        ),
        *(
            "The people in the study",
            "Effects",
            "Subgroups named in advance",
            "Effect modifiers",
        ),
        *(
            "A trial to test the subgroup",
            "Credibility",
            "Appendix: methods",
            "Appendix: checks",
        ),
        *("Appendix: advice for the analyst", "Appendix: versions and settings"),
    ]
    assert re.findall('(?:src|href)="(.{10})', page) == ["data:image"]
    assert not re.search("<(script|b|i|link)[ >]", page)
    assert "random_state=4321" in page
    assert f"{fitted.confidence_interval(quantile=0.6).low:.2f} to" in page
    text = re.sub('src="[^"]*"', "", page)
    assert not any(f"{value:.4f}" in text for value in Y)


def test_it_fits_nothing(tmp_path):
    calls = []
    fitted = model(outcome_estimator=spy(calls), refit_cv=2).fit(X, Y, ARM)
    calls.clear()
    fitted.report(str(tmp_path / "report.html"))
    assert not calls


def test_a_failed_write_leaves_the_old_file_and_nothing_else(fitted, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError("disk full")

    path = tmp_path / "report.html"
    path.write_text("old")
    monkeypatch.setattr(os, "replace", fail)
    with pytest.raises(OSError, match="disk full"):
        fitted.report(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    with pytest.raises(FileNotFoundError, match="folder that exists"):
        fitted.report(tmp_path / "absent" / "report.html")


def text_of(fitted, tmp_path, *arguments, **options):
    """Return the text of the first page, of the results and of the appendix."""
    fitted.report(tmp_path / "report.html", *arguments, **options)
    parts = re.findall(
        "<section.*?</section>", (tmp_path / "report.html").read_text("utf-8"), re.S
    )
    return [" ".join(html.unescape(re.sub("<[^>]*>", " ", part)).split()) for part in parts]


def relapses(seed):
    rng, table, arm = people(1500, seed)
    rates = np.array(
        [
            np.full(1500, 0.05),
            0.2 * np.exp(arm * (0.5 - 1.6 * (table.a > 0))),
            np.full(1500, 0.05),
        ]
    )
    times = rng.exponential(1 / rates)
    cause = pd.Series(np.array(["alive", "relapse", "death"])[times.argmin(axis=0)], name="why")
    return (
        table,
        pd.Series(times.min(axis=0), name="months"),
        np.where(arm, "drug", "placebo"),
        cause,
    )


@pytest.fixture(scope="module")
def trial():
    *data, cause = relapses(0)
    options = {"horizon": 4, "survival_target": "risk", "event_of_interest": "relapse"}
    found = model(
        SubgroupRule(1),
        threshold="mean",
        control="placebo",
        propensity=0.5,
        refit_cv=4,
        **options,
    )
    return found.fit(*data, event=cause), data, cause


def test_the_first_page_stands_alone_in_the_readers_words(trial, tmp_path):
    fitted, (table, time, _), cause = trial
    *new, new_cause = relapses(1)
    first, results, appendix = text_of(
        fitted,
        tmp_path,
        table,
        unit="months",
        labels={"a": "Marker level", "drug": "the new drug"},
        other_outcomes={
            "death": fitted.other_outcome(table, time, event=cause, event_of_interest="death")
        },
        confirmation=fitted.evaluate(*new, event=new_cause),
    )
    interval = fitted.confidence_interval()
    for expected in [
        "Who benefits from the new drug?",
        "Decision: treat the subgroup only.",
        "New data confirmed",
        "A person belongs to it if: Marker level is over",
        "risk of relapse by 4 months",
        f"{interval.low:.3f} to {interval.high:.3f}",
        "found after the fact",
    ]:
        assert expected in first
    assert not re.search(r"arm '|refit_cv|random_state|debiased|\bnan\b", first + results)
    assert "risk of death by 4 months" in results
    assert "searched? 3: Marker level, b, c" in results
    assert "AIPW" in appendix


def test_a_benefit_has_one_sign_in_every_table(trial, tmp_path):
    results = text_of(trial[0], tmp_path)[1]
    effect, gain = (
        float(re.search(pattern, results)[1])
        for pattern in (r"Subgroup \d+ \d+ \d+ (\S+)", r"against treating nobody (\S+)")
    )
    assert effect < gain < 0


@ignore_warnings
def test_no_cell_shows_the_outcomes_of_a_few_people(tmp_path):
    rng, table, _ = people(400)
    arm, is_rare = np.arange(400) % 2, np.arange(400) < 14
    y = np.where(is_rare, arm, rng.random(400) < 0.4)
    fitted = model(propensity=0.5, greater_is_better=True)
    fitted.fit(table, y, arm, predicted_effects=is_rare - 0.5)
    text = " ".join(text_of(fitted, tmp_path, table, factors={"rare": is_rare}, method="naive"))
    sizes = {int(n) for n in re.findall(r"\d+/(\d+)", text)}
    assert sizes == {200}  # an exact count in the 193 others of an arm would give its 7 away
    assert re.search(r"\d+ to \d+ of 193", text)
    assert "fitted on all of them" not in text


def test_further_results_must_be_this_models_own(trial, fitted, tmp_path):
    for arguments, error in [
        ({"confirmation": trial[0]}, ValueError),
        ({"other_outcomes": {"other": fitted.other_outcome(TABLE, X[:, 4])}}, ValueError),
        ({"labels": ["a"]}, TypeError),
    ]:
        with pytest.raises(error, match=next(iter(arguments))):
            trial[0].report(tmp_path / "report.html", **arguments)


def test_the_figures_take_the_users_font(fitted, tmp_path):
    matplotlib, pages = pytest.importorskip("matplotlib"), set()
    for family in ("DejaVu Sans", "DejaVu Sans Mono"):
        with matplotlib.rc_context({"font.family": family}):
            fitted.report(tmp_path / "report.html")
        pages.add((tmp_path / "report.html").read_text("utf-8"))
    assert len(pages) == 2


@ignore_warnings
def test_only_a_rest_that_has_people_is_called_too_small(fitted, tmp_path):
    for n_outside in (0, 3):
        threshold = np.sort(fitted.predicted_effects_)[n_outside]
        fitted.report(tmp_path / "a.html", threshold=threshold)
        page = (tmp_path / "a.html").read_text("utf-8")
        assert page.count("cannot be judged, and") == 1
        assert ("is too small: 3 rows" in page) == bool(n_outside)


@pytest.mark.parametrize("question", [{"scale": "hazard_ratio"}, {"budget": 0.3}])
def test_weighted_figures_are_not_passed_off_as_the_observed_ones(question, tmp_path):
    trial, printed = make_trial("survival_dependent", 800, random_state=0), {}
    for name, weights in {"equal": np.full(800, 2), "unequal": 1 + np.arange(800) % 3}.items():
        fitted = model("linear", horizon=4, survival_target="probability", refit_cv=4)
        fitted.fit(
            trial.data, trial.target, trial.treatment, event=trial.event, sample_weight=weights
        )
        fitted.report(tmp_path / "a.html", trial.data, **question)
        summary = fitted.summary(**question)
        texts = summary.verdict, str(summary), (tmp_path / "a.html").read_text("utf-8")
        printed[name] = [" ".join(text.split()) for text in texts]
    assert not any("sample weights" in text for text in printed["equal"])
    for text in printed["unequal"]:
        assert "describe the population that those weights stand for" in text
        assert "plain result" not in text
        assert "no adjustment, Cox" not in text
