"""The HTML report."""

import os
import re

import numpy as np
import pytest

from ..helpers import model, no_warnings, simulate, spy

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
    fitted.report(tmp_path / "report.html", TABLE, factors=factors, quantile=0.6)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert re.findall("<h2>(.*?)[:<]", page) == [
        *("What was read", "Subgroup", "Whom to treat", "Who is in the subgroup"),
        *("Effects by factor", "Figures", "Checks", "Methods", "Versions and settings"),
    ]
    assert re.findall('(?:src|href)="(.{10})', page) == ["data:image"] * 3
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
