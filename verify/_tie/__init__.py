"""The tie of a certificate, or of a refutation, to a problem and its whole log. It shares no code with the search."""

from ._match import require_match

__all__ = ["require_match"]
