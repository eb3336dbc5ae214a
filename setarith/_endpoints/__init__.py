"""The parts of interval arithmetic, on pairs of endpoint arrays."""
