"""From a log to a certificate."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import factor, median_time, problem_files, shown, timed, true_plant
from scipy.optimize import linprog
from scipy.signal import dlsim

from setarith.controller import Log, Problem
from setarith.controller._sources import source_for

_OVEN = Path(__file__).parent.parent / "problem" / "example" / "oven.toml"


def identify(problem):
    model = next(source_for(problem._specification, thorough=True).candidates(lambda _: None)).candidate.model
    assert model.proof.status == "proved"
    return model


def _log(A, B, bound, count):
    rng, (n, m) = np.random.default_rng(0), B.shape
    inputs, pushes = rng.uniform(-1, 1, (count + 1, m)), rng.uniform(-bound, bound, (count + 1, n))
    plant = A, np.hstack([B, np.eye(n)]), np.eye(n), np.zeros((n, n + m)), 1
    _, _, states = dlsim(plant, np.hstack([inputs, pushes]))
    return states, inputs


def _by_linprog(log, bound):
    D, Y = np.hstack([log.states, log.inputs[: len(log.states)]])[:-1], log.states[1:]
    ends, rows = np.zeros((2, Y.shape[1], D.shape[1])), np.vstack([D, -D])
    for side, i, k in np.ndindex(ends.shape):
        objective, room = (1 - 2 * side) * np.eye(D.shape[1])[k], np.concatenate([Y[:, i], -Y[:, i]]) + bound[i]
        ends[side, i, k] = linprog(objective, rows, room, bounds=(None, None)).x[k]
    return ends


def identification():
    """set-membership at 20 states, 5 inputs and 1,000 samples, with its exact proof"""
    yield "setarith", "A loop over linprog", "Faster by", "Radii differ by"
    rng = np.random.default_rng(1)
    A = 0.95 * np.linalg.qr(rng.normal(size=(20, 20)))[0]
    problem = Problem(data=Log(*_log(A, rng.normal(size=(20, 5)), 0.002, 1000)), disturbance=0.002)
    model, ours = identify(problem), median_time(lambda: identify(problem), 5)
    theirs, (lower, upper) = timed(_by_linprog, problem.logs[0], problem.disturbance)
    gap = abs((upper - lower) / 2 / model.radius - 1).max()
    assert gap < 0.01
    yield shown(ours), shown(theirs), factor(theirs / ours), f"{gap:.0e}"


# A child's peak memory starts at its parent's, so a small process runs the command.
_LAUNCHER = """import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run([sys.executable, "-m", "setarith.cli", *sys.argv[1:]], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def _command(*words):
    """The time and peak memory of a command that must succeed, start-up included."""
    seconds, peak = map(float, subprocess.check_output([sys.executable, "-c", _LAUNCHER, *map(str, words)]).split())
    return shown(seconds), f"{peak / (2**20 if sys.platform == 'darwin' else 2**10):.0f} MB"


def _job(path, out):
    cells = [*_command("certify", path, "--out", out), f"{(out / 'certificate.json').stat().st_size / 1e3:,.0f} kB"]
    return *cells, _command("check", out / "certificate.json")[0]


def jobs():
    """the commands, with start-up and the report"""
    yield "Problem", "States", "certify", "Memory", "Certificate", "check"
    with tempfile.TemporaryDirectory() as folder:
        for path in problem_files("double_integrator", "emps", "batch_reactor", "quadrotor", "mass_chain"):
            yield path.stem, len(Problem.load(path).state_names), *_job(path, Path(folder))


def scaling():
    """the commands on longer and longer CSV logs of the quadruple tank, at 4 states"""
    yield "Rows", "certify", "Memory", "Certificate", "check"
    (path,) = problem_files("quadruple_tank")
    A, B = np.split(true_plant(path), [4], axis=1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "problem.toml").write_text(path.read_text().replace("logs/quadruple_tank", "log"))
        for count in (1_000, 10_000, 100_000, 1_000_000):
            table = np.hstack(_log(A, B, 0.005 - 1e-11, count))
            np.savetxt(folder / "log.csv", table, "%.12f", ",", header="x1,x2,x3,x4,u1,u2", comments="")
            del table
            yield f"{count:,}", *_job(folder / "problem.toml", folder)


def outputs():
    """the commands on logs of outputs and on equations, and on the oven's log repeated ten times"""
    yield "Problem", "Rows", "certify", "check --problem", "Rows in a step", "Holdable share"
    problems = Path(os.environ.get("SETARITH_REFERENCE_DATA", _OVEN.parents[2] / "tests")) / "problems"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for path in [*sorted((problems / "outputs").glob("*.toml")), *sorted((problems / "equations").glob("*.toml"))]:
            yield path.stem, *_searched(path, folder)
        log = Problem.load(_OVEN).logs[0]
        table = np.tile(np.hstack([log.states, log.inputs]), (10, 1))
        experiment = np.repeat(np.arange(10), len(log.states))
        time = np.arange(len(table)) + 100 * experiment  # a gap keeps each copy a stretch of its own
        header = "time,temperature,power"
        np.savetxt(folder / "oven.csv", np.column_stack([time, table]), "%.10g", ",", header=header, comments="")
        (folder / "long.toml").write_text(_OVEN.read_text())
        yield "the bundled oven", *_searched(_OVEN, folder)
        yield "the same, ten times", *_searched(folder / "long.toml", folder)


def _searched(path, out):
    words = sys.executable, "-m", "setarith.cli", "certify", path, "--out", out, "--json"
    seconds, done = timed(lambda: subprocess.run(words, capture_output=True, check=False))
    found, rows = json.loads(done.stdout), sum(len(log.states) for log in Problem.load(path).logs)
    if done.returncode:
        return f"{rows:,}", shown(seconds), "", "", f"none: {found['stage']}"
    checked, _ = _command("check", out / "certificate.json", "--problem", path)
    return f"{rows:,}", shown(seconds), checked, found["every"], f"{found['holdable_share']:.2f}"
