"""The range of a disturbance that is not centred on zero."""

from typing import NamedTuple

import numpy as np

from ._numerics import _kernel as kernel
from ._numerics._kernel import Array


class OffCentre(NamedTuple):
    """``lower <= w <= upper``, which lies within ``middle ± radius``."""

    lower: Array
    upper: Array

    @property
    def middle(self) -> Array:
        return np.asarray(self.lower / 2 + self.upper / 2)

    @property
    def radius(self) -> Array:
        """Outer."""
        return np.asarray(np.maximum(kernel.add_up(self.upper, -self.middle), kernel.add_up(self.middle, -self.lower)))

    @property
    def inner_radius(self) -> Array:
        """Inner: every w so near the middle is in the range."""
        gaps = kernel.add_down(self.upper, -self.middle), kernel.add_down(self.middle, -self.lower)
        return np.asarray(np.minimum(*gaps))
