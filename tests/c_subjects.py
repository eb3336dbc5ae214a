"""The certificates that the tests of the C code export, and a way to call that code from Python."""

import ctypes
import dataclasses
import functools
import shutil
from pathlib import Path

import numpy as np
import pytest
from embedded import harness
from plants import CART, PROBLEMS, brisk, solved

from setarith import IntervalMatrix, UncertainSystem
from setarith.controller import Problem, certify
from setarith.verify import Certificate

PRECISIONS = "double", "single"


def needs(*tools):
    missing = [tool for tool in tools if not shutil.which(tool)]
    return pytest.mark.skipif(bool(missing), reason=f"install {', '.join(missing)}")


def cart(unit=1.0, **changes):
    """An uncertain cart in any unit."""
    entries = IntervalMatrix(CART, 0.01 * abs(CART))
    model = UncertainSystem(entries[:, :2], entries[:, 2:], 0.02 * unit)
    limits = {"state_min": [-5, -2.5], "state_max": [5, 2.5], "input_min": [-2], "input_max": [2]}
    return Problem(model=model, **{key: unit * np.array(ends) for key, ends in limits.items()} | changes)


def mixed():
    """Two inputs, limits that mix states and inputs, noise, and an operating point far from 0."""
    model = UncertainSystem([[1.0, 0.3], [-0.1, 0.95]], [[0.3, 0.1], [-0.1, 0.4]], 0.02)
    states = {"state_min": [297, -2], "state_max": [303, 2], "state_H": [[1, 0.7]], "state_b": [303.1]}
    inputs = {"input_min": [0.1, -1], "input_max": [2.3, 1], "input_H": [[1, 1]], "input_b": [2.6]}
    point = {"operating_state": [300.1, 0], "operating_input": [1.1, 0]}
    return Problem(model=model, measurement_noise=0.003, max_horizon=5, **states, **inputs, **point)


PROBLEM_OF = {
    "double_integrator": lambda: solved("double_integrator").problem,
    "brisk": lambda: brisk().problem,
    "mixed": mixed,
    "tiny": lambda: cart(2.0**-100),
    "huge": lambda: cart(2.0**40),
    "boxed": lambda: cart(initial_min=[2.0, -1.0], initial_max=[4.0, 1.0], tube="interval"),
}


@functools.cache
def certificate(name, precision="double"):
    """One of the problems above, or one of tests/problems that has a stored certificate."""
    folder = PROBLEMS / name if name == "format_1" else PROBLEMS / "format_2" / name
    if (
        name not in PROBLEM_OF
        and (stored := Certificate.load(folder / "certificate.json")).design.precision == precision
    ):
        return stored
    problem = PROBLEM_OF[name]() if name in PROBLEM_OF else Problem.load(folder / "problem.toml")
    return certify(dataclasses.replace(problem, precision=precision)).certificate


class Compiled:
    """The controller in a prepared folder, with the private functions that probe.c opens up."""

    def __init__(self, folder, design, flags=("-O0",), compiler="gcc"):
        library = folder / f"probe{len(list(folder.glob('*.so')))}.so"
        source = Path(__file__).parent / "controller" / "export" / "probe.c"
        harness.command(compiler, "-std=c99", *flags, "-shared", "-fPIC", "-I", folder, source, "-o", library)
        self.c, self.design = ctypes.CDLL(str(library)), design
        self.real = np.float32 if design.precision == "single" else np.float64
        self.state = np.zeros(self.c.state_size() // 8 + 1)
        self.c.ctl_init(self.state.ctypes)

    def reals(self, values):
        return np.array(values, dtype=self.real).ravel()

    def call(self, function, *vectors):
        """The status and the input of ``step``, ``filter`` or ``track``."""
        arrays = [*map(self.reals, vectors), np.zeros(len(self.design.gain), self.real)]
        status = getattr(self.c, f"ctl_{function}")(self.state.ctypes, *(array.ctypes for array in arrays))
        return status, arrays[-1].astype(float)

    def observe(self, y, u):
        self.c.ctl_observe(self.state.ctypes, self.reals(y).ctypes, self.reals(u).ctypes)

    def reset(self):
        self.c.ctl_init(self.state.ctypes)

    @property
    def ready(self):
        return bool(self.c.ctl_ready(self.state.ctypes))

    @property
    def plan(self):
        plan = np.zeros((self.design.max_horizon, len(self.design.gain)), self.real)
        return plan[: self.c.stored_plan(self.state.ctypes, plan.ctypes)].astype(float)

    @property
    def steps_left(self):
        return self.c.steps_left(self.state.ctypes)

    def accepts(self, x, plan):
        return bool(self.c.accepts(self.reals(x).ctypes, self.reals(plan).ctypes, len(plan)))

    def predicts(self, x, correction, next_x):
        return bool(self.c.predicts(*(self.reals(vector).ctypes for vector in (x, correction, next_x))))


def compiled(folder, name, precision="double", flags=("-O0",)):
    harness.prepare(certificate(name, precision), folder)
    return Compiled(folder, certificate(name, precision).design, flags)
