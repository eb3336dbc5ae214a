"""Polytope operations that search in floats and prove all rows together. Where they decline, exact routines answer."""
