"""The tie lives in `setarith.verify._tie`."""

from setarith.verify._tie import require_match

__all__ = ["require_match"]
