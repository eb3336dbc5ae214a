"""The certified controller as C99. The generic code is in c/, and the rest of this folder fills in its tables."""

from ._files import export_c

__all__ = ["export_c"]
