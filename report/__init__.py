"""The HTML page about a result."""

from ._page import write_report

__all__ = ["write_report"]
