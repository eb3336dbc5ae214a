"""True plants with a static curve or a gain, their logs, and maps for them that are written by hand.

The plants share nothing with setarith, and their curves are smooth, so no map is exact.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from unittest import mock

import numpy as np

from setarith.controller import Log, Problem, certify
from setarith.controller._sources._families import Family
from setarith.controller._sources._mapped_view import MappedView
from setarith.controller._sources._outputs import OutputLogSource
from setarith.verify.maps import Curve, Gain, Maps


@dataclass(frozen=True)
class Kind:
    """x⁺ = x + rate (drive(u, x) - x) + load, and y = sensor(x) + noise."""

    drive: Callable
    sensor: Callable
    rate: float
    noise: float
    inputs: tuple[float, float]
    outputs: tuple[float, float]
    maps: Maps


def through(function, knots):
    return Curve(knots, function(np.array(knots, dtype=float)))


def valve(u):
    return 20 + 80 * 30 ** (u / 100 - 1)


def motor(u):
    return 30 * (np.maximum(u - 2.5, 0) + np.minimum(u + 2, 0))


def titration(x):
    return 7 + 1.15 * np.arcsinh(12 * x)


KINDS = {
    "valve": Kind(
        lambda u, x: valve(u),
        lambda x: x,
        0.25,
        0.1,
        (0, 100),
        (28, 85),
        Maps((None,), (through(valve, np.linspace(0, 100, 21)),), (None,)),
    ),
    "dead band": Kind(
        lambda u, x: motor(u),
        lambda x: x,
        0.25,
        0.5,
        (-12, 12),
        (-220, 220),
        Maps((None,), (through(lambda u: motor(u) + 0.6 * u, [-12, -2, 2.5, 12]),), (None,)),
    ),
    "pH": Kind(
        lambda u, x: u / 50 - 1,
        titration,
        0.25,
        0.003,
        (0, 100),
        (4, 10),
        Maps((through(lambda y: np.sinh((y - 7) / 1.15) / 12, np.linspace(3, 11, 25)),), (None,), (None,)),
    ),
    "gain": Kind(  # steam at 150 degrees heats less as the tank warms
        lambda u, x: 20 + 0.03 * u * (150 - x),
        lambda x: x,
        0.08,
        0.05,
        (0, 100),
        (45, 105),
        Maps((None,), (None,), (Gain(0, 1.5, -0.01),)),
    ),
}
ACTUATORS = {
    "valve": {"input_rate_max": 2.5, "input_resolution": 0.5},
    "dead band": {"input_rate_max": 0.6, "input_resolution": 0.1},
}


class CurvedPlant:
    def __init__(self, name, seed=0):
        self.kind, self.rng, self.x = KINDS[name], np.random.default_rng(seed), 0.0
        self.middle = sum(self.kind.inputs) / 2
        self.advance(self.middle, 200)

    def measure(self):
        return self.kind.sensor(self.x) + self.kind.noise * self.rng.uniform(-1, 1)

    def advance(self, u, rows=1):
        for _ in range(rows):
            self.x += self.kind.rate * (self.kind.drive(float(u), self.x) - self.x)


@cache
def problem_of(name, **changes):
    plant, rng, kind = CurvedPlant(name), np.random.default_rng(1), KINDS[name]
    levels = rng.uniform(-0.15, 1.15, 250).clip(0, 1) * np.ptp(kind.inputs) + kind.inputs[0]
    inputs, outputs = np.repeat(levels, rng.choice([1, 2, 3, 6, 16], len(levels))), []
    for u in inputs:
        outputs.append(plant.measure())
        plant.advance(u)
    log = Log(outputs=outputs, inputs=inputs, output_names=["y"], input_names=["u"], units={"y": "K", "u": "V"})
    limits = {f"output_{end}": [x] for end, x in zip(("min", "max"), kind.outputs, strict=True)}
    limits |= {f"input_{end}": [x] for end, x in zip(("min", "max"), kind.inputs, strict=True)}
    every = 2 if name == "gain" else 1  # a gain changes within a step of several rows
    return Problem(
        **{"data": log, "disturbance": "estimate", "every": every, "order": 1, "delay": 0} | limits | changes
    )


def certify_with(problem, maps):
    """The result under these maps alone."""

    def families(source, standings, progress):
        yield Family(MappedView(source.specification, maps), standings)

    with mock.patch.object(OutputLogSource, "_families", families):
        return certify(problem, diagnose=False)


@cache
def result_of(name, **changes):
    return certify_with(problem_of(name, **changes), KINDS[name].maps)


@cache
def two_loops(**changes):
    """A pH loop whose input acts as it is, beside a valve whose output is read as it is, and a measured load."""
    rng, plants, rows = np.random.default_rng(6), [CurvedPlant("pH"), CurvedPlant("valve")], []
    inputs = np.repeat(rng.uniform(-15, 115, (300, 2)).clip(0, 100), rng.choice([1, 2, 6, 16], 300), axis=0)
    for u, load in zip(inputs, rng.uniform(-1, 1, len(inputs)), strict=True):
        rows.append([*(plant.measure() for plant in plants), load])
        for plant, value in zip(plants, u, strict=True):
            plant.advance(value)
        plants[1].x += 0.2 * load
    names = {"output_names": ["pH", "heat"], "measured_names": ["load"], "input_names": ["base", "valve"]}
    log = Log(outputs=np.array(rows)[:, :2], measured=np.array(rows)[:, 2:], inputs=inputs, **names)
    limits = {"output_min": [4, 28], "output_max": [10, 85], "input_min": [0, 0], "input_max": [100, 100]}
    actuators = {"input_resolution": [0.25, 0.5], "input_rate_max": [30, 20], "input_delay": 1}
    settings = {"every": 1, "order": 0, "delay": 0, "measured_min": [-1], "measured_max": [1]}
    problem = Problem(data=log, disturbance="estimate", **limits, **actuators, **settings, **changes)
    return certify_with(
        problem, Maps((*KINDS["pH"].maps.outputs, None), (None, *KINDS["valve"].maps.inputs), (None, None))
    )


def closed_loop(name, controller, policy, steps, seed=5):
    """The measured outputs, the inputs from the last observed one on, and each `Step`. ``policy(k, y)`` gives that."""
    plant, outputs, found = CurvedPlant(name, seed), [], []
    controller.reset()
    while not controller.ready:
        controller.observe(plant.measure(), plant.middle)
        plant.advance(plant.middle, controller.every)
    for k in range(steps):
        outputs.append(plant.measure())
        found.append(policy(k, outputs[-1]))
        plant.advance(found[-1].input[0], controller.every)
    return np.array(outputs), np.array([plant.middle] + [step.input[0] for step in found]), found
