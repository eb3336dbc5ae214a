"""Former names, until the design's search imports them from `_horizon_search`."""

from ._horizon_search import Horizon, HorizonSearch

__all__ = ["Horizon", "Planner"]

Planner = HorizonSearch
