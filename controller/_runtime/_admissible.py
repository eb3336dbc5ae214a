"""Former names, until the design's search imports them from the guard."""

from setarith.controller._guard._admissible_states import AdmissibleStates, axis_bounds, is_axis_row

__all__ = ["AdmissibleStates", "axis_bounds", "is_axis_row"]
