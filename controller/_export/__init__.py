"""The certified controller as C99. The generic code is in c/, and the rest of this folder fills in its tables."""

from ._files import NamingError, export_c, file_hash, require_prefix, write_c
from ._target import ExportError

__all__ = ["ExportError", "NamingError", "export_c", "file_hash", "require_prefix", "write_c"]
