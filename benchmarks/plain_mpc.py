"""The control problem stated plainly, from the formulas alone. It is the tests' oracle and the benchmark's peer.

It uses the user's own limits and disturbance, and leaves out the allowances for rounding.
"""

import math

import cvxpy as cp
import daqp
import numpy as np
from scipy.linalg import block_diag


def _spread(design, R, j, N):
    """The matrix that takes the errors' bounds d(0), ..., d(N - 1), stacked, to the bound on |R e(j)|."""
    closed = design.center @ np.vstack([np.eye(len(design.center)), design.gain])
    powers = [np.linalg.matrix_power(closed, j - 1 - k) if k < j else 0 * closed for k in range(N)]
    return np.hstack([abs(R @ power) if design.tube == "zonotope" else abs(R) @ abs(power) for power in powers])


def _limit_rows(design, N):
    """Rows on the stacked z(0..N), v(0..N - 1) and d(0..N - 1), and their bounds."""
    X, U, F, n = design.state_limits_H, design.input_limits_H, design.terminal_H, len(design.center)
    # The limits of each step are rows on (x, u): the state's, the input's and the joint ones.
    H = np.vstack([block_diag(X, U), design.joint_limits_H])
    b = np.concatenate([design.state_limits_b, design.input_limits_b, design.joint_limits_b])
    room = b - H @ np.concatenate([design.operating_state, design.operating_input])
    room -= abs(H[:, :n]) @ design.measurement_noise
    on_z = np.vstack([np.kron(np.eye(N, N + 1), H[:, :n]), np.kron(np.eye(1, N + 1, N), F)])
    on_v = np.vstack([np.kron(np.eye(N), H[:, n:]), np.zeros((len(F), N * len(U.T)))])
    closed = H[:, :n] + H[:, n:] @ design.gain
    on_d = np.vstack([*(_spread(design, closed, j, N) for j in range(N)), _spread(design, F, N, N)])
    return on_z, on_v, on_d, np.concatenate([np.tile(room, N), design.terminal_b])


def _error_rows(design, N):
    """d = on_sizes @ |W (z, v)| + on_d @ d + constant."""
    (radius, W), M = design.uncertainty, np.vstack([np.eye(len(design.center)), design.gain])
    on_d = np.vstack([radius @ _spread(design, W @ M, j, N) for j in range(N)])
    return np.kron(np.eye(N), radius), on_d, np.tile(design.disturbance, N)


def _plans(design, x, N):
    """The nominal states and inputs of a plan from x, and the constraints on them."""
    m, n = design.gain.shape
    z, v, d = cp.Variable((N + 1, n)), cp.Variable((N, m)), cp.Variable(N * n)
    pairs = cp.hstack([z[:-1], v])
    turned = pairs if design.axes is None else pairs @ design.axes.T
    (on_z, on_v, on_d, bound), (on_sizes, feedback, constant) = _limit_rows(design, N), _error_rows(design, N)
    constraints = [
        z[0] == x,
        z[1:] == pairs @ design.center.T,
        d >= on_sizes @ cp.abs(turned).flatten("C") + feedback @ d + constant,
        on_z @ z.flatten("C") + on_v @ v.flatten("C") + on_d @ d <= bound,
    ]
    return z, v, constraints


class PlainCvxpy:
    """One cvxpy problem for each horizon, with the state as a parameter, solved by Clarabel."""

    def __init__(self, design):
        self.origin, self.x, self.problems = design.operating_state, cp.Parameter(len(design.center)), []
        for N in range(1, design.max_horizon + 1):
            z, v, constraints = _plans(design, self.x, N)
            effort = cp.sum_squares((v - z[:-1] @ design.gain.T) @ np.linalg.cholesky(design.weight))
            self.problems.append(cp.Problem(cp.Minimize(design.gamma * N + effort), constraints))

    def cost(self, x):
        """The least cost over all horizons, or inf."""
        self.x.value = x - self.origin
        return min(map(_optimum, self.problems))


class PlainFilter:
    """The safety filter in the same form. Distance is Euclidean, with each input in its ``unit``."""

    def __init__(self, design, unit):
        self.design, self.x, self.wanted = design, cp.Parameter(len(design.center)), cp.Parameter(len(unit))
        self.problems, self.inputs = [], []
        for N in range(1, design.max_horizon + 1):
            _, v, constraints = _plans(design, self.x, N)
            self.problems.append(cp.Problem(cp.Minimize(cp.sum_squares((v[0] - self.wanted) / unit)), constraints))
            self.inputs.append(v[0])

    def nearest(self, x, wanted):
        """The nearest first input of any horizon's plan from this whole state, or None."""
        self.x.value, self.wanted.value = x - self.design.operating_state, wanted - self.design.operating_input
        distances = list(map(_optimum, self.problems))
        best = self.inputs[np.argmin(distances)]
        return best.value + self.design.operating_input if min(distances) < math.inf else None


def _optimum(problem):
    try:
        return problem.solve(solver=cp.CLARABEL)
    except cp.SolverError:  # it can stall on a problem that is barely infeasible
        return problem.solve(solver=cp.HIGHS)


class PlainDaqp:
    """The same problems condensed, in the corrections c and bounds t >= |W (z, v)|, and each handed to DAQP."""

    def __init__(self, design):
        self.design = design
        self.problems = [self._condensed(N) for N in range(1, design.max_horizon + 1)]

    def _condensed(self, N):
        design = self.design
        (m, n), W = design.gain.shape, design.uncertainty[1]
        (on_z, on_v, on_d, bound), (on_sizes, feedback, constant) = _limit_rows(design, N), _error_rows(design, N)

        def left_sides(point):
            x, c, t = point[:n], point[n : n + m * N].reshape(N, m), point[n + m * N :]
            z, v = [x], []
            for j in range(N):
                v.append(design.gain @ z[j] + c[j])
                z.append(design.center @ np.concatenate([z[j], v[j]]))
            pairs, d = (
                (np.hstack([z[:-1], v]) @ W.T).ravel(),
                np.linalg.solve(np.eye(N * n) - feedback, on_sizes @ t + constant),
            )
            return np.concatenate([on_z @ np.ravel(z) + on_v @ np.ravel(v) + on_d @ d - bound, pairs - t, -pairs - t])

        size = n + (m + len(W)) * N
        at_rest = left_sides(np.zeros(size))
        matrix = np.column_stack([left_sides(axis) - at_rest for axis in np.eye(size)])
        hessian = 1e-7 * np.eye(size - n)  # t has no cost, and DAQP needs a definite matrix
        hessian[: m * N, : m * N] = 2 * np.kron(np.eye(N), design.weight)
        return hessian, np.zeros(size - n), np.ascontiguousarray(matrix[:, n:]), -at_rest, matrix[:, :n].copy()

    def cost(self, x):
        best, x = math.inf, x - self.design.operating_state
        for N, (hessian, linear, rows, bound, shift) in enumerate(self.problems, 1):
            _, value, flag, _ = daqp.solve(hessian, linear, rows, bound - shift @ x)
            if flag == 1:
                best = min(best, self.design.gamma * N + value)
        return best
