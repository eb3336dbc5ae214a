"""The plants behind simulated logs of outputs. They share nothing with setarith, whose controllers they judge."""

import json
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np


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
        self.reset()

    def reset(self):
        self.x, self.d, self.rng = np.zeros(len(self.A)), np.zeros(len(self.input)), np.random.default_rng(self.seed)

    def measure(self):
        deviation = self.C @ self.x + self.noise * self.rng.uniform(-1, 1, len(self.C))
        step = np.where(self.resolution > 0, self.resolution, 1.0)
        return self.output + np.where(self.resolution > 0, np.round(deviation / step) * step, deviation)

    def advance(self, u, rows=1):
        keep = np.exp(-1 / self.load_rows)
        for shock in self.rng.normal(size=(rows, len(self.d))) * self.load / 2 * np.sqrt(1 - keep**2):
            self.x = self.A @ self.x + self.B @ (u - self.input + np.clip(self.d, -self.load, self.load))
            self.d = keep * self.d + shock

    def holding_gain(self, rows, output_size, input_size):
        """The LQR gain on the true state for an input held over so many rows."""
        from scipy.linalg import solve_discrete_are

        n, m = self.B.shape
        step = np.linalg.matrix_power(np.block([[self.A, self.B], [np.zeros((m, n)), np.eye(m)]]), rows)
        A, B, C = step[:n, :n], step[:n, n:], self.C / np.reshape(output_size, (-1, 1))
        R = np.diag(np.broadcast_to(input_size, m) ** -2.0)
        P = solve_discrete_are(A, B, C.T @ C + 1e-9 * np.diag(np.diag(C.T @ C) + 1e-6), R)
        return -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)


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
            outputs.append(y := plant.measure())
            if not ((lower <= y) & (y <= upper)).all():
                failure = f"step {k}: the output {y} is past its limit"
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
