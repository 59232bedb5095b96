"""Run every code sample and example, and hold the docs to the output that they show."""

import inspect
import re
import runpy
import sys

import numpy as np
import pytest

import skpisa
from skpisa import PostHocSubgroupInference

from .helpers import ROOT, no_warnings, shared_file

SAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)
NUMBER = re.compile(r"-?\d+\.?\d*")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
WITH_SAMPLES = [page for page in PAGES if "```python" in page.read_text("utf-8")]
EXAMPLES = ROOT / "docs" / "examples"
EXTRAS = ["matplotlib", "pandas", "flaml", "econml", "distributed", "dask"]

pytestmark = no_warnings


def assert_same_output(printed, shown):
    """Let numbers differ by rounding, as they may between library versions."""
    assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split()
    for found, expected in zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=True):
        last_digit = 10.0 ** -len(expected.partition(".")[2])
        assert float(found) == pytest.approx(float(expected), abs=2.5 * last_digit)


@pytest.mark.parametrize("page", WITH_SAMPLES, ids=lambda page: page.name)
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
    pytest.importorskip("pandas")
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    return capsys.readouterr().out


def test_quickstart_fits_on_one_screen_and_writes_the_report(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    lines = run_example("quickstart.py", monkeypatch, capsys).splitlines()
    (naive, *_), (_, _, low, high), (truth,) = (
        map(float, NUMBER.findall(line)) for line in lines[-3:]
    )
    assert low < truth < high < naive
    assert len(lines) <= 24
    assert lines[0].startswith("Decision")
    assert "X[:" not in (tmp_path / "subgroup-report.html").read_text("utf-8")


def test_quickstart_on_actg175(monkeypatch, capsys, tmp_path):
    arguments = "--actg175", shared_file("ACTG175.txt"), "--report", tmp_path / "a.html"
    printed = run_example("quickstart.py", monkeypatch, capsys, *arguments)
    assert "1,046 people" in " ".join(printed.split())


@pytest.mark.parametrize("page", sorted(EXAMPLES.glob("*.md")), ids=lambda page: page.stem)
def test_a_worked_example_prints_what_its_page_shows(page, monkeypatch, capsys, tmp_path):
    pytest.importorskip("matplotlib").use("Agg")
    text = page.read_text("utf-8")
    option, name = ("--report", "a.html") if "(report.html)" in text else ("--figure", "a.png")
    written = tmp_path / name
    data = ["--path", shared_file("ACTG175.txt")] if "--path" in text else []
    script = page.stem.replace("-", "_") + ".py"
    printed = run_example(script, monkeypatch, capsys, option, written, *data)
    assert_same_output(printed, re.search(r"```text\n(.*?)```", text, re.DOTALL)[1])
    assert written.stat().st_size > 10_000
    assert f'--8<-- "docs/examples/{script}"' in text


def test_the_sample_of_counts_with_exposure(monkeypatch, capsys):
    libraries = {"np": np, "pd": pytest.importorskip("pandas")}
    text = (ROOT / "docs" / "guide" / "data.md").read_text("utf-8")
    code, shown = re.search(r"```py\n(.*?)```\n\n```text\n(.*?)```", text, re.DOTALL).groups()
    monkeypatch.chdir(shared_file("cgd.csv").parent)
    exec(code, libraries | {"PostHocSubgroupInference": PostHocSubgroupInference})
    assert_same_output(capsys.readouterr().out, shown)


def test_each_public_method_has_an_example_and_a_see_also():
    public = {
        getattr(module, name) for module in (skpisa, skpisa.results) for name in module.__all__
    }
    methods = {
        f"{owner.__name__}.{name}": getattr(owner, name).__doc__
        for owner in filter(inspect.isclass, public)
        for name, value in vars(owner).items()
        if not name.startswith("_")
        and (inspect.isfunction(value) or isinstance(value, classmethod))
    }
    assert len(methods) > 50
    assert not [
        name for name, text in methods.items() if ">>>" not in text or "See Also" not in text
    ]


def test_the_walk_through_names_functions_that_exist():
    text = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    steps = re.findall(r"`(\w+)` in `([\w/]+\.py)`", text)
    assert len(steps) >= 10
    for function, path in steps:
        assert f"def {function}(" in (ROOT / "skpisa" / path).read_text("utf-8"), function


@pytest.mark.slow
def test_the_script_draws_the_figure_of_each_guide_page(monkeypatch, tmp_path):
    for library in ("matplotlib", "pandas"):
        pytest.importorskip(library)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setattr(sys, "argv", ["figures.py", "--folder", str(tmp_path)])
    runpy.run_path(str(ROOT / "docs" / "figures.py"), run_name="__main__")
    pages = [page.read_text("utf-8") for page in (ROOT / "docs" / "guide").glob("*.md")]
    shown = set(re.findall(r"images/([\w-]+\.png)", "".join(pages)))
    assert len(shown) >= 8
    assert shown <= {path.name for path in tmp_path.iterdir()}
