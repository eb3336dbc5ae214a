"""Shows that no invariant set fits within limits, by a run that the disturbance drives out of them."""

from __future__ import annotations

from collections.abc import Sequence

from setarith._dynamics._exit_run import find_escape
from setarith._numerics._kernel import Array
from setarith._system import UncertainSystem
from setarith.verify._verdict import Verdict


def forced_exit(system: UncertainSystem, gain: Array, H: Array, b: Array, names: Sequence[str]) -> Verdict | None:
    """A refutation of every non-empty closed invariant set within the exact rows ``H x <= b``; None if none is found.

    Some member must be known to be Schur. It takes any state toward 0, so such a set holds 0 and all that 0 can reach.
    The witness is the list of the (plant, disturbance) pairs that lead from 0 across a limit.
    """
    escape = find_escape(system, gain, H, b)
    if escape is None:
        return None
    steps = len(escape.run)
    reason = (
        f"with this gain no invariant terminal set fits within the limits: from the operating point, "
        f"the disturbance can break {names[escape.row]} in {steps} step{'s' * (steps > 1)}"
    )
    return Verdict("refuted", reason, escape.run)
