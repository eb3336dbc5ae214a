"""Former names, until the design's search uses `Plant.tube` and `HorizonRows`."""

from setarith.controller._guard._tube_rows import HorizonRows

from ._plant import Plant

Rows = HorizonRows
Tube = Plant.tube
