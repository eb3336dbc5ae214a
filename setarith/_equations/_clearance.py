"""Limits that keep clear of the equations' singularities. They are proposals, and nothing here is proved."""

import math
from collections.abc import Iterator

import numpy as np

from setarith._numerics._subdivision import Bounds, sample_shares

from ._equations import Equations
from ._quantities import ranges_of, without_far_limits
from ._regularity import singularity
from ._simulation import Simulator
from ._structure import PreparedEquations

_SHARES = (0.01, 0.03, 0.1, 0.25)  # of a signal's range, by which a limit moves at a time
_LEAST_KEPT = 0.3  # of a signal's range; with less it would be another job
_SAMPLES = 32
_STEPS_CLEAR = 1.5  # for so many steps the flow must stay regular, since its enclosure reaches further than it does


def clear_boxes(equations: Equations, box: Bounds) -> Iterator[Bounds]:
    """Parts of a box of states and inputs, ever further from the singularities that lie in it or just outside."""
    structure, seen = PreparedEquations(equations), [box]
    for share in _SHARES:
        with np.errstate(all="ignore"):
            found = _cleared(structure, box, share)
        if found is not None and not any(np.array_equal(found, other) for other in seen):
            seen.append(found)
            if _flow_is_regular(equations, found):
                yield found


def _cleared(structure: PreparedEquations, box: Bounds, share: float) -> Bounds | None:
    """Move the limit that is nearest to a singularity, until none is within half this share of the box."""
    ends, widths = np.array(box), box.upper - box.lower
    steps = np.where(np.isfinite(widths), share * widths, 0.0)
    while found := singularity(structure, ranges_of(structure.equations, Bounds(*ends + np.outer([-0.5, 0.5], steps)))):
        places = zip(found.names, found.cell.lower[:, 0].tolist(), strict=True)
        signals = [(structure.signals.index(name), place) for name, place in places if name in structure.signals]
        options = [(abs(at - ends[side, k]) / widths[k], side, k) for k, at in signals if steps[k] for side in (0, 1)]
        if not options:
            return None
        _, side, k = min(options)
        move = max(steps[k], 0.25 * abs(ends[side, k] - box[side][k]))  # it speeds up on the way to a distant one
        ends[side, k] = round(ends[side, k] + (-move if side else move), -math.floor(math.log10(steps[k]))) + 0.0
        if not _LEAST_KEPT * widths[k] <= ends[1, k] - ends[0, k] or steps[k] < 8 * np.spacing(abs(ends[side, k])):
            return None
    return Bounds(*ends)


def _flow_is_regular(equations: Equations, box: Bounds) -> bool:
    """On sampled starts and parameters. That is far cheaper than an enclosure that fails."""
    plant, n, rest = Simulator(equations), len(equations.state_names), np.clip(0.0, *box)
    finite = Bounds(*(np.where(np.isfinite(end), end, rest) for end in without_far_limits(box, rest)))
    whole = finite.joined(plant.parameters)
    starts = whole.points(sample_shares(len(whole.lower), _SAMPLES)).lower.T
    parts = (np.split(start, [n, len(rest)]) for start in starts)
    return all(np.isfinite(plant.step(x, u, p, _STEPS_CLEAR)).all() for x, u, p in parts)
