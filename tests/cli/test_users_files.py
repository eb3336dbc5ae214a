"""No command or call destroys a file that setarith did not write, and each writes all its files or none."""

import errno
import html
import json
import os
import re
import shlex
import shutil
from pathlib import Path

import pytest
from plants import PROBLEMS

from setarith.cli import main
from setarith.controller import Problem, certify, export_c
from setarith.report import write_report
from setarith.studies import _run, run_study
from setarith.verify import Certificate

RELEASE_2 = PROBLEMS / "release_2"
CERTIFICATE, OTHER = RELEASE_2 / "every" / "certificate.json", RELEASE_2 / "dead_time" / "certificate.json"
PROBLEM = RELEASE_2 / "given_design" / "problem.toml"
MINE = "/* My own work, which calls what was exported by setarith. */\n"
COMMANDS = {
    "export": ["export", str(CERTIFICATE), "--name", "oven"],
    "certify": ["certify", str(PROBLEM)],
    "study": ["study", "domains"],
    "init": ["init"],
}
FILES = [
    *(("export", name) for name in ("oven.h", "oven.c", "oven_example.c")),
    *(("certify", name) for name in ("report.html", "certificate.json")),
    *(("study", name) for name in ("results.csv", "summary.csv", "domains.png")),
    ("init", "problem.toml"),
]


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    """Reports without figures, and studies without their computation."""
    rows = [_run.areas.Area("limit", "", 1.0, 0, 2.0)]
    picture = (RELEASE_2 / "study" / "domains.png").read_bytes()
    monkeypatch.setattr("setarith.report._page._details", lambda _: iter(()))
    monkeypatch.setattr(_run, "_domains", lambda _: _run._Findings("", rows, rows, picture))


def run(command, out, *words):
    return main([*COMMANDS[command], "--out", str(out), *words])


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(("command", "name"), [*FILES, ("certify", "report.html.outdated")])
def test_a_user_s_file_is_replaced_only_by_force(command, name, tmp_path, capsys):
    (tmp_path / name).write_text(MINE)
    (tmp_path / name).chmod(0o444)
    assert run(command, tmp_path) == 2
    message = capsys.readouterr().err
    assert str(tmp_path / name) in message and "--force" in message
    assert contents(tmp_path) == {name: MINE.encode()}
    assert run(command, tmp_path, "--force") == 0
    assert MINE.encode() not in contents(tmp_path).values()


@pytest.mark.parametrize(("command", "name"), FILES)
def test_a_folder_in_the_way_is_named_even_with_force(command, name, tmp_path, capsys):
    (tmp_path / name).mkdir()
    assert run(command, tmp_path, "--force") == 2
    assert str(tmp_path / name) in capsys.readouterr().err and contents(tmp_path) == {name: False}


@pytest.mark.parametrize("command", ["export", "certify", "study"])
def test_our_own_files_are_replaced(command, tmp_path):
    assert run(command, tmp_path) == 0
    first = contents(tmp_path)
    assert run(command, tmp_path) == 0 and contents(tmp_path).keys() == first.keys()


def test_the_files_of_release_2_are_ours(tmp_path):
    for folder in ("export", "study"):
        shutil.copytree(RELEASE_2 / folder, tmp_path, dirs_exist_ok=True)
    for file in (RELEASE_2 / "c" / "tank.h", RELEASE_2 / "report.html", PROBLEMS / "format_1" / "certificate.json"):
        shutil.copy(file, tmp_path)
    before = contents(tmp_path)
    assert run("export", tmp_path, "--name", "tank") == run("certify", tmp_path) == run("study", tmp_path) == 0
    assert [name for name, content in contents(tmp_path).items() if content == before[name]] == ["domains.png"]


@pytest.mark.parametrize("name", ["tank.h", "tank.c", "tank_example.c", "the example of release 2"])
@pytest.mark.parametrize("edit", [lambda text: text + MINE, lambda text: text.replace("int ", "long ")])
def test_an_export_that_was_edited_is_the_user_s(name, edit, tmp_path):
    export_c(OTHER, tmp_path, "tank")
    path = tmp_path / name if "." in name else Path(shutil.copy(RELEASE_2 / "export" / "tank_example.c", tmp_path))
    path.write_text(edit(path.read_text()))
    before = contents(tmp_path)
    with pytest.raises(FileExistsError, match=re.escape(path.name)):
        export_c(CERTIFICATE, tmp_path, "tank")
    assert contents(tmp_path) == before


def test_other_line_ends_are_no_edit(tmp_path):
    for path in export_c(OTHER, tmp_path, "tank"):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert b"\r" not in export_c(CERTIFICATE, tmp_path, "tank")[1].read_bytes()


@pytest.mark.parametrize("failure", [PermissionError(errno.EACCES, "In use"), KeyboardInterrupt()], ids=repr)
@pytest.mark.parametrize(("earlier", "renames"), [(True, 6), (False, 3)])
def test_an_export_that_fails_at_any_rename_changes_nothing(earlier, renames, failure, tmp_path, monkeypatch, capsys):
    def failing(source, target):
        if next(count) == at:
            raise failure
        replace(source, target)

    if earlier:
        export_c(OTHER, tmp_path, "oven")
    before, replace = contents(tmp_path), os.replace
    monkeypatch.setattr(os, "replace", failing)
    for at in range(renames):
        count = iter(range(100))
        assert run("export", tmp_path) in (2, 130), at
        assert re.search(r"oven\w*\.[ch]: In use|interrupted", capsys.readouterr().err)
        assert contents(tmp_path) == before


def test_a_link_to_a_user_s_file_protects_it_too(tmp_path):
    (tmp_path / "mine.c").write_text(MINE)
    (tmp_path / "oven.c").symlink_to("mine.c")
    assert run("export", tmp_path) == 2 and (tmp_path / "oven.c").read_text() == MINE


def test_init_never_replaces_a_log(tmp_path):
    assert run("init", tmp_path) == run("init", tmp_path, "--force") == 0
    (tmp_path / "log.csv").write_text(MINE)
    assert run("init", tmp_path, "--force") == 2 and (tmp_path / "log.csv").read_text() == MINE


@pytest.mark.parametrize("name", ["report.html", "certificate.json", "oven.c", "results.csv"])
def test_python_calls_keep_the_same_rule(name, tmp_path):
    path = tmp_path / name
    write = {
        "report.html": lambda **force: write_report(certify(Problem.load(PROBLEM)), path, **force),
        "certificate.json": lambda **force: Certificate.load(CERTIFICATE).save(path, **force),
        "oven.c": lambda **force: export_c(CERTIFICATE, tmp_path, "oven", **force),
        "results.csv": lambda **force: run_study("domains", tmp_path, **force),
    }[name]
    path.touch()  # as tempfile leaves it
    write()
    write()
    path.write_text(MINE)
    with pytest.raises(FileExistsError, match="force=True"):
        write()
    assert path.read_text() == MINE
    write(force=True)
    assert path.read_text("utf-8") != MINE


@pytest.mark.parametrize("path", ["porblem.toml", ".", "log.csv", "lost_log.toml", "broken.toml"])
def test_a_problem_that_cannot_be_read_leaves_the_last_result(path, tmp_path, monkeypatch, capsys):
    shutil.copytree(CERTIFICATE.parent, tmp_path, dirs_exist_ok=True)
    shutil.copy(RELEASE_2 / "report.html", tmp_path)
    text = (tmp_path / "problem.toml").read_text()
    (tmp_path / "lost_log.toml").write_text(text.replace("log.csv", "lgo.csv"))
    (tmp_path / "broken.toml").write_text(text.replace("bound", "bonud"))
    monkeypatch.chdir(tmp_path)
    before = contents(tmp_path)
    assert main(["certify", path, "--out", "."]) == 2
    assert contents(tmp_path) == before and "certificate.json is from an earlier run" in capsys.readouterr().err


def test_the_commands_for_rechecking_run_the_full_check_as_printed(tmp_path, monkeypatch, capsys):
    shutil.copytree(CERTIFICATE.parent, tmp_path / "my plant")
    monkeypatch.chdir(tmp_path)
    assert main(["certify", "my plant/problem.toml", "--out", "out/first"]) == 0
    page = html.unescape((tmp_path / "out" / "first" / "report.html").read_text("utf-8"))
    for text, folder in ((capsys.readouterr().out, "."), (page, "out/first")):
        monkeypatch.chdir(tmp_path / folder)
        assert main([*shlex.split(re.search(r"setarith (check [^<\n]*)", text)[1]), "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["unchecked"] == []


def test_a_report_from_python_gives_the_full_check_too(tmp_path):
    write_report(certify(Problem.load(PROBLEM)), tmp_path / "report.html")
    assert 'check_problem("certificate.json", problem)' in html.unescape((tmp_path / "report.html").read_text("utf-8"))
