"""What the command does when it is interrupted, shares its folder, or cannot write."""

import errno
import os
import shutil
import subprocess
import sys
import threading
from pathlib import PureWindowsPath

import pytest
from plants import PROBLEMS

from setarith import controller
from setarith._numerics import _atomic
from setarith.cli import main
from setarith.cli._folder import ResultFolder
from setarith.report._hints import command

OLD = PROBLEMS / "format_1" / "certificate.json"
GOOD, BAD = PROBLEMS / "one_sided.toml", PROBLEMS / "refuse" / "bound_too_small.toml"


def page(words):
    """Stands in for a report, whose figures take time."""
    return f"<!DOCTYPE html><body><main><header><p>Report of setarith {words}"


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setattr(controller, "certify", lambda *_, **__: pytest.fail("the work was begun"))
    monkeypatch.setattr("setarith.studies.run_study", lambda *_, **__: pytest.fail("the work was begun"))


def test_a_failure_that_ends_after_a_success_takes_its_certificate_away(tmp_path, monkeypatch):
    def overtaken(problem, **_):
        monkeypatch.setattr(controller, "certify", real)
        assert main(["certify", str(GOOD), "--out", str(tmp_path)]) == 0
        return real(problem, diagnose=False)

    real = controller.certify
    monkeypatch.setattr("setarith.report._page.render", lambda result, *_: page(result.verdict))
    monkeypatch.setattr(controller, "certify", overtaken)
    assert main(["certify", str(BAD), "--out", str(tmp_path)]) == 1
    found = contents(tmp_path)
    assert found.pop("certificate.json.outdated").startswith('{"format"')
    assert found == {"report.html": page("refuted"), "report.html.outdated": page("proved")}


def test_runs_that_race_never_leave_a_mixed_pair(tmp_path):
    mixed = []

    def publish(name):
        for k in range(25):
            out.set_aside()
            out.publish(f"{name}{k}", f"{name}{k}" if k % 3 else None)
            with _atomic.locked(tmp_path):
                for suffix in ("", ".outdated"):
                    pair = [tmp_path / f"{file}{suffix}" for file in ("certificate.json", "report.html")]
                    if pair[0].exists() and len({path.read_text() for path in pair}) > 1:
                        mixed.append(pair)

    out = ResultFolder(tmp_path, force=True)
    threads = [threading.Thread(target=publish, args=(name,)) for name in "abc"]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert not mixed and not list(tmp_path.glob(".*"))


def test_the_lock_of_a_process_that_was_killed_is_taken_over(tmp_path, monkeypatch):
    monkeypatch.setattr(_atomic, "_ABANDONED_SECONDS", 0.05)
    (tmp_path / ".setarith.lock").touch()
    ResultFolder(tmp_path).publish("page", "proof")
    assert contents(tmp_path) == {"report.html": "page", "certificate.json": "proof"}


def test_a_disk_that_fills_between_the_two_files_gets_neither(tmp_path, monkeypatch):
    def fill(_):
        if calls.pop():
            raise OSError(errno.ENOSPC, "No space left on device")

    calls = [True, False]
    monkeypatch.setattr(os, "fsync", fill)
    with pytest.raises(OSError, match=r"certificate\.json"):
        ResultFolder(tmp_path).publish("page", "proof")
    assert contents(tmp_path) == {}


def test_ctrl_c_while_numpy_loads_finds_the_old_certificate_set_aside(tmp_path):
    shutil.copy(OLD, tmp_path)
    code = """if True:
        import runpy, sys
        def interrupt(event, arguments):
            if event == "import" and arguments[0] == "numpy":
                raise KeyboardInterrupt
        sys.addaudithook(interrupt)
        runpy.run_module("setarith.cli", run_name="__main__")"""
    words = [sys.executable, "-c", code, "certify", GOOD, "--out", tmp_path]
    done = subprocess.run(words, capture_output=True, text=True, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (130, "setarith: interrupted\n")
    assert contents(tmp_path) == {"certificate.json.outdated": OLD.read_text()}


@pytest.mark.parametrize("words", [["certify", str(GOOD)], ["study", "noise"]])
@pytest.mark.parametrize("cause", [errno.EROFS, errno.EACCES, errno.ENOSPC])
def test_a_folder_that_takes_no_file_is_refused_before_the_work(words, cause, tmp_path, monkeypatch, capsys, no_work):
    def refuse(path, _):
        raise OSError(cause, os.strerror(cause), path)

    monkeypatch.setattr(_atomic, "open", refuse, raising=False)
    assert main([*words, "--out", str(out := tmp_path / "new" / "out")]) == 2
    assert capsys.readouterr().err == f"setarith: {out}: {os.strerror(cause)}\n"


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no device that is always full")
@pytest.mark.parametrize(
    ("redirection", "message"),
    [(">/dev/full", "output: No space"), (">&-", "output: it is closed"), ("2>&-", ""), (">/dev/full 2>&1", "")],
)
def test_a_stream_that_takes_no_text_is_refused_before_the_work(redirection, message, tmp_path):
    words = ["sh", "-c", f'"$@" {redirection}', "sh", sys.executable, "-m", "setarith.cli", "certify", GOOD]
    done = subprocess.run(words, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 2 and message in done.stderr and len(done.stderr.splitlines()) <= 1
    assert contents(tmp_path) == {}


@pytest.mark.parametrize(("cause", "status"), [(errno.ENOSPC, 2), (errno.EPIPE, 0)])
def test_output_that_fails_late_is_an_error_unless_its_reader_has_left(cause, status, tmp_path, monkeypatch, capsys):
    def refuse(_):
        raise OSError(cause, os.strerror(cause))

    with open(tmp_path / "output", "w") as output, monkeypatch.context() as patch:
        patch.setattr(output, "write", refuse)
        patch.setattr(sys, "stdout", output)
        assert main(["check", str(OLD)]) == status
    assert ("standard output: No space" in capsys.readouterr().err) == bool(status)


@pytest.mark.parametrize(
    ("path", "hint"),
    [
        (r"out\certificate.json", "out/certificate.json"),
        (r"C:\My plants\R&D's.toml", '"C:/My plants/R&D\'s.toml"'),
        (r"\\server\c$\a.toml", "'//server/c$/a.toml'"),
        ("-a.toml", "./-a.toml"),
    ],
)
def test_a_hint_can_be_pasted_on_windows(path, hint, monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert command("setarith check", PureWindowsPath(path)) == f"setarith check {hint}"
