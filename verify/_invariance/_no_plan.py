"""Confirms, with outward rounding, that a state has no plan of some horizon."""

from dataclasses import dataclass

import numpy as np

from setarith._interval import IntervalMatrix
from setarith._linalg import loop_powers
from setarith._numerics._kernel import Array
from setarith.verify._design import Design


@dataclass(frozen=True)
class Contradiction:
    """Weights on the rows at each step, and a number in [-1, 1] for each entry of each nominal W ξ(j)."""

    state: Array  # for steps 1 to N - 1
    input: Array  # for steps 0 to N - 1, on the rows of `Design.pair_rows`
    terminal: Array
    signs: Array


def has_no_plan(design: Design, state: Array, found: Contradiction) -> bool:
    """True proves it, for a deviation in the working range. False proves nothing.

    Putting ``sign * ξ`` for ``|ξ|`` only shrinks the tube, and makes the weighted sum of the rows affine in the
    corrections. That sum is at most 0 for any plan, so it must not be positive for all corrections in range.
    """
    if min(part.min(initial=0.0) for part in (found.state, found.input, found.terminal)) < 0:
        return False
    (m, n), horizon, signs = design.gain.shape, len(found.signs), np.clip(found.signs, -1, 1)
    stack = IntervalMatrix(np.vstack([np.eye(n), design.gain]))
    chain = loop_powers(design.center, stack.center, horizon)
    constant = np.eye(1, 1 + m * horizon)  # each quantity is a row of coefficients: of 1, then of the corrections
    radius, axes = design.uncertainty
    errors: list[IntervalMatrix] = []

    def tube(rows: IntervalMatrix) -> IntervalMatrix:
        total = IntervalMatrix(np.zeros((len(rows), constant.size)))
        for power, error in zip(chain, reversed(errors), strict=False):
            total = total + (abs(rows @ power) if design.tube == "zonotope" else abs(rows) @ abs(power)) @ error
        return total

    def excess(H: Array, b: Array, nominal: IntervalMatrix, on_state: IntervalMatrix) -> IntervalMatrix:
        return IntervalMatrix(H) @ nominal + tube(H @ on_state) - IntervalMatrix(b[:, None] * constant)

    x, total = IntervalMatrix(state[:, None] * constant), IntervalMatrix(np.zeros(constant.size))
    for j in range(horizon):
        pair = stack @ x + np.vstack([np.zeros((n, constant.size)), np.eye(m, constant.size, 1 + m * j)])
        if j:
            total = total + found.state[j - 1] @ excess(design.state_H, design.state_b, x, stack[:n])
        total = total + found.input[j] @ excess(*design.pair_rows, pair, stack)
        reach = (axes @ pair) * signs[j][:, None] + tube(axes @ stack)
        errors.append(radius @ reach + design.planning_disturbance[:, None] * constant)
        x = design.center @ pair
    total = total + found.terminal @ excess(design.terminal_H, design.terminal_b, x, stack[:n])
    largest = (abs(stack[n:]) @ design.state_range + design.input_range).upper
    return bool((total[0] + total[1:] @ IntervalMatrix(0.0, np.tile(largest, horizon))).lower > 0)
