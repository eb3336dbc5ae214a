"""The repository's source folders, in the order in which they may import each other."""

import ast
import importlib.util
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parent.parent
FOLDERS = ["setarith", "proofs", "problem", "verify", "controller", "report", "studies", "cli"]
SOURCES = [path for folder in FOLDERS for path in sorted((ROOT / folder).rglob("*.py"))]


def short(path):
    return str(path.relative_to(ROOT))


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(("setarith",) * (parts[0] != "setarith") + parts).removesuffix(".__init__")


PATHS = {module_name(path): path for path in SOURCES}


def text_of(module):
    return PATHS[module].read_text("utf-8")


def base_of(node, module):
    """The full name after ``from``, in an import that stands in this module."""
    package = module_name(PATHS[module].with_name("__init__.py"))
    return importlib.util.resolve_name("." * node.level + (node.module or ""), package)


@cache
def handed_on(module):
    """Each name that a package or an ``internal.py`` imports, with where it comes from and what it is called there."""
    if module not in PATHS or PATHS[module].stem not in ("__init__", "internal"):
        return {}
    nodes = [node for node in ast.walk(ast.parse(text_of(module))) if isinstance(node, ast.ImportFrom)]
    return {alias.asname or alias.name: (base_of(node, module), alias.name) for node in nodes for alias in node.names}


def home(module, name):
    """The module that defines a name, if ``module`` only hands it on."""
    if f"{module}.{name}" in PATHS:
        return f"{module}.{name}"
    return home(*handed_on(module)[name]) if name in handed_on(module) else module
