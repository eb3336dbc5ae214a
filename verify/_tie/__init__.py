"""The tie of a certificate to a problem and to its whole log. It shares no code with the search."""

from ._match import require_match

__all__ = ["require_match"]
