"""Every way to install the project gives every module and data file."""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from source_tree import FOLDERS, ROOT, SOURCES, module_name

SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
# As paths under the installed package.
FILES = sorted(
    (path.relative_to(ROOT / "setarith") if folder == "setarith" else path.relative_to(ROOT)).as_posix()
    for folder in FOLDERS
    for path in (ROOT / folder).rglob("*")
    if path.is_file() and "__pycache__" not in path.parts
)
FIND_MISSING = """
import importlib.util, pathlib, sys
def place(name):
    first, _, rest = name.partition("/")
    package, rest = ("setarith." + first, rest) if first in sys.argv[1].split() else ("setarith", name)
    return pathlib.Path(importlib.util.find_spec(package).origin).parent / rest
print(*[name for name in sys.argv[2:] if not place(name).is_file()])
"""


def test_the_build_lists_every_package():
    assert sorted(SETTINGS["packages"]) == sorted({module_name(path.with_name("__init__.py")) for path in SOURCES})
    assert sorted(SETTINGS["package-dir"].values()) == sorted(FOLDERS)


def test_the_build_lists_every_data_file():
    patterns = [
        "/".join([*package.split(".")[1:], pattern])
        for package, each in SETTINGS["package-data"].items()
        for pattern in each
    ]
    assert [name for name in FILES if not any(map(Path(name).match, ["*.py", *patterns]))] == []


def run(*command, cwd):
    return subprocess.run(command, cwd=cwd, check=True, capture_output=True, text=True).stdout


@pytest.mark.slow
@pytest.mark.parametrize("way", ["wheel", "sdist", "git", "editable"])
def test_an_installation_holds_every_file(way, tmp_path):
    source, python = tmp_path / "source", tmp_path / "venv" / "bin" / "python"
    source.mkdir()
    for name in FOLDERS:
        shutil.copytree(ROOT / name, source / name, symlinks=True, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    target = ["-e", source]
    if way == "git":
        for words in (
            ["init", "-q"],
            ["add", "."],
            ["-c", "user.name=t", "-c", "user.email=t@t", "commit", "-qm", "t"],
        ):
            run("git", *words, cwd=source)
        target = [f"git+{source.as_uri()}"]
    elif way != "editable":
        run(sys.executable, "-m", "build", f"--{way}", "--outdir", tmp_path / "dist", cwd=source)
        target = list((tmp_path / "dist").iterdir())
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv", cwd=tmp_path)
    run(sys.executable, "-I", "-m", "pip", "--python", python, "install", "--no-deps", *target, cwd=tmp_path)
    assert run(python, "-I", "-c", FIND_MISSING, " ".join(FOLDERS), *FILES, "absent.py", cwd=tmp_path).split() == [
        "absent.py"
    ]
