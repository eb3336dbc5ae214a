"""Writing a file so that it is either whole or as it was."""

import os
from pathlib import Path


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write bytes, or text as UTF-8, through a temporary file that no failure or Ctrl-C leaves behind."""
    target = Path(os.path.realpath(path))  # write through a symbolic link, as open() would
    temporary = target.with_name(f".{os.urandom(8).hex()}.tmp")
    try:
        # Unlike tempfile's private files, this one gets the permissions of any new file.
        with open(temporary, "xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        if os.path.lexists(temporary):
            temporary.unlink()
