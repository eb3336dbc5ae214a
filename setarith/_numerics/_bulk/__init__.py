"""Bounds on the rounding of whole tables at once: many rows of a polytope, or many steps of a run."""
