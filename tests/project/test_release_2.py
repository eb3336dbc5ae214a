"""What release 2 wrote opens whole and works, and programs written for it still run. Only public names are used."""

import dataclasses
import gzip
import json
import math
import pickle
import re
import runpy
import shutil
import subprocess
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from setarith import (
    ConstrainedZonotope,
    Equations,
    IntervalMatrix,
    MatrixZonotope,
    Polytope,
    UncertainSystem,
    Zonotope,
    reachable_sets,
)
from setarith.cli import main
from setarith.controller import Controller, Log, Problem, Tracker, certify, export_c
from setarith.verify import Certificate, check_problem

FOLDER = Path(__file__).parent.parent / "problems" / "release_2"
KINDS = "equations_log", "every", "dead_time", "given_design"


def unpickled(name):
    return pickle.loads(gzip.decompress((FOLDER / "pickles" / f"{name}.pickle.gz").read_bytes()))


def stored(kind):
    return Certificate.load(FOLDER / kind / "certificate.json")


def assert_whole(old, new):
    """Each public attribute that today's object has can be read from the stored one too."""
    assert type(old) is type(new)
    for name in dir(new):
        if not name.startswith("_") and hasattr(new, name):
            getattr(old, name)


@pytest.fixture(params=["fresh", "used"])
def age(request):
    """One file was written at once, and the other after use had filled the caches."""
    return request.param


@pytest.fixture
def sets():
    """Release 2 wrote the same bytes for these before and after use."""
    return unpickled("sets")


def test_pickled_sets_equal_new_ones(sets):
    expected = {
        "interval": IntervalMatrix([[1, 0.1], [0, 1]], 0.25),
        "bounds": IntervalMatrix.from_bounds([[0.1, -2], [Fraction(1, 3), 0.5]], [[0.2, -1], [Fraction(2, 3), 0.5]]),
        "scalar": IntervalMatrix(0.5, 0.125),
        "computed_scalar": IntervalMatrix.from_bounds(3, 6),
        "half_line": IntervalMatrix.from_bounds(0, np.inf),
        "zonotope": Zonotope([1, -1], [[0.5, 0.25, 0], [0, 0.25, 1]]),
        "matrix_zonotope": MatrixZonotope(np.eye(2), [[[0.5, 0], [0, 0.25]]]),
        "constrained": ConstrainedZonotope([0.5, 0], np.eye(2, 3), [[1, 1, 1]], [-1]),
        "polytope": Polytope([[1, 0], [0, 1], [-1, -1]], [1, 2, 0.5]),
        "half_plane": Polytope([[1, 1]], [2]),
        "hull": Polytope.from_vertices([[0, 0, 0], [1, 0, 0], [0, 2, 0], [0, 0, 3]]),
    }
    for name, new in expected.items():
        assert type(sets[name]) is type(new) and sets[name] == new, name
    assert repr(pickle.loads(pickle.dumps(sets))) == repr(sets)


def test_pickled_sets_compute(sets):
    zonotope, triangle = sets["zonotope"], sets["constrained"]
    assert sets["scalar"] * 8 + sets["computed_scalar"] == IntervalMatrix.from_bounds(6, 11)
    assert [[Fraction(0.1) * 4 / 3, Fraction(0.1) / 2 - 2], [Fraction(1, 3), 0.5]] in sets["interval"] @ sets["bounds"]
    assert (zonotope.volume(), (sets["matrix_zonotope"] @ zonotope).support([1, 0])) == (3.5, 2.625)
    assert (triangle + zonotope).support([1, 1]) == pytest.approx(2.5) and triangle <= sets["half_plane"]
    assert (sets["polytope"].volume(), sets["hull"].volume()) == pytest.approx((6.125, 1))
    assert not (zonotope.generators.flags.writeable or sets["interval"].lower.flags.writeable)


def test_pickled_systems_and_equations(sets):
    assert_whole(sets["system"], UncertainSystem([[1.0]]))
    assert reachable_sets(sets["system"], [1, 0], 1)[1].support([0, 1]) == pytest.approx(0.0625 + 0.25)
    assert reachable_sets(sets["set_system"], [0, 0], 1)[1].support([1, -1]) == pytest.approx(0)
    assert sets["set_system"].disturbance_set == Zonotope([0, 0], [[0.125], [0.125]])
    assert sets["bounds"] == sets["exact_system"].A and sets["exact_system"].disturbance.tolist() == [0.1, 0.1]
    formula = {"level": "pump - a * sqrt(max(level, 0.1))"}
    assert sets["flow"] == Equations(
        sample_time=2.0, inputs=["pump"], derivatives=formula, parameters={"a": [0.4, 0.5]}
    )
    slopes = UncertainSystem.from_equations(sets["map"], state_min=[-0.5], state_max=[0.5]).A
    assert IntervalMatrix([[0]], 0.5) <= slopes <= IntervalMatrix([[0]], 0.55)


@pytest.mark.parametrize("kind", KINDS)
def test_a_pickled_problem_and_certificate_still_belong_together(age, kind):
    pickles = unpickled(f"problems_{age}")
    problem, certificate = pickles["problems"][kind], pickles["certificates"][kind]
    assert_whole(problem, Problem.load(FOLDER / kind / "problem.toml"))
    assert_whole(certificate, stored(kind))
    assert_whole(certificate.design, stored(kind).design)
    assert certificate.to_json() == json.loads((FOLDER / kind / "certificate.json").read_text())
    check_problem(certificate, problem)
    assert dataclasses.replace(problem, gamma=2).state_names == problem.state_names
    assert Controller(certificate).design.gain.tolist() == certificate.to_json()["design"]["gain"]
    assert certify(problem, diagnose=False).verdict == "proved"


def test_pickled_logs(age):
    pickles = unpickled(f"problems_{age}")
    log, table = pickles["output_log"], np.loadtxt(FOLDER / "dead_time" / "log.csv", delimiter=",", skiprows=1)
    assert_whole(log, Log.read(FOLDER / "dead_time" / "log.csv", outputs=["level"], inputs=["valve"], time="time"))
    assert np.column_stack([log.time, log.states, log.inputs]).tolist() == table.tolist()
    check_problem(stored("dead_time"), dataclasses.replace(pickles["problems"]["dead_time"], data=log))
    small = pickles["state_log"]
    assert (small.states.tolist(), small.state_names, small.input_names) == ([[0], [1], [0.5]], ("x",), ("u",))


def test_pickled_verdicts_designs_and_steps():
    answers = unpickled("answers")
    assert (answers["schur"].status, answers["unstable"].status) == ("proved", "refuted")
    escape = answers["escape"].witness
    assert abs(escape.plant @ escape.state + escape.disturbance) > 1 >= abs(escape.state)
    assert (answers["check"].name, answers["check"].passed) == ("feedback", True)
    assert answers["design"].to_json() == stored("dead_time").design.to_json()
    step = Controller(stored("given_design")).step([2, 0])
    assert_whole(answers["step"], step)
    assert answers["step"].certified and answers["step"].input == pytest.approx(step.input, abs=1e-4)
    simulation = answers["simulation"]
    assert (simulation.steps, simulation.failure) == (8, None)
    assert not simulation.replay(Controller(stored("given_design")), simulation.runs[0]).violations
    assert all(map(repr, answers.values()))


def true_step(kind, x, u, w):
    """The plant behind each fixture, for the input that acts and w in [-1, 1]."""
    if kind == "given_design":
        return np.array([[1, 0.5], [0, 1]]) @ x + np.array([0.125, 0.5]) * u + 0.005 * w
    if kind == "dead_time":
        return 10 + 0.85 * (x - 10) + 0.3 * (u - 3)
    if kind == "every":
        for _ in range(3):
            x = 0.95 * x + 0.2 * u + 0.004 * w
        return x
    level = x[0]
    for _ in range(200):
        level += 0.5 / 200 * (u[0] - 0.505 * math.sqrt(level))
    return np.array([level + 0.008 * w])


@pytest.mark.parametrize("kind", KINDS)
def test_a_certificate_checks_with_its_own_problem_only(kind):
    for other in KINDS:
        words = "check", FOLDER / kind / "certificate.json", "--problem", FOLDER / other / "problem.toml"
        assert main(list(map(str, words))) == (other != kind)


def test_the_certificates_keep_their_features():
    equations, every, dead_time, given = map(stored, KINDS)
    assert any("ESTIMATED" in sentence for sentence in equations.assumptions)
    assert (every.design.every, every.design.sample_time) == (3, 0.75)
    assert (dead_time.design.warm_up, dead_time.design.tracking["load_steps"]) == (2, 12)
    assert (given.design.gain.tolist(), given.settling_steps) == ([[-1, -1.4]], 4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
def test_a_certificate_keeps_the_limits_of_its_true_plant(kind):
    controller, rng = Controller.load(FOLDER / kind / "certificate.json"), np.random.default_rng(0)
    design, tracker = controller.design, Tracker(controller)
    x, inputs = design.operating_state[: design.signals], [design.operating_input] * 3
    set_point = x[:1] + 1
    for t in range(160):
        if controller.ready:
            step = controller.filter(x, [(-1) ** (t // 40) * 100.0]) if t < 80 else tracker.step(x, set_point)
            assert step.certified and step.explained
            inputs.append(step.input)
        else:
            controller.observe(x, inputs[-1])
        x = true_step(kind, x, inputs[-3 if kind == "dead_time" else -1], rng.choice([-1, 1]))
        assert (design.state_limits_H[:, : len(x)] @ x <= design.state_limits_b).all()
        assert (design.input_limits_H @ inputs[-1] <= design.input_limits_b).all()
    assert x[:1] == pytest.approx(set_point, abs=0.1)


@pytest.mark.parametrize(
    ("file", "signals", "inputs"),
    [
        ("example/problem.toml", ("position", "velocity"), ("force",)),
        ("side_by_side.toml", ("room",), ("outside", "heater")),
        pytest.param("outputs.toml", ("level",), ("valve",), marks=pytest.mark.slow),
    ],
)
def test_what_init_wrote_is_certified(file, signals, inputs):
    problem = Problem.load(FOLDER / "init" / file)
    assert (problem.state_names, problem.input_names) == (signals, inputs)
    assert certify(problem, diagnose=False).verdict == "proved"


@pytest.mark.skipif(not shutil.which("gcc"), reason="install gcc")
def test_a_user_s_firmware_builds_and_runs_with_a_new_export(tmp_path):
    shutil.copytree(FOLDER / "c", tmp_path, dirs_exist_ok=True)
    export_c(FOLDER / "dead_time" / "certificate.json", tmp_path, "tank")
    prototypes = re.findall(r"(?m)^\w+ tank_\w+\(.*\);$", (FOLDER / "c" / "tank.h").read_text())
    assert len(prototypes) == 7
    (tmp_path / "prototypes.c").write_text("\n".join(['#include "tank.h"', *prototypes, ""]))  # a change conflicts
    flags = "-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"
    subprocess.run(["gcc", *flags, "firmware.c", "prototypes.c", "tank.c", "-lm"], cwd=tmp_path, check=True)
    done = subprocess.run([tmp_path / "a.out"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "")


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("certify_design", "initial_feasibility: proved"),
        ("certify_equations", "t = 18 s: level 14."),
        ("property_test", "next_states_setarith: no lost state found"),
        ("safe_pid", "and behind the filter"),
        ("set_computations", "Every start keeps the limits for ever: True"),
    ],
)
def test_a_released_example_runs_unchanged(script, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(FOLDER / "examples" / f"{script}.py"), run_name="__main__")
    assert words in capsys.readouterr().out
