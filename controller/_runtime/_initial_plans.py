"""The box that a certificate's initial plans must cover."""

from typing import Any

import numpy as np

from setarith._numerics._kernel import Array
from setarith.controller._guard._admissible_states import halves as halves
from setarith.verify._design import Design


def measured_box(design: Design, claim: dict[str, Any]) -> tuple[Array, Array]:
    """Centre and half-widths of the deviations that the controller may see."""
    lower, upper = (np.array(claim[end]) - design.operating_state for end in ("lower", "upper"))
    return (lower + upper) / 2, (upper - lower) / 2 + design.measurement_noise + design.state_allowance
