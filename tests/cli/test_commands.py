import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from plants import PROBLEMS

from setarith import controller
from setarith.cli import main
from setarith.controller import Controller

CLAIMS = dict.fromkeys(["model", "schur", "invariance", "recursive_feasibility"], "proved")
FORMAT_1 = PROBLEMS / "format_1"  # written by release 0.1, and never to be made anew


@pytest.fixture
def run(capsys):
    def call(*words):
        status = main([*map(str, words), "--json"])
        out, err = capsys.readouterr()
        assert "Traceback" not in err and "internal error" not in err
        return status, json.loads(out)

    return call


@pytest.fixture
def quick(monkeypatch):
    """No figures: the report has its own tests."""
    monkeypatch.setattr("setarith.report._page.render", lambda result, *_: result.verdict)


@pytest.mark.slow
def test_a_newcomer_goes_from_nothing_to_a_running_controller(tmp_path):
    (tmp_path / "controller.py").write_text("raise SystemExit('a file of the user was imported')")

    def setarith(*words):
        done = subprocess.run(
            [sys.executable, "-m", "setarith.cli", *words], cwd=tmp_path, capture_output=True, text=True
        )
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout

    assert "setarith certify problem.toml --out out" in setarith("init")
    text = setarith("certify", "problem.toml", "--out", "out")
    assert text.startswith("PROVED") and "Assumed:" in text and "position, velocity" in text
    assert "Unchecked without --problem" in setarith("check", "out/certificate.json")
    assert "Unchecked" not in setarith("check", "out/certificate.json", "--problem", "problem.toml")
    assert "evidence, not proof" in setarith("simulate", "out/certificate.json", "--runs", "8", "--steps", "10")
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["certificate.json", "report.html"]
    assert -2 <= Controller.load(tmp_path / "out" / "certificate.json").step([4.0, 0.5]).input[0] < 0


def test_the_json_and_the_certificate_have_the_promised_keys(run, quick, tmp_path):
    status, data = run("certify", PROBLEMS / "wide_intervals.toml", "--out", tmp_path)
    assert (status, data["verdict"], data["claims"]) == (0, "proved", CLAIMS)
    (low, high), share = data["set_point_range"]["x1"], data["holdable_share"]
    assert data["every"] == 1 and low < 0 < high and 0 < share <= 1
    stored = json.loads((tmp_path / "certificate.json").read_text())
    design = stored["design"]
    assert (stored["format"], design["gain"], design["disturbance"]) == (3, [[-0.47, -1.48]], [0, 0])
    assert design["center"] == [[1, 1, 0], [0, 1, 1]]
    assert design["radius"] == [[0.1, 0.05, 0.05], [0.01, 0.03, 0.02]]
    assert np.shape(design["terminal_H"]) == (len(design["terminal_b"]), 2)


@pytest.mark.parametrize(
    ("name", "verdict", "words", "measured"),
    [
        ("bound_too_small", "refuted", "The smallest bound that explains it is [0.0865661, 0.048854]", False),
        ("fragile_gain", "refuted", '"schur": "refuted"', False),
        ("no_terminal_set", "refuted", "0.33625", False),
        ("idle_input", "undecided", "input Q2 is 0", True),
        pytest.param("hidden_states", "undecided", "a state that is not logged", True, marks=pytest.mark.slow),
    ],
)
def test_a_refusal_gives_its_cause_and_no_certificate(run, quick, tmp_path, request, name, verdict, words, measured):
    folder = request.getfixturevalue("reference") / "problems" if measured else PROBLEMS
    shutil.copy(FORMAT_1 / "certificate.json", tmp_path)
    status, data = run("certify", folder / "refuse" / f"{name}.toml", "--out", tmp_path)
    assert (status, data["verdict"]) == (1, verdict)
    assert (data["holdable_share"], data["set_point_range"]) == (None, {})
    assert data["reason"] and data["advice"] and words in json.dumps(data)
    assert not (tmp_path / "certificate.json").exists()
    assert (tmp_path / "report.html").read_text() == verdict


def test_a_run_that_breaks_off_sets_the_old_files_aside_whole(run, tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(controller, "certify", interrupt)
    shutil.copy(FORMAT_1 / "certificate.json", tmp_path)
    assert run("certify", PROBLEMS / "one_sided.toml", "--out", tmp_path)[0] == 130
    (left,) = tmp_path.iterdir()
    assert left.name == "certificate.json.outdated"
    assert left.read_bytes() == (FORMAT_1 / "certificate.json").read_bytes()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "required"),
        (["certfy"], "invalid choice"),
        (["check", "absent.json"], "absent.json"),
        (["check", PROBLEMS], "problems"),
        (["check", PROBLEMS / "one_sided.toml"], "one_sided.toml"),
        (["simulate", FORMAT_1 / "certificate.json", "--runs", "0"], "whole number from 1"),
        (["study", "noise", "--excitation", "nan"], "a positive number"),
        (["certify", PROBLEMS / "one_sided.toml", "--out", PROBLEMS / "one_sided.toml"], "must be a folder"),
    ],
)
def test_a_bad_call_exits_2(run, words, message):
    status, data = run(*words)
    assert status == 2
    assert message in data["error"]


def test_files_of_format_1_still_open(run, quick, tmp_path):
    status, data = run("check", FORMAT_1 / "certificate.json", "--problem", FORMAT_1 / "problem.toml")
    assert (status, data["claims"]) == (0, CLAIMS | {"initial_feasibility": "proved"})
    assert data["unchecked"] == ["That the certificate was made for this problem's sample time of 0.5."]
    assert Controller.load(FORMAT_1 / "certificate.json").settling_bound([3.0, 0.5]) <= data["settling_steps"]
    assert run("certify", FORMAT_1 / "problem.toml", "--out", tmp_path)[0] == 0


RESULT_KEYS = "verdict claims reasons assumptions notes report"


@pytest.mark.parametrize(
    ("words", "status", "keys"),
    [
        (["certify", PROBLEMS / "one_sided.toml", "--out", "a"], 0, f"{RESULT_KEYS} certificate settling_steps"),
        (
            ["certify", PROBLEMS / "refuse" / "bound_too_small.toml"],
            1,
            f"{RESULT_KEYS} reason stage witnesses advice suggestion",
        ),
        (["check", FORMAT_1 / "certificate.json"], 0, "verdict claims unchecked assumptions settling_steps"),
        (
            ["simulate", FORMAT_1 / "certificate.json", "--runs", 2, "--steps", 3, "--seed", 1, "--jobs", 1],
            0,
            "summary runs steps seed checks violations failure",
        ),
        (["init", FORMAT_1 / "log.csv", "--out", "a.toml"], 0, "files"),
        (["init", "absent.csv"], 2, "error reason"),
    ],
    ids=range(6),
)
def test_scripts_for_release_1_find_their_flags_and_keys(run, quick, tmp_path, monkeypatch, words, status, keys):
    monkeypatch.chdir(tmp_path)
    found, data = run(*words)
    assert found == status and set(keys.split()) <= set(data)


@pytest.mark.parametrize(
    ("name", "old", "new", "status"),
    [
        ("log.csv", "\n", "\r\n", 0),
        ("log.csv", "0.0758", "0.0759", 1),
        ("problem.toml", "state_max = [5.0", "state_max = [4.9", 1),
        ("problem.toml", "bound = [0.02", "bound = [0.03", 1),
    ],
)
def test_a_certificate_is_tied_to_the_numbers_of_its_files(run, tmp_path, name, old, new, status):
    shutil.copytree(FORMAT_1, tmp_path, dirs_exist_ok=True)
    text = (tmp_path / name).read_text()
    assert old in text
    (tmp_path / name).write_bytes(text.replace(old, new).encode())
    assert run("check", tmp_path / "certificate.json", "--problem", tmp_path / "problem.toml")[0] == status


def test_a_singular_formula_is_pointed_at(run, tmp_path):
    text = (PROBLEMS / "equations" / "pendulum.toml").read_text().replace('angle = "rate"', 'angle = "rate / angle"')
    (path := tmp_path / "singular.toml").write_text(text)
    status, data = run("certify", path, "--out", tmp_path)
    assert status == 2 and data["error"].startswith(f"{path}: ") and "^" in data["error"].splitlines()[2]


def test_init_joins_files_and_says_which_column_it_left_out(tmp_path, capsys):
    rng = np.random.default_rng(0)
    valve, level = np.repeat(rng.uniform(0, 1, 50), 4), [0.0]
    for u in valve[:-1]:
        level.append(0.8 * level[-1] + u + rng.uniform(-0.01, 0.01))
    np.savetxt(
        tmp_path / "u.csv", np.column_stack([valve, 0 * valve]), delimiter=",", header="valve,spare", comments=""
    )
    np.savetxt(tmp_path / "y.csv", level, header="level", comments="")
    assert main(["init", str(tmp_path / "u.csv"), str(tmp_path / "y.csv"), "--out", str(tmp_path)]) == 0
    assert '"spare": not used' in capsys.readouterr().out and "y.csv" in (tmp_path / "problem.toml").read_text()


def test_a_terminal_sees_each_stage_and_the_json_stays_alone(quick, tmp_path, monkeypatch, capsys):
    def two_stages(problem, progress):
        progress("Comparing models")
        return real(problem, diagnose=False)

    real = controller.certify
    monkeypatch.setattr(controller, "certify", two_stages)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("FORCE_COLOR", "1")
    assert main(["certify", str(PROBLEMS / "one_sided.toml"), "--out", str(tmp_path), "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["verdict"] == "proved" and "Comparing models" in err


def test_a_study_gets_its_excitation(run, tmp_path, monkeypatch):
    monkeypatch.setattr("setarith.studies.run_study", lambda *_, excitation, **__: str(excitation))
    for words, expected in (([], "2.0"), (["--excitation", "0.5"], "0.5")):
        assert run("study", "noise", "--out", tmp_path, *words)[1]["summary"] == expected


def test_prove_lists_each_scope(run):
    status, data = run("prove")
    assert status == 0
    assert len(data["proofs"]) > 10 and all(proof["scope"] for proof in data["proofs"])


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("bound_too_small", "model: 4 transitions [state, input, next state]"),
        ("fragile_gain", "schur: a plant [A B] that the gain does not make stable: [[1.09"),
        ("no_terminal_set", "the disturbance at each of 5 steps"),
    ],
)
def test_the_summary_says_what_a_witness_is(quick, tmp_path, capsys, name, words):
    assert main(["certify", str(PROBLEMS / "refuse" / f"{name}.toml"), "--out", str(tmp_path)]) == 1
    assert words in capsys.readouterr().out
