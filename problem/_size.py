"""The size of the controller that a problem asks for: its states, memory included, and its horizon."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ._sources import PlantSources

MAX_STATES = 40
MAX_HORIZON = 100
MAX_PLAN = 1_000  # horizon times (states + inputs); memory grows with its cube
DEFAULT_HORIZON = 10  # with states, and no input_delay
# A plan waits for the inputs on their way, and ends in a terminal set that is about the delayed inputs too. A lift
# with a delay of 10 holds 63% of its travel at a horizon of 10, and all of it at 40.
_STEPS_PER_DELAY = 3


def horizon_with_delay(horizon: int, input_delay: int) -> int:
    """The horizon that reaches about as far with this delay as ``horizon`` does without one."""
    return horizon + _STEPS_PER_DELAY * input_delay


def longest_horizon(states: int, inputs: int) -> int:
    """The limit on ``max_horizon``, for so many states with the memory."""
    return min(MAX_HORIZON, MAX_PLAN // (states + inputs))


def horizon_notes(states: int, inputs: int, input_delay: int) -> tuple[str, ...]:
    """A sentence, if the limit on size cuts the default horizon short."""
    wanted, longest = horizon_with_delay(DEFAULT_HORIZON, input_delay), longest_horizon(states, inputs)
    if wanted <= longest:
        return ()
    return (
        f"An input_delay of {input_delay} calls for a max_horizon of {wanted}, but the limit for {states} states is "
        f"{longest}, so fewer set points may be held. With a longer step, the same delay is fewer steps.",
    )


def checked_horizon(fields: Mapping[str, Any], plant: PlantSources) -> int | None:
    """The given horizon or the default, or None if it is searched. Raises ValueError for too large a controller."""
    signals, m = len(plant.state_names + plant.measured_names), len(plant.input_names)
    memory = _least_memory(fields, signals, m)
    if (states := signals + sum(memory.values())) > MAX_STATES:
        largest = max(memory, key=memory.__getitem__)
        shares = ", ".join(f"{count} for {name}" for name, count in memory.items() if count)
        way_out = "Lower it" if largest == "order" else "Take a longer step, so that the same time is fewer steps"
        raise ValueError(
            f"{largest} gives the controller {states} states, past the limit of {MAX_STATES} states: "
            f"{signals} for the signals that it reads, {shares}. {way_out}"
        )
    # The search shortens the horizon for the memory that it chooses.
    horizon, longest = fields["max_horizon"], longest_horizon(signals if plant.has_outputs else states, m)
    if horizon is not None and horizon > longest:
        raise ValueError(f"max_horizon is {horizon}, past the limit of {longest} for a plant of this size")
    if horizon is None and not plant.has_outputs:
        return min(horizon_with_delay(DEFAULT_HORIZON, fields["input_delay"]), longest)
    return None if horizon is None else int(horizon)


def _least_memory(fields: Mapping[str, Any], signals: int, m: int) -> dict[str, int]:
    """The stages that each field asks for. What is searched counts as none."""
    on_signals, on_inputs = np.broadcast_to(fields["order"] or 0, 2).tolist()
    delays = np.broadcast_to(fields["delay"] or 0, m)
    # A rate limit needs the last input, which any other stage of that input may hold already.
    needs_copy = np.isfinite(fields["input_rate_max"]) & (delays + on_inputs + fields["input_delay"] == 0)
    return {
        "order": signals * on_signals + m * on_inputs,
        "delay": int(delays.sum()),
        "input_delay": m * fields["input_delay"],
        "input_rate_max": int(needs_copy.sum()),
    }
