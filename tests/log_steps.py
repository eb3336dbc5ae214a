"""The steps from one row to the next in some logs, as flat arrays that a test can compare."""

from dataclasses import dataclass

import numpy as np

from setarith.problem import Problem


@dataclass
class Steps:
    states: np.ndarray
    inputs: np.ndarray
    successors: np.ndarray
    places: list
    notes: tuple
    row_time: float | None

    def __len__(self):
        return len(self.states)


def transitions(source, **keywords):
    """Of a problem, or of logs under these keywords of a problem."""
    problem = source if isinstance(source, Problem) else Problem(data=source, disturbance=1, **keywords)
    stretches, empty = problem.stretches, problem.logs[0]
    return Steps(
        np.vstack([empty.states[:0], *(stretch.signals[:-1] for stretch in stretches)]),
        np.vstack([empty.inputs[:0], *(stretch.inputs for stretch in stretches)]),
        np.vstack([empty.states[:0], *(stretch.signals[1:] for stretch in stretches)]),
        [f"{stretch.name} row {row}" for stretch in stretches for row in stretch.rows[:-1]],
        problem.log_notes,
        problem.row_time,
    )
