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
FOLDERS = ["setarith", "proofs", "problem", "verify", "controller", "report", "studies", "cli"]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SOURCES = [path for folder in FOLDERS for path in sorted((ROOT / folder).rglob("*.py"))]
PUBLIC = ["setarith", *(f"setarith.{name}" for name in ("verify", "controller", "proofs", "strategies", "convert"))]


def short(path):
    return str(path.relative_to(ROOT))


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(("setarith",) * (parts[0] != "setarith") + parts).removesuffix(".__init__")


def imports(source, package):
    """The dotted name of everything that the source imports, inside functions too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def row(name):
    second = [*name.split("."), ""][1]
    return FOLDERS.index(second) if second in FOLDERS else 0


def test_a_folder_imports_only_from_the_rows_above():
    for path in SOURCES:
        package = module_name(path.with_name("__init__.py"))
        for name in imports(path.read_text("utf-8"), package):
            assert not name.startswith("setarith") or row(name) <= row(package), (path, name)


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
    failed, tried = doctest.testmod(importlib.import_module(module_name(path)))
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
