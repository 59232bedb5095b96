"""Run every code sample, and hold the docs to the output that they show."""

import re
import runpy
import sys

import pytest

from .helpers import ROOT, ignore_warnings, shared_file

SAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)
NUMBER = re.compile(r"-?\d+\.?\d*")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_SAMPLES = [page for page in PAGES if "```python" in page.read_text("utf-8")]
EXTRAS = ["matplotlib", "pandas", "flaml", "econml", "distributed"]


def assert_same_output(printed, shown):
    """Let numbers differ by rounding, as they may between library versions."""
    assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split()
    for found, expected in zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=True):
        last_digit = 10.0 ** -len(expected.partition(".")[2])
        assert float(found) == pytest.approx(float(expected), abs=2.5 * last_digit)


@pytest.mark.parametrize("page", WITH_SAMPLES, ids=lambda page: page.name)
@pytest.mark.filterwarnings("error::skpisa.SubgroupWarning")
def test_samples(page, capsys, monkeypatch, tmp_path):
    samples = SAMPLE.findall(page.read_text("utf-8"))
    for library in EXTRAS:
        if any(library in code or "Display" in code for code, _ in samples):
            pytest.importorskip(library)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    namespace = {"__name__": "__main__"}
    for code, shown in samples:
        exec(compile(code, str(page), "exec"), namespace)
        printed = capsys.readouterr().out
        if shown:
            assert_same_output(printed, shown)
    assert any(shown for _, shown in samples)


def run_example(name, monkeypatch, capsys, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    runpy.run_path(str(ROOT / "docs" / "examples" / name), run_name="__main__")
    return capsys.readouterr().out


def test_quickstart_on_a_simulated_trial(monkeypatch, capsys):
    printed = run_example("quickstart.py", monkeypatch, capsys)
    row = re.search("Subgroup  .*", printed)[0]
    *_, naive, _, low, high, _ = map(float, NUMBER.findall(row))
    assert low < float(NUMBER.findall(printed)[-1]) < high < naive


def test_quickstart_on_actg175(monkeypatch, capsys):
    path = shared_file("ACTG175.txt")
    printed = run_example("quickstart.py", monkeypatch, capsys, "--actg175", path)
    assert re.search(r"Everyone +1046 +522 +524", printed)


@ignore_warnings
def test_the_actg175_page_shows_what_its_example_prints(monkeypatch, capsys, tmp_path):
    pytest.importorskip("matplotlib").use("Agg")
    pytest.importorskip("pandas")
    figure = tmp_path / "panels.png"
    arguments = "--path", shared_file("ACTG175.txt"), "--figure", figure
    printed = run_example("actg175.py", monkeypatch, capsys, *arguments)
    page = (ROOT / "docs" / "actg175.md").read_text("utf-8")
    assert_same_output(*("\n".join(re.findall(r"^\|.*", t, re.M)) for t in (printed, page)))
    assert figure.stat().st_size > 10_000
