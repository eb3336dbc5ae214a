"""Outlines of convex sets, of the feasible domain and of a tube, about the operating point."""

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from setarith.controller import Controller, SolverError
from setarith.internal import Array, Maximizer
from setarith.verify import Design
from setarith.verify.internal import Tube

Farthest = Callable[[Array], Array | None]  # a point of a convex set that is farthest along a direction, if any is

_CORNERS = 80
_SHORT_PLAN = 4
_UNSEEN = 1e-3  # a bulge of this share of a shape's size


def polytope(H: Array, b: Array) -> Farthest:
    program = Maximizer(H, b)

    def farthest(direction: Array) -> Array | None:
        best = program.maximize(direction)
        return best.point if math.isfinite(best.value) else None

    return farthest


def cut(H: Array, b: Array, low: Array, high: Array) -> Farthest:
    """``H x <= b`` within bounds, of which some may be infinite."""
    axes, ends = np.vstack([np.eye(len(low)), -np.eye(len(low))]), np.concatenate([high, -low])
    return polytope(np.vstack([H, axes[np.isfinite(ends)]]), np.concatenate([b, ends[np.isfinite(ends)]]))


def zonotope(center: Array, generators: Array) -> Farthest:
    return lambda direction: center + generators @ np.sign(direction @ generators)


def ranges(H: Array, b: Array, count: int | None = None) -> Array:
    """The least and the greatest value of each coordinate, or of the first ``count``, as two rows.

    They are infinite where the set is open, and NaN if it is empty.
    """
    size, axes = count or H.shape[1], np.eye(count or H.shape[1], H.shape[1])
    if (np.count_nonzero(H, axis=1) == 1).all():
        with np.errstate(all="ignore"):
            values = np.array([np.where(s * H > 0, b[:, None] / np.abs(H), np.inf) for s in (-1, 1)])
        values = values.min(axis=1, initial=np.inf)[:, :size]
    else:
        program = Maximizer(H, b)
        values = np.array([[program.maximize(s * axis).value for axis in axes] for s in (-1, 1)])
    if not (values[1] >= -values[0]).all():
        return np.full((2, size), np.nan)
    return np.asarray(values * [[-1], [1]])


def coupled_pairs(A: Array, scale: Array) -> list[list[int]]:
    """Pairs that cover all states, those first that act most on each other, such as a position and its speed."""
    if len(A) == 1:
        return [[0]]
    effects = np.abs(A) * scale / scale[:, None]
    pairs, left = [], set(range(len(A)))
    ranked = sorted(itertools.combinations(range(len(A)), 2), key=lambda pair: -effects[pair] - effects.T[pair])
    while left:
        pair = next(pair for pair in ranked if len(left.intersection(pair)) == min(len(left), 2))
        pairs.append(list(pair))
        left.difference_update(pair)
    return pairs


def outline(farthest: Farthest, size: int, view: list[int]) -> Array:
    """Points of a convex set whose coordinates ``view`` (one or two) go round its projection; none if it has no ends.

    The longest edge is pushed outward until no edge moves, which takes about two support points for each corner.
    """
    plane = np.eye(size)[view]
    found = [farthest(direction) for direction in np.vstack([plane, -plane])]
    if any(point is None for point in found):
        return np.zeros((0, size))
    points = list(np.array(found))
    extent = np.ptp(np.array(points)[:, view], axis=0)
    if len(view) == 1 or not extent.all():
        return np.array(points)
    plane, angles = plane / extent[:, None], [0.0, 1.0, 2.0, 3.0]
    edges = [(-math.inf, k, (k + 1) % 4, float(k), k + 1.0) for k in range(4)]
    while edges and len(points) < _CORNERS:
        _, first, last, start, end = heapq.heappop(edges)
        dx, dy = plane @ (points[last] - points[first])
        if (length := math.hypot(dx, dy)) <= _UNSEEN:
            continue
        direction = np.array([dy, -dx]) @ plane / length
        point = farthest(direction)
        if point is not None and direction @ (point - points[first]) > _UNSEEN:
            middle = (start + end) / 2
            heapq.heappush(edges, (-length, first, len(points), start, middle))
            heapq.heappush(edges, (-length, len(points), last, middle, end))
            points.append(point)
            angles.append(middle)
    return np.array(points)[np.argsort(angles)]


def has_plan(controller: Controller, state: Array) -> bool:
    """Whether a plan is found from this whole state, memory included, in the log's coordinates."""
    try:
        controller._start_from(state)
        return controller.feasible(state[: controller.design.signals])
    except SolverError:
        return False


def frontier(controller: Controller, rim: Array, view: list[int], rays: int) -> Array:
    """Feasible states, each the farthest found on a ray from the operating point, in the order of the rays.

    The rays go through the outline ``rim`` of the terminal set, so they also move the states that are out of view.
    """
    design = controller.design
    rates = design.state_H / design.state_b[:, None]

    # A ray leaves the measured signals alone, and takes an earlier input no farther than the terminal set does.
    others = np.abs(rim).max(axis=0)
    others[: design.modelled], others[design.modelled : design.signals] = np.inf, 0.0

    def feasible(state: Array) -> bool:
        return has_plan(controller, state.clip(-others, others) + design.operating_state)

    def last(position: float) -> Array:
        k, share = int(position), position % 1
        ray = (1 - share) * rim[k % len(rim)] + share * rim[(k + 1) % len(rim)]
        if not (rate := (rates @ ray).max()) > 0:
            return np.zeros(len(ray))
        high = (1 - 1e-9) / rate
        if feasible(high * ray):
            return np.asarray(high * ray)
        low = min(high, 1.0) * 0.999
        if not feasible(low * ray):
            return np.zeros(len(ray))
        while high > (1.004 if len(ray) <= 4 else 1.03) * low:
            middle = math.sqrt(low * high)
            low, high = (middle, high) if feasible(middle * ray) else (low, middle)
        return np.asarray(low * ray)

    # The first rays go through corners, or the domain would look smaller than the terminal set inside it.
    first = np.unique(np.linspace(0, len(rim), 2 if len(view) == 1 else 12, endpoint=False).round()).tolist()
    first = [position for position in first if position < len(rim)]
    found = {position: last(position) for position in first}
    while len(view) == 2 and len(found) < rays:
        positions = np.array([*sorted(found), len(rim)])
        points = np.array([found[position % len(rim)][view] for position in positions])
        gaps = np.linalg.norm(np.diff(points, axis=0) / np.maximum(np.ptp(points, axis=0), 1e-300), axis=1)
        k = int(np.argmax(gaps * (np.diff(positions) > 1e-3)))  # a jump does not close, however fine the rays
        middle = float(positions[k : k + 2].mean())
        if middle in found:
            break
        found[middle] = last(middle)
    return np.array([found[position] for position in sorted(found)])


@dataclass(frozen=True)
class Planned:
    """A plan's nominal states and inputs with the tube's half-widths, a row for each step, and its cross-sections."""

    nominal: Array
    spread: Array
    sections: list[Farthest]


def continued(design: Design, state: Array, plan: Array) -> Array:
    """A short plan, with as many more steps under the gain alone as leave it feasible, so that its tube can be seen."""
    if len(plan) >= _SHORT_PLAN:
        return plan
    lengths = np.arange(len(plan), 2 * _SHORT_PLAN + 1)
    longest = np.pad(plan, ((0, lengths[-1] - len(plan)), (0, 0)))
    fits = Tube(design).feasible(np.tile(state, (len(lengths), 1)), np.tile(longest, (len(lengths), 1, 1)), lengths)
    return longest[: lengths[fits].max(initial=len(plan))]


def planned(design: Design, state: Array, plan: Array) -> Planned:
    n, interval = len(state), design.tube == "interval"
    steps = list(Tube(design).predict(state[None], plan[None], 0, interval))
    nominal, spread = (np.array([step[k][0] for step in steps]) for k in (0, 1))
    loop = design.center @ np.vstack([np.eye(n), design.gain])
    powers = np.hstack([np.linalg.matrix_power(loop, j) for j in range(len(plan))])
    sections = [
        zonotope(pair[0, :n], np.diag(widths[0, :n]) if interval else powers[:, : errors.shape[1]] * errors)
        for pair, widths, errors in steps
    ]
    return Planned(nominal, spread, sections)
