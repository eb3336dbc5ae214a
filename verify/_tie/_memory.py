"""What a certificate's memory holds, read from its stages: orders, dead times, and how long it takes to warm up."""

from typing import NamedTuple

import numpy as np

from setarith.problem.specification import Knowledge, OutputLog
from setarith.verify._design import Design

from ._mismatch import Table, require_agreement, require_same

# The share of its first error that a regressor may still hold after the warm-up. The rows of the warm-up are not
# explained by the model, so it may not last much longer than it must.
_MOST_LEFT, _LEAST_LEFT = 1e-2, 1e-9


class _Regressor(NamedTuple):
    root: int  # the signal or input that it remembers, as an entry of (x, u)
    poles: tuple[float, ...]  # of the stages between that root and it, without those of input_delay
    held_back: tuple[float, ...]  # the poles of the stages of input_delay between them


def first_logged_stage(design: Design) -> int:
    """The stages before this state hold back the input. A log has the input as applied, and so skips them."""
    return design.signals + design.input_delay * len(design.input_names)


def require_memory(design: Design, source: Table, knowledge: Knowledge) -> None:
    """Raise `Unproved` unless the regressors and the warm-up are those of a model for this problem."""
    n, m = len(design.center), len(design.input_names)
    regressors = [_traced(design, column) for column in source["columns"]]
    for each in regressors:
        # The plant receives an input only after the whole delay, and a signal at once.
        require_agreement(each.held_back == (0.0,) * (design.input_delay if each.root >= n else 0), "input_delay")
    if isinstance(knowledge, OutputLog):
        # A model that is driven by the inputs alone says that the plant settles by itself, as a validated one may.
        is_assumed = source["log"] is not None and source["log"]["validated"]
        require_agreement(
            is_assumed or any(each.root < design.modelled for each in regressors), "having an output as a regressor"
        )
        _require_structure(design, regressors, knowledge)
    else:
        plain = [(root, ()) for root in (*range(design.signals), *range(n, n + m))]
        require_agreement([(each.root, each.poles) for each in regressors] == plain, "what the model remembers")
    dropped = design.warm_up and design.warm_up - design.input_delay
    shortest, longest = (
        max(_steps_to_forget(each.poles, left) for each in regressors) for left in (_MOST_LEFT, _LEAST_LEFT)
    )
    require_agreement(shortest <= dropped <= longest, "the warm-up that the memory needs")


def _traced(design: Design, column: int) -> _Regressor:
    poles: list[float] = []
    held_back: list[float] = []
    while design.signals <= column < len(design.center):
        stage = design.memory[column - design.signals]
        (poles if column >= first_logged_stage(design) else held_back).append(stage.pole)
        column = stage.source
    return _Regressor(column, tuple(reversed(poles)), tuple(held_back))


def _require_structure(design: Design, regressors: list[_Regressor], given: OutputLog) -> None:
    """Each signal has ``order`` stages. Each input is a regressor after ``delay`` copies, and has ``order`` more."""
    n, m = len(design.center), len(design.input_names)

    def chains(root: int) -> list[tuple[float, ...]]:
        return sorted((each.poles for each in regressors if each.root == root), key=len)

    on_inputs = [chains(n + k) for k in range(m)]
    if given.delays is not None:
        dead_times = [len(found[0]) if found and not any(found[0]) else None for found in on_inputs]
        require_same(dead_times, given.delays, "delay")
    if given.order is not None:
        signal_order, input_order = given.order
        for root in range(design.signals):
            require_same([len(poles) for poles in chains(root) if poles], range(1, signal_order + 1), "order")
        for found in on_inputs:
            require_same([len(poles) - len(found[0]) for poles in found], range(input_order + 1), "order")


def _steps_to_forget(poles: tuple[float, ...], left: float) -> int:
    """When the last of a chain of stages, which all start with an error of 1, holds no more than ``left`` of it."""
    factors, errors, steps = np.array(poles), np.ones(len(poles)), 0
    while poles and errors[-1] > left:
        errors = factors * errors + (1 - factors) * np.append(0.0, errors[:-1])
        steps += 1
    return steps
