"""The tie of a certificate to a problem and its whole log. It imports nothing of the search, nor the search of it."""

from ._match import require_match

__all__ = ["require_match"]
