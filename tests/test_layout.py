"""Imports flow one way, and a name has one meaning."""

import ast
import re
from collections import Counter

import pytest

from skpisa import PostHocSubgroupInference

from .helpers import ROOT

PACKAGE = ROOT / "skpisa"
NUMERICS = {"_inputs", "_diagnostics", "results", "_evidence", "_threads"}
ANALYSIS = NUMERICS | {"_fitting", "_inference", "_analysis", "_version"}
MAY_USE = {
    "results": set(),
    "_rendering": {"results"},
    "_inputs": {"_threads"},
    "_evidence": {"_inputs", "results", "_threads"},
    "_diagnostics": NUMERICS,
    "_fitting": NUMERICS,
    "_inference": NUMERICS,
    "_analysis": ANALYSIS,
    "_policies": ANALYSIS,
    "_questions": ANALYSIS | {"_policies"},
    "_planning": ANALYSIS | {"_questions", "_estimator", "_dose_estimator"},
    "_legacy": ANALYSIS | {"_policies", "_questions", "_storage", "_displays"},
    "datasets": {"_inputs", "_rendering", "results"},
}


def imports(folder, pattern="**/*.py"):
    """Yield the dotted name of everything that the folder's modules import."""
    for path in (PACKAGE / folder).glob(pattern):
        home = path.relative_to(ROOT).parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = home[: -node.level]
                for alias in node.names:
                    yield ".".join(filter(None, [*base, node.module, alias.name]))


@pytest.mark.parametrize("folder", MAY_USE)
def test_a_folder_uses_only_those_before_it(folder):
    used = {name.split(".")[1] for name in imports(folder) if name.startswith("skpisa.")}
    assert "_types" in used
    assert used <= MAY_USE[folder] | {folder, "_types", "_warnings"}


def test_renderers_use_no_private_attribute():
    private = {
        f"{path.name}: {ast.unparse(node)}"
        for path in (PACKAGE / "_rendering").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Attribute)
        and re.fullmatch(r"_[a-z]\w*", node.attr)
        and ast.unparse(node.value) != "self"
    }
    assert not private


def test_the_estimator_is_one_class():
    bases = PostHocSubgroupInference.__mro__[1:]
    assert not [base for base in bases if base.__module__.startswith("skpisa")]


def test_inference_imports_no_scikit_learn():
    names = {*imports("_inference"), *imports("_inputs")}
    assert not [name for name in names if name.startswith(("sklearn", "joblib"))]


def test_every_folder_has_a_rule_and_tests():
    folders = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert folders == set(MAY_USE)
    tested_through_others = {"_legacy", "_evidence", "_analysis"}
    assert all(
        (ROOT / "tests" / f.lstrip("_")).is_dir() for f in folders - tested_through_others
    )


def test_the_top_level_has_at_most_ten_modules():
    assert len([*PACKAGE.glob("*.py")]) <= 10


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name.lstrip("_")
        for path in PACKAGE.rglob("*.py")
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.ClassDef)
    )
    assert not [name for name, count in names.items() if count > 1]


def test_each_question_has_a_module_of_its_name():
    methods = {
        name for name in vars(PostHocSubgroupInference) if not name.startswith(("_", "set_"))
    }
    questions = {name for name in methods if not name.startswith(("fit", "predict"))}
    assert len(questions) > 10
    assert questions <= {path.stem.lstrip("_") for path in (PACKAGE / "_questions").iterdir()}


def test_the_main_path_imports_nothing_for_old_formats():
    assert not [name for name in imports("", "_[!_]*.py") if "_legacy" in name]
