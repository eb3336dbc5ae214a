"""Writing files whole or not at all, never over someone else's, and so that two processes do not mix theirs."""

import errno
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

PathLike = str | os.PathLike[str]
Recogniser = Callable[[bytes], bool]  # whether setarith wrote a file that starts with these bytes

_LOCK = ".setarith.lock"
_ABANDONED_SECONDS = 5.0  # a lock is held for a few renames, so one that stands this long has lost its process
_RECOGNISED_BYTES = 2**28  # more than any file that setarith writes


def require_replaceable(paths: Iterable[PathLike], is_ours: Recogniser, *, force: bool) -> None:
    """Raise FileExistsError if writing would destroy a file that is not ours. An empty file holds nothing to lose."""
    for path in map(Path, paths):
        _require_ordinary(path)
        if force:
            continue
        with suppress(FileNotFoundError), path.open("rb") as file:
            content = file.read(min(path.stat().st_size, _RECOGNISED_BYTES))
            if content and not is_ours(content):
                message = (
                    "setarith did not write this file, or it has been edited since, so nothing was written. "
                    "Move it, write elsewhere, or replace it with --force (in Python, force=True)."
                )
                raise FileExistsError(errno.EEXIST, message, str(path))


@contextmanager
def staged(path: PathLike, content: str | bytes) -> Iterator[Path]:
    """A temporary file beside ``path`` with these bytes, or this text as UTF-8, which is removed unless it was renamed.

    An error in writing it names ``path``.
    """
    temporary = _hidden_beside(path)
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


def write_together(folder: Path, contents: Mapping[Path, str | bytes]) -> None:
    """Write all these files of a folder, which is made if need be, or leave each as it was."""
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        moves = {}
        for path, content in contents.items():
            _require_ordinary(path)
            target = Path(os.path.realpath(path))
            with _naming(path):
                moves[target] = stack.enter_context(staged(target, content))
        with locked(folder):
            rename_together(moves)


def rename_together(sources: Mapping[Path, Path]) -> None:
    """Give each path the file that it maps to. After a failure or Ctrl-C, each has its old file again."""
    old = {path: _hidden_beside(path) for path in sources}
    try:
        for path, source in sources.items():
            with _naming(path):
                if os.path.lexists(path):
                    os.replace(path, old[path])
                os.replace(source, path)
    except BaseException:
        for path, source in sources.items():
            if os.path.lexists(old[path]):
                os.replace(old[path], path)
            elif not os.path.lexists(source):
                path.unlink(missing_ok=True)
        raise
    for replaced in old.values():
        with suppress(OSError):  # there was none, or Windows keeps it while a program has it open
            replaced.unlink()


def _require_ordinary(path: Path) -> None:
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, "this is a folder. Move it, or write elsewhere.", str(path))
    if path.exists() and not path.is_file():
        raise FileExistsError(errno.EEXIST, "this is no ordinary file. Write elsewhere.", str(path))


def _hidden_beside(path: PathLike) -> Path:
    return Path(path).with_name(f".{os.urandom(8).hex()}.tmp")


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
