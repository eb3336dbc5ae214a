"""The import rule, the public names, and all the code in docstrings, docs and examples."""

import ast
import doctest
import importlib
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MAY_IMPORT = {
    "setarith": set(),
    "verify": set(),
    "proofs": set(),
    "controller": {"verify"},
    "cli": {"verify", "controller", "proofs"},
}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SOURCES = [path for folder in MAY_IMPORT for path in sorted((ROOT / folder).glob("*.py"))]
PUBLIC = ["setarith", *(f"setarith.{name}" for name in ("verify", "controller", "proofs", "strategies", "convert"))]


def short(path):
    return str(path.relative_to(ROOT))


def imported_folders(source, folder):
    package = "setarith" if folder == "setarith" else f"setarith.{folder}"
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            base = (
                importlib.util.resolve_name("." * node.level + (node.module or ""), package) + "."
                if hasattr(node, "level")
                else ""
            )
            for alias in node.names:
                yield from set((base + alias.name).split(".")[:2]) & (MAY_IMPORT.keys() - {"setarith", folder})


def test_the_import_rule():
    for path in SOURCES:
        assert set(imported_folders(path.read_text("utf-8"), path.parent.name)) <= MAY_IMPORT[path.parent.name], path
    for line in ("from .. import controller", "from ..controller._gain import lqr", "import setarith.controller"):
        assert set(imported_folders(line, "verify")) == {"controller"}


def test_heavy_libraries_load_only_when_needed():
    code = "import sys, setarith.cli, setarith.controller; print({'cvxpy', 'sympy', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("name", PUBLIC)
def test_the_reference_lists_each_public_name(name):
    page, module = (ROOT / "docs" / "api.md").read_text("utf-8"), importlib.import_module(name)
    for public in module.__all__:
        assert getattr(module, public).__doc__
        assert re.search(rf"`{public}\b", page), public


@pytest.mark.parametrize("path", [path for path in SOURCES if ">>> " in path.read_text("utf-8")], ids=short)
def test_docstring_examples(path):
    package = "setarith" if path.parent.name == "setarith" else f"setarith.{path.parent.name}"
    failed, tried = doctest.testmod(importlib.import_module(f"{package}.{path.stem}"))
    assert tried and not failed


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=short)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    """Commands in ``sh`` blocks that start with ``setarith`` run too, in the page's order."""
    from setarith.cli import main

    monkeypatch.chdir(tmp_path)
    names = {"__name__": "page"}
    for kind, code in re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE):
        if kind == "sh":
            for command in re.findall(r"^setarith ([^#\n]*)", code, re.MULTILINE) if page.stem == "tutorial" else ():
                assert main(command.split()) == 0
        elif ">>> " in code:
            test = doctest.DocTestParser().get_doctest(code, names, page.name, None, 0)
            assert not doctest.DocTestRunner().run(test, clear_globs=False).failed
            names = test.globs
        else:
            exec(compile(code, page.name, "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=short)
def test_the_links_on_a_page_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:|#)([\w./-]+\.\w+)[^)]*\)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=short)
def test_an_example_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out
