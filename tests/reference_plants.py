"""The true plants of the reference problems that are given by formulas, or driven by weather.

They run in `true_plants.closed_loop`, and share nothing with setarith.
"""

import json
import math

import numpy as np
from scipy.optimize import fsolve
from true_plants import TruePlant

FUNCTIONS = {"sqrt": math.sqrt, "log": math.log, "pi": math.pi, "min": min, "max": max, "__builtins__": {}}


class FormulaPlant:
    """One input and output, from a ``.true.json`` file of formulas.

    It starts at rest at ``output``, with an input between the two ``inputs``.
    """

    def __init__(self, path, output, inputs, seed=0):
        self.given, self._inputs, self.seed = json.loads(path.read_text()), inputs, seed
        states, formulas = ", ".join(self.given["derivatives"]), ", ".join(self.given["derivatives"].values())
        self._slopes = eval(f"lambda {states}, u, load: [{formulas}]", FUNCTIONS)
        self._output = eval(f"lambda {states}: {self.given['output']}", FUNCTIONS)
        self.rest_at(output)

    def rest_at(self, output):
        def misses(point):
            return [*self._slopes(*point[:-1], point[-1], 0.0), self._output(*point[:-1]) - output]

        # From several inputs, the middle first: a dead band gives Newton's method no slope.
        guesses = np.interp([0.5, 0.25, 0.75], [0, 1], self._inputs)
        points = (fsolve(misses, [*self.given["start"], u], full_output=True)[0] for u in guesses)
        point = next(point for point in points if np.abs(misses(point)).max() < 1e-7)
        self._rest, self.input = point[:-1], point[-1:]
        self.reset()

    def reset(self):
        self.x, self._load, self.rng = self._rest, 0.0, np.random.default_rng(self.seed)
        self._waiting = [self.input.item()] * self.given["delay"]

    def holding_gain(self, *_):
        """These plants are stable."""
        return np.zeros((1, len(self.x)))

    def measure(self):
        y = self._output(*self.x) + math.sqrt(3) * self.given["noise"] * self.rng.uniform(-1, 1)
        return np.array([round(y / self.given["resolution"]) * self.given["resolution"]])

    def advance(self, u, rows=1):
        """A step of the classical Runge-Kutta method for each row. Every lag lasts five rows or more."""
        keep, h = math.exp(-1 / self.given["hold"]), self.given["Ts"]
        for shock in self.rng.normal(size=rows) / 2 * math.sqrt(1 - keep**2):
            self._waiting.append(u.item())
            held, slopes = (self._waiting.pop(0), min(max(self._load, -1), 1)), [np.zeros(len(self.x))]
            for share in (0, 0.5, 0.5, 1):
                slopes.append(np.array(self._slopes(*(self.x + share * h * slopes[-1]).tolist(), *held)))
            self.x = self.x + h * np.dot([0, 1, 2, 2, 1], slopes) / 6
            self._load = keep * self._load + shock


class WeatherPlant:
    """A stable plant whose last inputs are measured. They move as in the log: backwards, so the run is a new one."""

    def __init__(self, path, logged, seed=0):
        self._plant, self._weather = TruePlant.read(path, seed), np.vstack([logged[::-1], logged])
        self.input = self._plant.input[: -logged.shape[1]]
        self.reset()

    def reset(self):
        self._plant.reset()
        self._row = 0

    @property
    def x(self):
        return self._plant.x

    def holding_gain(self, *_):
        return np.zeros((len(self.input), len(self.x)))

    def measure(self):
        return np.concatenate([self._plant.measure(), self._weather[self._row]])

    def advance(self, u, rows=1):
        for _ in range(rows):
            self._plant.advance(np.concatenate([u, self._weather[self._row]]))
            self._row = (self._row + 1) % len(self._weather)
