"""Shows that no invariant set fits within limits, by a run that the disturbance drives out of them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import _exact
from .._kernel import Array
from .._system import UncertainSystem
from ._verdict import Verdict

_MAX_STEPS = 300


def forced_exit(system: UncertainSystem, gain: Array, H: Array, b: Array, names: Sequence[str]) -> Verdict | None:
    """A refutation of every non-empty closed invariant set within the exact rows ``H x <= b``; None if none is found.

    Some member must be known to be Schur. It takes any state toward 0, so such a set holds 0 and all that 0 can reach.
    The witness is the list of the (plant, disturbance) pairs that lead from 0 across a limit.
    """
    stack = np.vstack([np.eye(len(system.A)), gain])
    center, radius, rows, room = system.model.center, system.model.radius, _exact.nearest(H), _exact.nearest(b)
    responses = [rows]
    for _ in range(_MAX_STEPS):
        responses.append(responses[-1] @ center @ stack)
    lower, upper = system._given_bounds()
    shares = np.cumsum(np.abs(responses) @ system.disturbance, axis=0) / room
    for i in np.argsort(-shares[-1])[:2]:
        certain = np.flatnonzero(shares[:, i] > 1 + 1e-12)
        for steps in (certain[0] + 1,) if len(certain) else (4, 16, 64, _MAX_STEPS):
            x, choices = np.zeros(len(center)), []
            for response in responses[steps - 1 :: -1]:  # each step pushes the way that the last one will feel
                signs, pair = np.sign(response[i]), stack @ x
                choices.append(((signs[:, None] > 0) == (pair > 0), signs * system.disturbance))
                x = center @ pair + signs * (radius @ np.abs(pair) + system.disturbance)
            if rows[i] @ x <= room[i]:
                continue
            run = [(np.where(high, upper, lower), push) for high, push in choices]
            state, exact_stack = _exact.fractions(0 * x), _exact.fractions(stack)
            for plant, push in run:
                state = plant @ (exact_stack @ state) + _exact.fractions(push)
            if H[i] @ state > b[i]:
                reason = (
                    f"with this gain no invariant terminal set fits within the limits: from the operating point, "
                    f"the disturbance can break {names[i]} in {steps} steps"
                )
                return Verdict("refuted", reason, run)
    return None
