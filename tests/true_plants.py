"""The plants behind simulated logs of outputs. They share nothing with setarith, whose controllers they judge."""

import json
import warnings
from dataclasses import dataclass, replace
from itertools import accumulate
from pathlib import Path

import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.signal import lfilter


@dataclass
class TruePlant:
    """x⁺ = A x + B (u - input + d) and y = output + C x + noise, for one row of the log. The load d drifts slowly."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    output: np.ndarray
    input: np.ndarray
    noise: np.ndarray
    resolution: np.ndarray
    load: np.ndarray
    load_rows: float
    seed: int = 0

    @classmethod
    def read(cls, path, seed=0):
        """From a ``.true.json`` file."""
        return cls(**{key: np.array(value) for key, value in json.loads(Path(path).read_text()).items()}, seed=seed)

    def __post_init__(self):
        self._lifted, self._gains = {}, {}
        self.reset()

    def reset(self):
        self.x, self.d, self.rng = np.zeros(len(self.A)), np.zeros(len(self.input)), np.random.default_rng(self.seed)

    def measure(self):
        deviation = self._sensed() + self.noise * self.rng.uniform(-1, 1, len(self.C))
        step = np.where(self.resolution > 0, self.resolution, 1.0)
        return self.output + np.where(self.resolution > 0, np.round(deviation / step) * step, deviation)

    def _sensed(self):
        return self.C @ self.x

    def advance(self, u, rows=1):
        self._drive(u - self.input + self._loads(rows))

    def _loads(self, rows):
        """The load in each of the next rows."""
        keep = np.exp(-1 / self.load_rows)
        shocks = self.rng.normal(size=(rows, len(self.d))) * self.load / 2 * np.sqrt(1 - keep**2)
        if rows == 1:
            loads, self.d = self.d[None], keep * self.d + shocks[0]
        else:
            drift = lfilter([1.0], [1.0, -keep], np.vstack([self.d, shocks]), axis=0)
            loads, self.d = drift[:-1], drift[-1]
        return np.minimum(np.maximum(loads, -self.load), self.load)

    def _drive(self, pushes):
        """Takes all rows of a step in one product."""
        if (rows := len(pushes)) not in self._lifted:
            responses = list(accumulate(range(rows - 1), lambda response, _: self.A @ response, initial=self.B))
            self._lifted[rows] = np.linalg.matrix_power(self.A, rows), np.hstack(responses[::-1])
        A, B = self._lifted[rows]
        self.x = A @ self.x + B @ pushes.ravel()

    def holding_gain(self, rows, output_size, input_size):
        """The LQR gain on the true state for an input held over so many rows."""
        if (key := (rows, *np.ravel(output_size), *np.ravel(input_size))) not in self._gains:
            self._gains[key] = self._lqr(rows, output_size, input_size)
        return self._gains[key]

    def _lqr(self, rows, output_size, input_size):
        n, m = self.B.shape
        step = np.linalg.matrix_power(np.block([[self.A, self.B], [np.zeros((m, n)), np.eye(m)]]), rows)
        A, B, C = step[:n, :n], step[:n, n:], self.C / np.reshape(output_size, (-1, 1))
        R = np.diag(np.broadcast_to(input_size, m) ** -2.0)
        P = solve_discrete_are(A, B, C.T @ C + 1e-9 * np.diag(np.diag(C.T @ C) + 1e-6), R)
        return -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)


KNOTS = np.linspace(-8, 8, 3_201)  # at which a curve is tabulated, far past limits of ±1


@dataclass
class HammersteinWiener(TruePlant):
    """One input and output. The linear part is driven by actuator(u - input) (1 + slope C x), and read by a sensor.

    Each curve is given by its values at `KNOTS`. The gain follows C x only within ``follows``.
    """

    actuator: np.ndarray | None = None
    sensor: np.ndarray | None = None
    slope: float = 0.0
    follows: tuple[float, float] = (-1.5, 1.5)

    def _sensed(self):
        return np.interp(self.C @ self.x, KNOTS, self.sensor)

    def advance(self, u, rows=1):
        push, loads = np.interp(u - self.input, KNOTS, self.actuator), self._loads(rows)
        if not self.slope:
            self._drive(push + loads)
            return
        (lowest, highest), push, A, b, c = self.follows, push.item(), self.A, self.B[:, 0], self.C[0]
        for load in loads[:, 0].tolist():
            gain = 1 + self.slope * min(max(c.dot(self.x), lowest), highest)
            self.x = A.dot(self.x) + b * (push * gain + load)

    def linear_beyond(self, outputs, inputs):
        """The same plant within the range of this log. Beyond it, each curve goes on along its chord."""
        pushed = inputs.min() - self.input.item(), inputs.max() - self.input.item()
        seen = np.interp([outputs.min(), outputs.max()], self.output + self.sensor, KNOTS)
        curves = {"actuator": _chord_beyond(self.actuator, *pushed), "sensor": _chord_beyond(self.sensor, *seen)}
        return replace(self, **curves, follows=tuple(seen.clip(*self.follows)))


def _chord_beyond(curve, lowest, highest):
    first, last = np.interp([lowest, highest], KNOTS, curve)
    chord = first + (KNOTS - lowest) * (last - first) / (highest - lowest)
    return np.where(KNOTS.clip(lowest, highest) == KNOTS, curve, chord)


@dataclass
class Loop:
    """What happened in a closed loop. ``surprises`` counts the steps that the model did not explain."""

    outputs: np.ndarray
    inputs: np.ndarray
    surprises: int
    failure: str | None


def closed_loop(plant, controller, problem, steps, policy=None):
    """Hands the plant over to the controller once that is ready. ``policy(k, y)`` gives a step; by default, its own."""
    (lower, upper), every, outputs, inputs, surprises = problem.signal_box, controller.every, [], [], 0
    plant.reset()
    controller.reset()
    if not controller.ready:
        gain = plant.holding_gain(every, upper - lower, problem.input_max - problem.input_min)
    while not controller.ready:
        u = np.clip(plant.input + gain @ plant.x, problem.input_min, problem.input_max)
        controller.observe(plant.measure(), u)
        plant.advance(u, every)
    failure = None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for k in range(steps):
            y = plant.measure()
            outputs.append(output := y[: len(lower)])  # measured signals follow
            if not ((lower <= output) & (output <= upper)).all():
                failure = f"step {k}: the output {output} is past its limit"
                break
            try:
                step = controller.step(y) if policy is None else policy(k, y)
            except (ValueError, RuntimeError) as error:
                failure = f"step {k}: {error}"
                break
            inputs.append(step.input)
            surprises += not step.explained
            if not ((problem.input_min <= step.input) & (step.input <= problem.input_max)).all():
                failure = f"step {k}: the input {step.input} is past its limit"
                break
            plant.advance(step.input, every)
    return Loop(np.array(outputs), np.array(inputs), surprises, failure)
