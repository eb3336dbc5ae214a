"""`setarith init`: a first problem file, guessed from a log's columns or copied from the example."""

from ._write import init, remarks

__all__ = ["init", "remarks"]
