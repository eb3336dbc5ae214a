"""The input for a state that has no plan: the one that the nominal model says breaks the limits least.

Nothing here is certified. The program, in corrections c(j) to the gain and one slack s(j) for each step, is

    minimise    Σ s(j)² + 10⁻⁶ Σ |c(j)|²
    such that   each state row at step j exceeds its bound, less the disturbance's share, by at most s(j) of its size,
                and the inputs keep their limits and rates.

The gain alone acts for as many steps again after the last correction. That makes each plan come back, so that an
inverse response cannot put the return off for ever.

A position that is far out would make every other limit cheap beside it. But the plant moves alike wherever that
position is, so the input passes through the safety filter as if it were at the operating point. That keeps the others.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from setarith.controller._guard._gate import Guard, Sample
from setarith.controller._runtime._plant import Plant
from setarith.controller._runtime._policies._filter import FAR, TAIL_UNIT, Filter
from setarith.controller._runtime._relaxation import Relaxation, SolverError
from setarith.controller._runtime._steady import drifting, half_ranges
from setarith.internal import Array, axis_scale
from setarith.verify import Design

_MOVES = 10, 30  # the fewest and the most steps with a correction
_TOLERANCE = 1e-7


def far_out(design: Design) -> Array:
    """The deviation beyond which recovery sets each state aside: inf, but for a position beside other states."""
    positions = drifting(design.center, design.state_range, design.modelled)
    if positions[: design.modelled].all():
        positions[:] = False
    return np.where(positions, axis_scale(design.terminal_H, design.terminal_b), np.inf)


class Recovery:
    """The program of a design."""

    def __init__(self, design: Design) -> None:
        self._design, (m, n) = design, design.gain.shape
        moves = int(np.clip(design.max_horizon, *_MOVES))
        steps, sizes = moves + max(moves, n), half_ranges(design)
        nominal = replace(Plant.of(design), radius=np.zeros((n, n + m)), axes=None)
        tube = nominal.tube(design.gain, (design.terminal_H[:1], design.terminal_b[:1]), design.tube, steps)
        self._unit = TAIL_UNIT * sizes[n:]
        scale = np.concatenate([np.ones(n), np.tile(self._unit, moves)])

        L, b, state_sizes = [], [], np.abs(design.state_H) @ sizes[:n]
        for j in range(1, steps + 1):
            values = tube.state.nominal(j, steps)[0, :, : len(scale)] * scale / state_sizes[:, None]
            L.append(np.hstack([values, -np.eye(steps)[[j - 1] * len(values)]]))
            b.append(np.maximum(tube.state.room[:, j], 0.0) / state_sizes)
        for j in range(moves):
            values = tube.input.nominal(j, moves)[0] * scale / tube.input.size[:, None]
            L.append(np.hstack([values, np.zeros((len(values), steps))]))
            b.append(np.ones(len(values)))
        rows = np.vstack(L)
        self._program = Relaxation(rows, rows[:, :0], rows[:0], np.concatenate(b), n, _TOLERANCE)

    def way_back(self, state: Array, safety: Filter, guard: Guard) -> tuple[Array, bool]:
        """A finite input for this deviation, and whether it is the optimum."""
        wanted, optimal = self._least_violation(state)
        if not (aside := np.abs(state) > self._far_out).any():
            return wanted, optimal
        design, reach = self._design, FAR * self._design.state_range
        near = np.where(aside, 0.0, np.clip(state, -reach, reach))
        found = safety.search(Sample(guard, design.operating_state + near), wanted, math.inf)
        if found.plan is not None:
            planned = design.operating_input + design.gain @ near + found.plan[0]
            return planned if found.applied is None else found.applied, optimal and found.complete
        return self._least_violation(near) if found.complete else (wanted, False)  # the other states come back first

    @cached_property
    def _far_out(self) -> Array:
        return far_out(self._design)

    def _least_violation(self, state: Array) -> tuple[Array, bool]:
        """A finite input for this deviation, and whether it is the optimum. If not, it is that of the gain alone."""
        design, reach = self._design, FAR * self._design.state_range
        state, y = np.clip(np.nan_to_num(state), -reach, reach), None
        with suppress(SolverError):
            y = self._program.optimum(state)
        correction = 0.0 if y is None else self._unit * y[: len(self._unit)]
        return design.operating_input + design.gain @ state + correction, y is not None
