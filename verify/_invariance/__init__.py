"""Invariance of given sets, with evidence or a witness."""
