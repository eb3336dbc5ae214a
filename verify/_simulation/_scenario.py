"""What a run meets: its start, plants, disturbances and sensor noise."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from setarith._numerics import _kernel as kernel
from setarith._numerics._kernel import Array
from setarith.verify._design import Design

from ._checks import within

PLANT_KINDS = ("switching", "vertex", "interior")
DISTURBANCE_KINDS = ("pushing", "extreme", "random")
_BISECTIONS = 14


@dataclass(frozen=True, eq=False)
class Scenario:
    """``plants`` holds one ``[A B]`` per step, or one for all. ``noise`` has a row more than ``disturbances``."""

    plant_kind: str
    disturbance_kind: str
    start: Array
    plants: Array
    disturbances: Array
    noise: Array


def draw(
    design: Design, rng: np.random.Generator, index: int, steps: int, start: Array, plant: Array | None
) -> Scenario:
    """Any nine runs in a row hold every pair of kinds. The pushing kind is drawn as extreme, and turned as it runs."""
    plant_kind, disturbance_kind = PLANT_KINDS[index % 3], DISTURBANCE_KINDS[(index + index // 3) % 3]
    if plant is None:
        lowest, highest = ends(design)
        shares = rng.random((steps if plant_kind == "switching" else 1, *lowest.shape))
        plants = np.where(shares < 0.5, lowest, highest)
        if plant_kind == "interior":
            plants = np.clip(design.center + (2 * shares - 1) * design.radius, lowest, highest)
    else:
        plant_kind, plants = "given", plant[None]
    w, noise = rng.uniform(-1, 1, (2, steps + 1, len(start)))
    if disturbance_kind != "random":
        w, noise = np.copysign(1.0, w), np.copysign(1.0, noise)
    w, noise = w[:steps] * design.process_disturbance, noise * design.measurement_noise
    return Scenario(plant_kind, disturbance_kind, start, plants, w, noise)


def ends(design: Design) -> tuple[Array, Array]:
    """Inner: the least and greatest doubles in ``center ± radius``."""
    return kernel.add_up(design.center, -design.radius), kernel.add_down(design.center, design.radius)


class Pusher:
    """Finds the limit that the next state is nearest to, as a share of its distance from the operating point."""

    def __init__(self, design: Design) -> None:
        H = np.vstack([design.state_limits_H, design.input_limits_H @ design.gain])
        b = np.concatenate(
            [
                design.state_limits_b - design.state_limits_H @ design.operating_state,
                design.input_limits_b - design.input_limits_H @ design.operating_input,
            ]
        )
        if not H.any():
            H, b = design.terminal_H, design.terminal_b
        H, b = H[H.any(axis=1)], b[H.any(axis=1)]
        reach = np.abs(H) @ design.process_disturbance
        room = np.where(b > 0, b, np.abs(H) @ design.state_range)
        self._rows, self._offsets = H / room[:, None], (reach - b) / room
        # A state that the row does not involve is pushed the way that brings the row nearer one step later.
        later = H @ design.center @ np.vstack([np.eye(H.shape[1]), design.gain])
        self._signs = np.copysign(1.0, np.where(H != 0, H, later))

    def signs(self, nominal: Array) -> Array:
        return np.asarray(self._signs[(self._rows @ nominal + self._offsets).argmax()])


def start_test(design: Design, feasible: Callable[[Array], object] | None) -> Callable[[Array], bool]:
    """Whether a run may start at a state: within the limits, and feasible for the policy or in the terminal set."""

    def admits(x: Array) -> bool:
        if not within(design.state_limits_H, design.state_limits_b, x[None]).all():
            return False
        if feasible is not None:
            try:
                return bool(feasible(x.copy()))
            except RuntimeError:  # a solver that cannot tell, as may happen at the very edge
                return False
        return bool(within(design.terminal_H, design.terminal_b, (x - design.operating_state)[None]).all())

    return admits


def find_start(design: Design, admits: Callable[[Array], bool], rng: np.random.Generator, inside: bool) -> Array:
    """An admitted state on a random ray from the operating point, near the last such state unless ``inside``."""
    origin, n = design.operating_state, len(design.operating_state)
    if not admits(origin):
        raise ValueError("the policy is not feasible at the operating point, so no start can be found: give starts")
    H, b = (
        np.vstack([design.terminal_H, np.eye(n), -np.eye(n)]),
        np.concatenate([design.terminal_b, *[design.state_range] * 2]),
    )
    axes = np.vstack([np.eye(n), -np.eye(n)])
    # The terminal set gives each state a scale, so that the rays do not depend on the units.
    scale = _reach(H, b, axes).reshape(2, n).max(axis=0)
    rays = rng.normal(size=(32, n)) * np.where(scale > 0, scale, design.state_range)
    near = _reach(H, b, rays)
    k = int(np.argmax(near > 0))  # the operating point may lie on a limit
    limits = design.state_limits_b - design.state_limits_H @ origin
    far = float(_reach(np.vstack([design.state_limits_H, axes]), np.concatenate([limits, b[-2 * n :]]), rays)[k])
    low, high = 0.0, min(2 * float(near[k]), far) or far
    while low < high and admits(origin + high * rays[k]):
        low, high = high, min(2 * high, far)
    for _ in range(_BISECTIONS if low < high else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if admits(origin + middle * rays[k]) else (low, middle)
    if inside and admits(inner := origin + rng.random() * low * rays[k]):
        return np.asarray(inner)
    return np.asarray(origin + low * rays[k])


def _reach(H: Array, b: Array, rays: Array) -> Array:
    """About how far each ray from the origin stays in ``H x <= b``."""
    rates = rays @ H.T
    with np.errstate(all="ignore"):
        return np.asarray(np.where(rates > 0, np.maximum(b, 0.0) / rates, np.inf).min(axis=1))
