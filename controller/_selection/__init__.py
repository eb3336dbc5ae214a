"""The choice of step, memory and delay for a log, and the tests that withhold a false model."""
