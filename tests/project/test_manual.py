"""The public names, and all the code in docstrings, docs and examples."""

import doctest
import importlib
import re
import runpy
import shutil

import pytest
from source_tree import ROOT, SOURCES, module_name, short

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PUBLIC = [
    "setarith",
    *(
        f"setarith.{name}"
        for name in ("problem", "verify", "controller", "report", "studies", "proofs", "strategies", "convert")
    ),
]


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
    shutil.copytree(ROOT / "problem" / "example", tmp_path / "problem" / "example")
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


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=short)
def test_the_links_on_a_page_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]+\.\w+|(?=#))(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), (file, anchor)


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=short)
def test_an_example_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out
