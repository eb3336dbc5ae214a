"""The import rule."""

import ast
import graphlib
import importlib.util
import subprocess
import sys

import pytest
from source_tree import FOLDERS, PATHS, ROOT, base_of, handed_on, home, module_name, short, text_of

# Within a folder, each of these subpackages imports only those before it.
SUBPACKAGES = {
    "setarith.controller": [
        "_guard",
        "_runtime",
        "_export",
        "_identification",
        "_synthesis",
        "_validation",
        "_sources",
    ],
    "setarith.verify": ["_stability", "_invariance", "_simulation", "_tie", "_replay"],
}


def imports(source, package):
    """The project's modules that the source imports, inside functions too, but not those only for annotations."""
    pending = [ast.parse(source)]
    while pending:
        node = pending.pop()
        if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            pending += node.orelse
            continue
        pending += ast.iter_child_nodes(node)
        if isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{base}.{alias.name}" if f"{base}.{alias.name}" in PATHS else base for alias in node.names]
            names += [home(base, alias.name) for alias in node.names]
            yield from (name for name in names if name in PATHS)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in PATHS)


GRAPH = {
    name: set(imports(path.read_text("utf-8"), module_name(path.with_name("__init__.py"))))
    for name, path in PATHS.items()
}


def within(name, package):
    return f"{name}.".startswith(f"{package}.")


def allowed(importer, imported):
    def row(name):
        return max(k for k, folder in enumerate(FOLDERS) if not k or within(name, f"setarith.{folder}"))

    for folder, order in SUBPACKAGES.items():
        places = [
            [k for k, sub in enumerate(order) if within(name, f"{folder}.{sub}")] for name in (importer, imported)
        ]
        if all(places) and places[1] > places[0]:
            return False
    if within(importer, "setarith._numerics"):
        return within(imported, "setarith._numerics")
    if within(importer, "setarith.controller._runtime") and row(imported) > 0:
        return any(
            within(imported, f"setarith.{part}") for part in ("controller._runtime", "controller._guard", "verify")
        )
    return row(imported) <= row(importer)


def test_the_import_rule():
    assert [(name, other) for name, others in GRAPH.items() for other in others if not allowed(name, other)] == []


@pytest.mark.parametrize(
    ("importer", "line"),
    [
        ("setarith.verify._tie", "from ... import controller"),
        ("setarith.problem", "def f():\n    import setarith.verify"),
        ("setarith.controller._runtime", "from .._synthesis._gain import lqr"),
        ("setarith.controller._runtime", "from setarith.problem import Log"),
        ("setarith._numerics", "from setarith._interval import IntervalMatrix"),
    ],
)
def test_the_import_rule_can_fail(importer, line):
    assert not all(allowed(importer, imported) for imported in imports(line, importer))


def crossings(module, text):
    """Each name that the text imports from another folder, in full. Those only for annotations count too."""

    def folder(name):
        return next((each for each in FOLDERS if within(name, f"setarith.{each}")), "setarith")

    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{base_of(node, module)}." if isinstance(node, ast.ImportFrom) else ""
            names = (prefix + alias.name for alias in node.names)
            yield from (name for name in names if within(name, "setarith") and folder(name) != folder(module))


def private_crossings(module, text):
    return [name for name in crossings(module, text) if "._" in name]


def test_folders_use_each_other_only_through_their_interfaces():
    assert {short(PATHS[name]): found for name in PATHS if (found := private_crossings(name, text_of(name)))} == {}


@pytest.mark.parametrize(
    "line",
    [
        "from setarith._numerics._kernel import Array",
        "from setarith.verify import _display",
        "from setarith.verify.checker import _anything",
        "from ..controller._result import Result",
        "def f():\n    import setarith.problem._log",
        "if TYPE_CHECKING:\n    from setarith.verify._design import Design",
    ],
)
def test_a_way_round_an_interface_is_noticed(line):
    assert private_crossings("setarith.report._page", line)


@pytest.mark.parametrize("name", [name for name in PATHS if "hand_on(globals()" in text_of(name)])
def test_an_interface_gives_what_type_checkers_are_told(name):
    module, told = importlib.import_module(name), handed_on(name)
    ours = {offered for offered, (base, _) in told.items() if within(base, "setarith")} - {"hand_on"}
    assert sorted(module.__all__) == sorted(ours)
    for offered in ours:
        base, own = told[offered]
        assert getattr(module, offered) is getattr(__import__(base, fromlist=[own]), own)


def test_an_internal_interface_offers_only_what_is_used():
    used = {found for name in PATHS for found in crossings(name, text_of(name))}
    interfaces = [name for name in PATHS if name.endswith(".internal")]
    offered = {f"{name}.{each}" for name in interfaces for each in importlib.import_module(name).__all__}
    assert offered and offered - used == set()


def test_no_import_runs_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(PATHS)


def namesakes(modules, folders):
    """The modules that lie beside a folder of their name, in the singular or the plural."""
    return [name for name in modules if {name, f"{name}s", f"{name}es", name.removesuffix("s")} & set(folders)]


def test_no_name_is_both_a_module_and_its_neighbour_s_folder():
    folders = [name for name, path in PATHS.items() if path.stem == "__init__"]
    assert namesakes([name for name, path in PATHS.items() if path.stem != "__init__"], folders) == []
    assert namesakes(["a._interval", "a._sets", "b._set"], ["a._intervals", "a._set"]) == ["a._interval", "a._sets"]


def test_the_checker_needs_only_the_standard_library():
    tree = ast.parse(PATHS["setarith.verify.checker"].read_text("utf-8"))
    names = [alias.name for node in ast.walk(tree) if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module or "." for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    assert {name.split(".")[0] for name in names} <= sys.stdlib_module_names


def loaded_by(code):
    return subprocess.check_output(
        [sys.executable, "-c", f"import sys; {code}; print(*sys.modules)"], text=True
    ).split()


def test_the_running_controller_loads_nothing_that_made_its_certificate():
    loaded = loaded_by("from setarith.controller import Controller, Tracker")
    makers = [
        "setarith.problem",
        "setarith.report",
        *(f"setarith.controller.{sub}" for sub in SUBPACKAGES["setarith.controller"][2:]),
    ]
    assert [name for name in loaded if any(within(name, maker) for maker in makers)] == []


def test_heavy_libraries_load_only_when_needed():
    loaded = loaded_by("import setarith.cli, setarith.proofs; from setarith.controller import certify")
    assert not {"cvxpy", "sympy", "matplotlib", "rich"} & set(loaded)


def test_the_command_line_is_thin():
    assert sum(len(path.read_text("utf-8").splitlines()) for path in (ROOT / "cli").rglob("*.py")) < 900
