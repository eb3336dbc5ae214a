"""The test that each new state is one that the certificate's assumptions allow."""

import numpy as np

from setarith._interval import IntervalMatrix
from setarith._numerics import _exact
from setarith._numerics._kernel import AbsoluteRows, Array
from setarith.verify._design import Design


class Prediction:
    """Exact: whether ``|x⁺ - center ξ| <= Δ |W ξ| + disturbance``, for the deviations ξ = (x, K x + c) and x⁺."""

    def __init__(self, design: Design) -> None:
        self._design, (m, n), (radius, axes) = design, design.gain.shape, design.uncertainty
        # The rows act on (x, c, x⁺).
        pair = np.eye(n + m, 2 * n + m)
        pair[n:, :n] = design.gain
        miss = np.eye(n, 2 * n + m, n + m) - IntervalMatrix(design.center) @ pair
        both = IntervalMatrix.vstack([miss, -miss])
        turned = IntervalMatrix(pair) if design.axes is None else IntervalMatrix(axes) @ pair
        weights, bound = -np.tile(radius, (2, 1)), np.tile(design.planning_disturbance, 2)
        self._surely = AbsoluteRows(both.center, both.radius, weights, turned.center, turned.radius, bound)
        ends = design.measured_min.tolist(), design.measured_max.tolist()
        self._ranges = list(zip(range(design.modelled, design.signals), *ends, strict=True))

    def out_of_range(self, signals: Array) -> str:
        """Which measured signal is outside its declared range, or "" if none is."""
        for k, lowest, highest in self._ranges:
            if not lowest <= signals[k] <= highest:
                return (
                    f"The measured signal {self._design.state_names[k]} is {signals[k]:.6g}, outside its declared "
                    f"range of {lowest:g} to {highest:g}. The certificate's assumptions do not hold for this step."
                )
        return ""

    def surprise(self, before: Array, correction: Array, state: Array) -> str:
        """How the state lies outside the set predicted for it, or "" if it lies inside."""
        if self._surely.hold(np.concatenate([before, correction, state])):
            return ""
        if not np.isfinite(state).all():
            return "The state is too large for any prediction, so the stored plan does not apply."
        design, exact = self._design, _exact.fractions
        radius, axes = design.uncertainty
        pair = np.concatenate([exact(before), exact(design.gain) @ exact(before) + exact(correction)])
        turned = pair if design.axes is None else exact(axes) @ pair
        miss = np.abs(exact(state) - exact(design.center) @ pair)
        allowed = exact(radius) @ np.abs(turned) + exact(design.planning_disturbance)
        if (miss <= allowed).all():
            return ""
        k = int(np.argmax(miss / np.where(allowed > 0, allowed, 1) * (miss > allowed)))
        miss, allowed = _exact.above(miss), _exact.above(allowed)
        return (
            f"{design.state_names[k]} is {miss[k]:.4g} from its prediction, but the model and the disturbance bound "
            f"allow only {allowed[k]:.4g}. The certificate's assumptions do not hold for this step, so the stored plan "
            "does not apply. If this is a new run, call reset() first."
        )
