"""The files that each level of trust needs, derived from the imports, and their sizes in docs/guarantees.md."""

import ast
import inspect
import re
import sys
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from certificates import FIXTURES, FRESH, problem_of, valid
from source_tree import PATHS, ROOT, base_of, home, short, text_of

from setarith.controller import Controller, Problem, Tracker
from setarith.controller._guard._gate import Guard
from setarith.verify import Certificate, Design, checker
from setarith.verify._tie._match import require_match

MATCH, DESIGN = "setarith.verify._tie._match", "setarith.verify._design"
ESTIMATE, EQUATIONS = "setarith.verify._tie._estimate", "setarith.verify._tie._equations"
LOG_ROWS = "setarith.problem._log_rows"
MAPS, CHECKER = "That static maps", checker.__name__
OF_MAPS = checker.ExactCurve, checker.MapChecker, checker._about_maps  # only a mapped certificate runs these
JUDGES = "_replay._witnesses", "_stability._schur", "_invariance._polytope", "_invariance._ellipsoid"

# Under the words that start its row in the table: the modules at which a level starts.
# Each level of the core adds to the one before it, and each further level adds to the whole core.
CORE = {
    "The certificate's claims": ["setarith.verify.checker"],
    "That it is about your parsed problem": [MATCH],
    "That each certified input": ["setarith.controller._guard._gate"],
}
FURTHER = {
    "That an estimated bound": [ESTIMATE],
    "That a log which starts": [LOG_ROWS, "setarith.verify._tie._within"],
    MAPS: ["setarith.verify._tie._maps", "setarith.controller._guard._maps"],
    "That the model encloses": [EQUATIONS],
    "That your files": ["setarith.verify._check_problem"],
    "That `Controller`": [Controller.__module__, Tracker.__module__],
    "The controller in C": ["setarith.controller._export._files"],
    "A refutation": [f"setarith.verify.{name}" for name in JUDGES],
}
C_FILES = {"The controller in C": sorted((ROOT / "controller" / "_export" / "c").glob("*.[ch]"))}
# Imports inside these functions are not followed to these modules. A test below shows that their code does not run.
NOT_FOLLOWED = {
    (DESIGN, "system", "setarith._interval"): "a convenience for the user, which no check or step calls",
    (DESIGN, "system", "setarith._system"): "the same",
    (MATCH, "require_match", ESTIMATE): "a further level, which runs only for an estimated bound",
    (MATCH, "require_match", EQUATIONS): "a further level, which runs only for equations",
    (MATCH, "require_match", LOG_ROWS): "a further level, which runs only for a log that starts at rest",
}


@cache
def imports(module, text):
    """Each import that can run, as (module, the function around it or None, what it imports)."""
    found, pending = set(), [(ast.parse(text), None)]
    while pending:
        node, function = pending.pop()
        is_for_types = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
        function = node.name if isinstance(node, ast.FunctionDef) else function
        pending += [(child, function) for child in (node.orelse if is_for_types else ast.iter_child_nodes(node))]
        if isinstance(node, ast.ImportFrom):
            found |= {(module, function, home(base_of(node, module), alias.name)) for alias in node.names}
        elif isinstance(node, ast.Import):
            found |= {(module, function, alias.name) for alias in node.names}
    return found


def reached(starts, read=text_of, skipped=NOT_FOLLOWED):
    """Every module that these need, other people's included."""
    found, pending = set(), list(starts)
    while pending:
        if (module := pending.pop()) not in found:
            found.add(module)
            edges = imports(module, read(module)) if module in PATHS else ()
            pending += [edge[2] for edge in edges if edge not in skipped]
    return found


def core(read=text_of):
    return reached([start for starts in CORE.values() for start in starts], read)


def lines(modules, more=()):
    """The checker's part for maps counts only beside their tie."""
    if CHECKER in modules and FURTHER[MAPS][0] not in modules:
        return lines({*modules} - {CHECKER}, [*more, PATHS[CHECKER]]) - sum(
            len(inspect.getsourcelines(part)[0]) for part in OF_MAPS
        )
    paths = [PATHS[module] for module in modules if module in PATHS]
    return sum(len(path.read_text("utf-8").splitlines()) for path in (*paths, *more))


def sizes():
    """For each level, the lines that it adds and the lines in all."""
    found, trusted = {}, set()
    for level, starts in (CORE | FURTHER).items():
        # With the readers comes all that `check_problem` can call.
        skipped = {edge for edge in NOT_FOLLOWED if level != "That your files" or edge[0] != MATCH}
        modules = trusted | reached(starts, skipped=skipped)
        total = lines(modules, C_FILES.get(level, ()))
        found[level] = total - lines(trusted), total
        trusted = modules if level in CORE else trusted
    return found


def stale(page):
    """The true sizes of the levels whose row is missing, or is off by more than rounding and small edits explain."""

    def is_right(level, true):
        row = re.search(rf"^\| {re.escape(level)}.*\| ([\d,]+) \| ([\d,]+) \|$", page, re.MULTILINE)
        return row and [int(cell.replace(",", "")) for cell in row.groups()] == pytest.approx(true, rel=0.04, abs=10)

    return {level: true for level, true in sizes().items() if not is_right(level, true)}


PAGE = (ROOT / "docs" / "guarantees.md").read_text("utf-8")


def test_the_page_gives_the_true_sizes():
    assert stale(PAGE) == {}


@pytest.mark.parametrize("level", CORE | FURTHER)
def test_a_stale_figure_is_noticed(level):
    assert level in stale(re.sub(rf"(\| {re.escape(level)}.*\| )([\d,]+ \|\n)", r"\g<1>1\2", PAGE))


def test_no_level_holds_the_search():
    modules = reached([start for starts in (CORE | FURTHER).values() for start in starts], skipped=())
    parts = {".".join(module.split(".")[1:3]) for module in modules & PATHS.keys()}
    assert {part for part in parts if part.startswith(("controller", "report", "studies"))} == {
        f"controller.{part}" for part in ("_guard", "_runtime", "_export")
    }


def test_the_core_can_be_read_and_needs_only_numpy():
    assert lines(core()) <= 2_550, {short(PATHS[module]): lines([module]) for module in core() & PATHS.keys()}
    assert {module.split(".")[0] for module in core() - PATHS.keys()} - sys.stdlib_module_names == {"numpy"}


@pytest.mark.parametrize(
    ("addition", "joins"),
    [
        ("def f():\n    from setarith import Polytope", "setarith._polytope"),
        ("from setarith.internal import Maximizer", "setarith._numerics._lp"),
        ("from ... import Zonotope", "setarith._zonotope"),
        ("from .. import Certificate as C", "setarith.verify._display"),
        ("from . import _estimate", "scipy.optimize"),
        ("if TYPE_CHECKING:\n    pass\nelse:\n    import setarith._linalg", "setarith._linalg"),
    ],
)
def test_a_new_import_joins_the_core(addition, joins):
    assert joins in core(lambda module: text_of(module) + addition * (module == MATCH)) - core()


def test_each_exception_is_still_needed():
    assert [edge for edge in NOT_FOLLOWED if edge not in imports(edge[0], text_of(edge[0]))] == []


def modules_run_by(call):
    files = set()
    sys.setprofile(lambda frame, *_: files.add(frame.f_code.co_filename))
    try:
        call()
    finally:
        sys.setprofile(None)
    files = {Path(name).resolve() for name in files}
    return {module for module, path in PATHS.items() if path.resolve() in files}


@pytest.mark.parametrize("kind", [*FRESH, "format_1", "format_2/actuator", "format_2/measured", "format_2/outputs"])
def test_only_the_core_runs_in_a_check_and_in_the_guard(kind):
    stored = valid(kind.removeprefix("format_2/"))
    problem = problem_of(kind) if kind in FRESH else Problem.load(FIXTURES / kind / "problem.toml")
    knowledge, task = problem._specification
    prior = knowledge.prior and (knowledge.prior.model.center, knowledge.prior.model.radius)

    import_module(ESTIMATE)  # so that the trace holds calls, and not the work of a first import

    def check_and_step():
        checker.check(stored)
        document = checker.upgraded(stored)
        design = Design.from_json(document["design"])
        require_match(document, design, knowledge, task, prior)
        guard, rest = Guard(design, document), design.operating_state[: design.signals]
        while not guard.memory.ready:
            guard.observe(rest, design.operating_input)
        for plan in (np.zeros((1, len(design.gain))), None):  # a new plan, and then its shift
            assert guard.release(guard.read(rest), plan).certified

    beyond = {ESTIMATE} if task.disturbance.bound is None else set()
    assert {MATCH, Guard.__module__} <= (ran := modules_run_by(check_and_step))
    assert ran - core() == beyond


def test_a_whole_step_does_not_use_the_designs_convenience():
    controller = Controller(Certificate(valid("model")))
    assert controller.step([1.0, 0.5]).certified and "system" not in vars(controller.design)
    assert "setarith._system" in modules_run_by(lambda: controller.design.system)
