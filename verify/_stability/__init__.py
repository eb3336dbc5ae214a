"""Schur stability of interval matrices."""
