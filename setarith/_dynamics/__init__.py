"""Reachable and invariant sets of uncertain systems."""
