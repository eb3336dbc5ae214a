"""The algorithms behind polytopes and zonotopes."""
