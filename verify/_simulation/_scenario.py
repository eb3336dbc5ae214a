"""What a run meets: its start, plants, disturbances, sensor noise, and what is asked of the controller."""

from dataclasses import dataclass

import numpy as np

from setarith.internal import Array
from setarith.verify._design import Design

from ._plant import SampledPlant

PLANT_KINDS = ("switching", "vertex", "interior")
DISTURBANCE_KINDS = ("pushing", "extreme", "random")


@dataclass(frozen=True, eq=False)
class Scenario:
    """All that a run needs to be repeated. docs/simulation.md describes the kinds.

    ``start``, ``disturbances`` and ``noise`` have a column for each signal that a step reads.
    """

    plant_kind: str
    disturbance_kind: str
    start: Array
    plants: Array  # one [A B] for each step, or one for all. There is none if the flow of equations is the plant
    disturbances: Array
    noise: Array  # with a row more than the disturbances
    held: Array | None = None  # the input before the start, which a memory has observed
    parameters: Array | None = None  # of the equations
    request_kind: str | None = None
    wanted: Array | None = None  # the input asked of the filter at each step
    set_points: Array | None = None  # given to the tracker at each step


def draw(
    plant: SampledPlant, rng: np.random.Generator, index: int, steps: int, start: Array, given: Array | None
) -> Scenario:
    """Any nine runs in a row hold every pair of kinds. The pushing kind is drawn as extreme, and turned as it runs."""
    design, parameters = plant.design, None
    plant_kind, disturbance_kind = PLANT_KINDS[index % 3], DISTURBANCE_KINDS[(index + index // 3) % 3]
    if given is not None:
        plant_kind, plants = "given", given[None]
    elif plant.flow is not None:
        plant_kind = "interior" if plant_kind == "interior" else "vertex"  # a parameter is a constant
        (lower, upper), plants = plant.flow.parameters, np.zeros((0, *design.center.shape))
        shares = _shares(rng, plant_kind, lower.shape)
        parameters = np.clip((1 - shares) / 2 * lower + (1 + shares) / 2 * upper, lower, upper)
    else:
        count = steps if plant_kind == "switching" else 1
        plants = plant.members(_shares(rng, plant_kind, (count, *design.uncertainty[0].shape)))
    w, noise = rng.uniform(-1, 1, (2, steps + 1, design.signals))
    if disturbance_kind != "random":
        w, noise = np.copysign(1.0, w), np.copysign(1.0, noise)
    w, noise = w[:steps] * plant.bound, noise * design.measurement_noise[: design.signals]
    held = start[design.signals :] if design.memory else None
    return Scenario(plant_kind, disturbance_kind, start[: design.signals], plants, w, noise, held, parameters)


def _shares(rng: np.random.Generator, kind: str, shape: tuple[int, ...]) -> Array:
    shares = 2 * rng.random(shape) - 1
    return shares if kind == "interior" else np.copysign(1.0, shares)


class Pusher:
    """Finds the limit that the next state is nearest to, as a share of its distance from the operating point."""

    def __init__(self, design: Design) -> None:
        stack = np.vstack([np.eye(len(design.center)), design.gain])
        origin = np.concatenate([design.operating_state, design.operating_input])
        H = np.vstack([design.state_limits_H, design.input_limits_H @ design.gain, design.joint_limits_H @ stack])
        b = np.concatenate(
            [
                design.state_limits_b - design.state_limits_H @ design.operating_state,
                design.input_limits_b - design.input_limits_H @ design.operating_input,
                design.joint_limits_b - design.joint_limits_H @ origin,
            ]
        )
        if not H.any():
            H, b = design.terminal_H, design.terminal_b
        H, b = H[H.any(axis=1)], b[H.any(axis=1)]
        reach = np.abs(H) @ design.process_disturbance
        room = np.where(b > 0, b, np.abs(H) @ design.state_range)
        self._rows, self._offsets = H / room[:, None], (reach - b) / room
        # A state that the row does not involve is pushed the way that brings the row nearer in the steps after.
        effects, later = H, H
        for _ in range(1 + len(design.memory)):
            later = later @ design.center @ stack
            effects = np.where(effects != 0, effects, later)
        self._signs = np.copysign(1.0, effects)

    def signs(self, nominal: Array) -> Array:
        """The direction in which to push each state, if the model's centre predicts this deviation."""
        return np.asarray(self._signs[(self._rows @ nominal + self._offsets).argmax()])
