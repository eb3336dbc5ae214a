"""The search for the weights that show an initial state to have no plan. The replay confirms them."""

import numpy as np

from setarith.controller._runtime._horizon_search import Horizon
from setarith.internal import Array, Maximizer, exact as _exact
from setarith.problem.specification import Task
from setarith.verify import Design
from setarith.verify.internal import NoPlan, UnavoidableExit

from ._members import Member, Members

_HORIZONS = (1, 2, 4, 8, 16, 32, 64)
_ASCENTS = 3


def unavoidable_exit(members: Members, start: Array, scale: Array) -> UnavoidableExit | None:
    """A plant and disturbances under which no inputs keep the limits from this deviation. None proves nothing.

    ``scale`` holds a size for each state and then each input.
    """
    proposal, n = members.typical, len(start)
    if not len(members.admitted.limits("state")[1]) or (member := members.confirmed(proposal)) is None:
        return None
    program = _LeastViolation(members, scale)
    for length in _HORIZONS:
        pushes = member.push(np.zeros((length, n)))
        for _ in range(_ASCENTS):
            if (found := program.solve(member, start, pushes)) is None:
                return None
            violation, evidence, costates, columns = found
            if violation > 1e-7:
                return evidence
            member = members.confirmed(members.extreme(costates.T @ columns)) or member
            pushes = member.push(costates)
    return None


class _LeastViolation:
    """Over x(1..N), u(0..N-1) and t, in units of their sizes: minimise t subject to

    x(j+1) = A x(j) + B u(j) + w(j),   H x(j) / b <= 1 + t,   and the input's limits.
    """

    def __init__(self, members: Members, scale: Array) -> None:
        self._admitted, self._sizes = members.admitted, np.split(scale, [members.admitted.n])
        self._rooms, self._rows = [], []
        for kind, sizes in zip(("state", "input"), self._sizes, strict=True):
            H, b = members.admitted.limits(kind)
            self._rooms.append(_exact.below(b))
            self._rows.append(_exact.nearest(H) * sizes / self._rooms[-1][:, None])

    def solve(self, member: Member, start: Array, pushes: Array) -> tuple[float, UnavoidableExit, Array, Array] | None:
        """The least t, its multipliers, the price of each step's disturbance, and each step's columns with a last 1."""
        from scipy import sparse
        from scipy.optimize import linprog

        (length, n), m, (state_sizes, input_sizes) = pushes.shape, self._admitted.m, self._sizes
        A, B, each = member.plant[:, :n], member.plant[:, -m:], sparse.eye(length)
        moves = sparse.eye(length * n) - sparse.kron(sparse.eye(length, k=-1), A * state_sizes / state_sizes[:, None])
        drives = sparse.kron(each, B * input_sizes / state_sizes[:, None])
        dynamics = sparse.hstack([moves, -drives, np.zeros((length * n, 1))])
        given = (_exact.nearest(pushes) + np.eye(length, 1) * (A @ start)) / state_sizes
        counts = [length * len(rows) for rows in self._rows]
        limits = sparse.block_diag([sparse.kron(each, rows) for rows in self._rows])
        limits = sparse.hstack([limits, np.repeat([-1.0, 0.0], counts)[:, None]])
        cost = np.eye(1, limits.shape[1], limits.shape[1] - 1)[0]
        ranges = [(None, None)] * (len(cost) - 1) + [(-1.0, None)]
        best = linprog(cost, limits, np.ones(sum(counts)), dynamics, given.ravel(), bounds=ranges)
        if best.status != 0:
            return None
        on_states, on_inputs = (
            part.reshape(length, len(room)) / room
            for part, room in zip(np.split(-best.ineqlin.marginals, counts[:1]), self._rooms, strict=True)
        )
        columns = np.zeros((length, member.plant.shape[1] + 1))
        columns[:, :n] = np.vstack([start, best.x[: (length - 1) * n].reshape(-1, n) * state_sizes])
        columns[:, -m - 1 : -1], columns[:, -1] = best.x[length * n : -1].reshape(length, m) * input_sizes, 1.0
        costates = best.eqlin.marginals.reshape(length, n) / state_sizes
        return best.fun, UnavoidableExit(member.plant, pushes, on_states, on_inputs), costates, columns


def no_plan(task: Task, design: Design, horizon: Horizon, state: Array) -> NoPlan:
    """The multipliers, on the user's own rows, of the program that makes the worst violation least.

    Over the corrections c, the sizes s and t: minimise t subject to ``L z + S s <= b + t size`` and ``±G z <= s``,
    where z = (state, c).
    """
    rows, n, length = horizon.rows, len(state), horizon.length
    sizes = np.concatenate([design.state_range, design.input_range])
    uncertain, count = design.radius.any(axis=0), len(rows.G)
    below_sizes = np.hstack([-np.eye(count), np.zeros((count, 1))])
    H = np.vstack(
        [
            np.hstack([rows.L[:, n:], rows.S, -rows.size[:, None]]),
            np.hstack([rows.G[:, n:], below_sizes]),
            np.hstack([-rows.G[:, n:], below_sizes]),
        ]
    )
    b = np.concatenate([rows.b - rows.L[:, :n] @ state, -rows.G[:, :n] @ state, rows.G[:, :n] @ state])
    scale = np.concatenate([np.tile(sizes[n:], length), np.tile(sizes[uncertain], length), [1.0]])
    best, weights = Maximizer(H, b, scale=scale).maximize(-np.eye(len(scale))[-1]), np.zeros(len(H))
    weights[best.rows] = best.weights
    counts = (length - 1) * len(design.state_b), length * len(design.input_b), len(design.terminal_b), count
    on_states, on_inputs, on_terminal, above, below = np.split(weights, np.cumsum(counts))
    signs = np.zeros((length, len(sizes)))
    signs[:, uncertain] = ((above - below) / np.maximum(above + below, 1e-300)).reshape(length, -1)
    # The rows of the working range come after the user's, and get no weight.
    on_states = on_states.reshape(-1, len(design.state_b))[:, : len(task.limits.rows.b)]
    return NoPlan(on_states, on_inputs.reshape(length, -1)[:, : len(task.input_limits.rows.b)], on_terminal, signs)
