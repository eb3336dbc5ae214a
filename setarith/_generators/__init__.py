"""The parts of zonotope arithmetic, on arrays of centres and generators."""
