"""Random plants with a log of their outputs: stable, integrating or unstable; curved; or with many inputs."""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are
from scipy.signal import cont2discrete, tf2ss
from true_plants import KNOTS, HammersteinWiener, TruePlant

from setarith.problem import Log, Problem

KINDS = ("stable", "integrating", "unstable")
POOR_EXPERIMENTS = ("sines", "single step", "slow ramp", "small inputs", "inputs together")
CURVES = ("valve", "dead band", "saturation", "titration", "gain", "valve and sensor")


@dataclass
class Case:
    """The outputs are limited to ±1 and the inputs to ±1 about the plant's own operating point."""

    kind: str
    feedback: bool
    excitation: float  # the size of what is added to the input, beside its limit
    plant: TruePlant
    outputs: np.ndarray
    inputs: np.ndarray
    experiment: str = "random levels"

    def problem(self, role="outputs", **settings):
        """With the logged signals as ``outputs``, or as ``states``."""
        plant, names = self.plant, [f"y{i + 1}" for i in range(len(self.plant.C))]
        log, kind = Log(self.outputs, self.inputs, state_names=names), role[:-1]
        settings |= {f"{kind}_min": plant.output - 1, f"{kind}_max": plant.output + 1}
        settings |= {"outputs": names} if role == "outputs" else {"operating_state": plant.output}
        return Problem(
            data=log, disturbance="estimate", input_min=plant.input - 1, input_max=plant.input + 1, **settings
        )


def _channel(rng, kind, shortest_lag):
    """One input's way to one output, with time in rows."""
    lag = np.exp(rng.uniform(np.log(shortest_lag), np.log(80)))
    gain = rng.uniform(1.2, 4.0) * rng.choice([-1, 1])
    main = {"stable": [lag, 1], "integrating": [lag, 0], "unstable": [lag, -1]}[kind]
    second = rng.choice(["none", "lag", "pair", "mirror"], p=[0.15, 0.4, 0.2, 0.25])
    fast = lag * rng.uniform(0.05, 0.3 if kind == "unstable" else 0.7)
    rest = {
        "none": [1],
        "lag": [fast, 1],
        "pair": [fast**2, 2 * rng.uniform(0.2, 0.9) * fast, 1],
        "mirror": [lag, 0 if kind == "integrating" else 1],  # a double lag, a double integrator or a levitator
    }[second]
    zero = [lag * rng.uniform(-0.4, 0.4), 1] if kind == "stable" and second != "none" and rng.random() < 0.3 else [1]
    A, B, C, *_ = cont2discrete(tf2ss(np.multiply(gain, zero), np.polymul(main, rest)), 1.0)
    for _ in range(int(rng.uniform(0, lag * (0.08 if kind == "unstable" else 0.3))) if rng.random() < 0.5 else 0):
        A, B, C = np.block([[A, B], [np.zeros((1, len(A) + 1))]]), np.eye(len(A) + 1)[:, -1:], np.hstack([C, [[0.0]]])
    return A, B, C, lag


def _plant(rng, kind, size, seed, shortest_lag=8):
    """The plant, and its main lag."""
    channels = [_channel(rng, each, shortest_lag) for each in (kind, "stable")[:size]]
    A, B, C = (block_diag(*(channel[k] for channel in channels)) for k in range(3))
    coupling, lag = np.eye(size) + (1 - np.eye(size)) * rng.uniform(-0.4, 0.4, (size, size)), channels[0][3]
    noise = np.full(size, 10 ** rng.uniform(-3.5, -1.8))
    resolution, load = noise * rng.choice([0.0, 1.0, 2.0]), np.full(size, 10 ** rng.uniform(-3, -1.6))
    point = rng.uniform(-5, 5, (2, size))
    return TruePlant(A, B @ coupling, C, *point, noise, resolution, load, lag * rng.uniform(2, 8), seed), lag


def random_case(seed):
    """A plant under random levels of its inputs."""
    rng, kind = np.random.default_rng([10, seed]), KINDS[seed % 3]
    size = 2 if rng.random() < 0.15 else 1
    plant, lag = _plant(rng, kind, size, seed)
    feedback = kind == "unstable" or rng.random() < (0.35 if kind == "stable" else 0.75)
    excitation = (
        rng.choice([0.0, 0.01, 0.05, 0.2, 0.4], p=[0.1, 0.1, 0.15, 0.35, 0.3]) if feedback else rng.uniform(0.1, 0.7)
    )
    rows = int(rng.choice([1_000, 3_000, 6_000]))
    added = excitation * _levels(rng, rows, size, lag * rng.uniform(0.05, 0.6 if feedback or kind != "stable" else 2.0))
    if not feedback and kind == "integrating":  # an open loop must be kept from drifting away
        double = abs(np.linalg.eigvals(plant.A)).round(6).tolist().count(1.0) > 1
        added = np.diff(added, n=2, axis=0, prepend=np.zeros((2, size))) / 4 if double else added - added.mean(axis=0)
    outputs, inputs = _logged(plant, rng, added, feedback, lag)
    plant.seed += 1_000_000  # the controller meets other noise and loads than the log did
    return Case(kind, feedback, float(excitation), plant, outputs, inputs)


def poor_case(seed):
    """A plant under an experiment that may say too little about it. Half of the logs begin after the plant's start."""
    rng, experiment = np.random.default_rng([19, seed]), POOR_EXPERIMENTS[seed % len(POOR_EXPERIMENTS)]
    kind = str(rng.choice(KINDS, p=[0.7, 0.15, 0.15]))
    size = 2 if experiment == "inputs together" else 1
    plant, lag = _plant(rng, kind, size, seed, shortest_lag=2)
    if kind == "stable" and size == 1 and rng.random() < 0.4:
        plant = _resonant(rng, plant, lag)
    if rng.random() < 0.4:
        plant.load = 0 * plant.load
    rows, unlogged = int(rng.choice([500, 1_000, 3_000])), int(20 * lag) * int(rng.random() < 0.5)
    added = _poor_inputs(rng, experiment, np.arange(-unlogged, rows), lag)
    outputs, inputs = _logged(plant, rng, added, kind != "stable", lag)
    plant.seed += 1_000_000
    excitation = float(np.abs(added).max())
    return Case(kind, kind != "stable", excitation, plant, outputs[unlogged:], inputs[unlogged:], experiment)


def curved_case(seed):
    """A stable plant with a monotone curve, or a gain that follows its output. Some logs cover a part of the range."""
    rng, kind = np.random.default_rng([21, seed]), CURVES[seed % len(CURVES)]
    linear, lag = _plant(rng, "stable", 1, seed)
    steady = (linear.C @ np.linalg.solve(np.eye(len(linear.A)) - linear.A, linear.B)).item()
    gain = rng.uniform(1.0, 2.0)
    linear.B = linear.B * gain / abs(steady)
    parts = {field.name: getattr(linear, field.name) for field in fields(linear)}
    plant = HammersteinWiener(**parts | {"actuator": KNOTS, "sensor": KNOTS} | _curves(rng, kind, gain))
    is_partial, rows = rng.random() < 0.4, int(rng.choice([3_000, 6_000]))
    excitation = rng.uniform(0.2, 0.7) if is_partial else 1.0
    levels = (1.15 * _levels(rng, rows, 1, lag * rng.uniform(0.3, 2.0))).clip(-1, 1)  # some rest at the ends
    outputs, inputs = _logged(plant, rng, excitation * levels, False, lag)
    plant.seed += 1_000_000
    return Case(kind, False, excitation, plant, outputs, inputs, "part of the range" if is_partial else "whole range")


def _curves(rng, kind, gain):
    def scaled(values):
        """Through the origin, and rising by 2 between the limits."""
        low, middle, high = np.interp([-1, 0, 1], KNOTS, values)
        return 2 * (values - middle) / (high - low)

    if kind == "gain":  # at a product of 1, a full input would cancel the plant's own decay
        return {"slope": rng.choice([-1, 1]) * rng.uniform(0.2, 0.7) / gain}
    if kind == "dead band":
        return {"actuator": scaled(KNOTS - KNOTS.clip(-rng.uniform(0.03, 0.3), rng.uniform(0.03, 0.3)))}
    if kind == "saturation":
        knee, is_hard = rng.uniform(0.45, 0.9), rng.random() < 0.5
        return {"actuator": scaled(KNOTS.clip(-knee, knee) if is_hard else np.tanh(KNOTS / knee))}
    if kind == "titration":
        return {"sensor": scaled(np.arcsinh(rng.uniform(2, 12) * (KNOTS - rng.uniform(-0.2, 0.2))))}
    opening = rng.choice([1, -1], p=[0.7, 0.3])  # equal percentage, or quick opening
    valve = {"actuator": scaled(rng.uniform(3, 40) ** (opening * KNOTS / 2))}
    return valve if kind == "valve" else valve | {"sensor": scaled(np.arcsinh(rng.uniform(1, 4) * KNOTS))}


def many_case(seed):
    """Two to four inputs and as many outputs, with a lag and a dead time on each path, logged in open loop."""
    rng = np.random.default_rng([22, seed])
    size, lag = int(rng.choice([2, 3, 4], p=[0.5, 0.4, 0.1])), np.exp(rng.uniform(np.log(10), np.log(40)))
    gains = np.where(np.eye(size), 1.0, rng.uniform(-0.9, 0.9, (size, size)) / np.sqrt(size))
    gains *= rng.uniform(1.2, 3.0, (size, 1)) * rng.choice([-1, 1], size)
    lags, delays = lag * rng.uniform(0.4, 1.6, (size, size)), rng.integers(0, int(0.7 * lag) + 1, (size, size))
    noise = np.full(size, 10 ** rng.uniform(-3.2, -1.9))
    resolution, load = noise * rng.choice([0.0, 1.0, 2.0]), np.full(size, 10 ** rng.uniform(-3, -1.8))
    matrices, point = _paths(gains, lags, delays), rng.uniform(-5, 5, (2, size))
    plant = TruePlant(*matrices, *point, noise, resolution, load, lag * rng.uniform(2, 8), seed)
    excitation, rows = rng.uniform(0.4, 1.0), int(rng.choice([3_000, 6_000]))
    added = excitation * _levels(rng, rows, size, lag * rng.uniform(0.5, 2.0))
    outputs, inputs = _logged(plant, rng, added, False, lag)
    plant.seed += 1_000_000
    return Case(f"{size} by {size}", False, excitation, plant, outputs, inputs)


def _paths(gains, lags, delays):
    """A, B and C. The state holds a lag for each path, then the inputs of one row ago, of two rows ago and so on."""
    size, poles = len(gains), np.exp(-1 / lags)
    paths, waiting = size**2, size * delays.max()
    step = np.zeros((paths + waiting, paths + size + waiting))  # on the lags, the inputs and the earlier inputs
    step[paths:, paths:] = np.eye(waiting, size + waiting)
    for path, (i, j) in enumerate(np.ndindex(size, size)):
        step[path, path] = poles[i, j]
        step[path, paths + size * delays[i, j] + j] = gains[i, j] * (1 - poles[i, j])
    inputs = np.s_[paths : paths + size]
    C = np.hstack([np.kron(np.eye(size), np.ones(size)), np.zeros((size, waiting))])
    return np.delete(step, inputs, axis=1), step[:, inputs], C


def _resonant(rng, plant, lag):
    """A lightly damped pair in the plant's place, which a slow input never rings."""
    denominator = [lag**2 / 4, rng.uniform(0.1, 0.6) * lag, 1]
    A, B, C, *_ = cont2discrete(tf2ss([rng.uniform(0.8, 2.5)], denominator), 1.0)
    return replace(plant, A=A, B=B, C=C)


def _poor_inputs(rng, experiment, times, lag):
    """The log begins at time 0."""
    size, rows = rng.uniform(0.1, 0.7), times[-1] + 1
    if experiment == "sines":
        frequencies = (np.exp(rng.uniform(np.log(0.1), np.log(3), rng.integers(1, 4))) / lag).clip(15 / rows, 2.5)
        phases = rng.uniform(0, 2 * np.pi, len(frequencies)) * rng.integers(2)
        return size * np.sin(np.outer(times, frequencies) + phases).mean(axis=1, keepdims=True)
    if experiment == "single step":
        at = rng.choice([2, 10, rows // 10, rows // 2])
        return size * np.where(times >= at, rng.choice([-1.0, 1.0]), 0.0)[:, None]
    if experiment == "slow ramp":
        return size * np.interp(times, [0, rows], [-rng.integers(2), 1])[:, None]
    if experiment == "small inputs":
        levels = _levels(rng, len(times), 1, lag * rng.uniform(0.1, 2.0))
        return rng.uniform(-0.2, 0.2) + 10 ** rng.uniform(-2.3, -1) * levels
    first, own = _levels(rng, len(times), 2, lag * rng.uniform(0.1, 2.0)).T
    follower = np.roll(first, rng.choice([0, 0, 1, 5])) * rng.uniform(0.4, 1) * rng.choice([-1, 1])
    return size * np.column_stack([first, follower + rng.choice([0.0, 0.002, 0.02]) * own])


def _levels(rng, rows, size, dwell):
    """Random levels in ±1, each held for a random time; now and then smoothed, as by an operator's hand."""
    changes = np.cumsum(rng.random((rows, size)) < 1 / max(dwell, 1.0), axis=0)
    levels = np.take_along_axis(rng.uniform(-1, 1, (rows + 1, size)), changes, axis=0)
    if rng.random() < 0.2:
        window = np.hanning(int(dwell) + 3)
        levels = np.column_stack([np.convolve(column, window / window.sum(), "same") for column in levels.T])
    return levels


def _logged(plant, rng, added, feedback, lag):
    """Under feedback, an observer-based controller acts on the measured outputs."""
    A, B, C, size = plant.A, plant.B, plant.C, len(plant.C)
    gain, correction = np.zeros(B.T.shape), np.zeros(C.T.shape)
    if feedback:
        gain = plant.holding_gain(1, 1.0, np.exp(rng.uniform(-0.5, 1.5)))
        P = solve_discrete_are(A.T, C.T, B @ B.T * np.exp(rng.uniform(2, 7)), np.eye(size))
        correction = P @ C.T @ np.linalg.inv(C @ P @ C.T + np.eye(size))
    estimate, outputs, inputs = np.zeros(len(A)), [], []
    for push in added:
        outputs.append(plant.measure())
        estimate += correction @ (outputs[-1] - plant.output - C @ estimate)
        u = np.clip(gain @ estimate + push, -1, 1)
        inputs.append(plant.input + u)
        plant.advance(inputs[-1])
        estimate = A @ estimate + B @ u if feedback else estimate
    return np.array(outputs), np.array(inputs)
