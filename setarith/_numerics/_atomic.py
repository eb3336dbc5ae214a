"""Writing files so that each is either whole or as it was, and so that two processes do not mix theirs."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PathLike = str | os.PathLike[str]

_LOCK = ".setarith.lock"
_ABANDONED_SECONDS = 5.0  # a lock is held for a few renames, so one that stands this long has lost its process


@contextmanager
def staged(path: PathLike, content: str | bytes) -> Iterator[Path]:
    """A temporary file beside ``path`` with these bytes, or this text as UTF-8, which is removed unless it was renamed.

    An error in writing it names ``path``.
    """
    temporary = Path(path).with_name(f".{os.urandom(8).hex()}.tmp")
    try:
        # Unlike tempfile's private files, this one gets the permissions of any new file.
        with _naming(path), open(temporary, "xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        yield temporary
    finally:
        if os.path.lexists(temporary):
            temporary.unlink()


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Write bytes, or text as UTF-8, through a temporary file that no failure or Ctrl-C leaves behind."""
    target = os.path.realpath(path)  # write through a symbolic link, as open() would
    with _naming(path), staged(target, content) as temporary:
        os.replace(temporary, target)


def require_writable(folder: Path) -> None:
    """Raise now the OSError that making this folder, and writing a little into it, would raise later."""
    nearest = next(place for place in (folder, *folder.absolute().parents) if os.path.lexists(place))
    with _naming(folder), staged(nearest / "trial", os.urandom(4096)):
        pass


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other processes' renames in a folder waiting. A file is the lock, which works on any file system."""
    lock, holder, since = folder / _LOCK, None, time.monotonic()
    while True:
        with suppress(FileExistsError), _naming(folder):
            lock.touch(exist_ok=False)
            break
        with suppress(FileNotFoundError):
            found = lock.lstat()
            if holder != (found.st_ino, found.st_mtime_ns):
                holder, since = (found.st_ino, found.st_mtime_ns), time.monotonic()
            elif time.monotonic() - since > _ABANDONED_SECONDS:
                lock.unlink()
        time.sleep(0.01)
    try:
        yield
    finally:
        lock.unlink(missing_ok=True)


@contextmanager
def _naming(path: PathLike) -> Iterator[None]:
    """Errors name what the caller asked for, and not a temporary file."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
