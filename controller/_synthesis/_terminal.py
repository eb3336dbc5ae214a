"""Terminal sets for a scaled plant and a gain, in floats. A set is a matrix H that stands for ``H x <= 1``."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from setarith.controller._runtime._plant import Plant
from setarith.internal import Array, SmallGain, invariant_set, small_gain as loop_small_gain


def small_gain(plant: Plant, gain: Array) -> SmallGain:
    """A quick view of a gain: whether the error stays bounded, and how much of each limit it takes."""
    return loop_small_gain(plant.loop(gain), plant.limits(gain), plant.axis_extent)


def terminal_set(
    plant: Plant,
    gain: Array,
    inside: Array | None = None,
    quick: bool = False,
    caps: Callable[[Plant, Array], Iterable[Array]] | None = None,
) -> Array | None:
    """The maximal robust invariant set within the limits and ``inside``, or with many states or facets a large one.

    That one lies within the first of the ``caps`` that leaves a set. By default the small-gain test proposes one.
    """
    limits = plant.limits(gain) if inside is None else np.vstack([plant.limits(gain), inside])
    proposed = None if caps is None else partial(caps, plant, gain)
    return invariant_set(plant.loop(gain), limits, plant.axis_extent, quick, proposed)
