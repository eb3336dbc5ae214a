"""The folder that ``--out`` names. Its certificate and its report always come from one run."""

import errno
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from setarith.internal import (
    is_certificate,
    is_report,
    locked,
    rename_together,
    require_replaceable,
    require_writable,
    staged,
)


def require_usable(folder: Path) -> None:
    """Fail before the work, and not after it, if nothing can be written there."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(errno.ENOTDIR, "--out must be a folder, but this is a file.", str(folder))
    require_writable(folder)


def _outdated(path: Path) -> Path:
    return path.with_name(f"{path.name}.outdated")


class ResultFolder:
    """Where ``certify`` writes. Of several runs at once, the last to finish leaves its files."""

    def __init__(self, folder: Path, *, force: bool = False) -> None:
        self.folder, self.certificate, self.report = folder, folder / "certificate.json", folder / "report.html"
        self._force = force

    def require_ours(self) -> None:
        """Raise FileExistsError if a run would move or replace someone else's file."""
        for path, is_ours in ((self.certificate, is_certificate), (self.report, is_report)):
            require_replaceable([path, _outdated(path)], is_ours, force=self._force)

    def path_to(self, file: Path) -> Path:
        """The path that finds a file from within this folder."""
        if file.is_absolute():
            return file
        place = file.parent.resolve() / file.name
        try:
            return Path(os.path.relpath(place, self.folder.resolve()))
        except ValueError:  # on another drive
            return place

    @contextmanager
    def superseding(self) -> Iterator[None]:
        """Around the reading of a problem. Earlier files are then set aside, unless it could not be read."""
        try:
            yield
        except ValueError:
            raise
        except BaseException:  # such as Ctrl-C
            self.set_aside()
            raise
        self.set_aside()

    def set_aside(self) -> None:
        """Mark the files of an earlier run as outdated."""
        if self.certificate.exists() or self.report.exists():
            with locked(self.folder):
                self._set_aside()

    def _set_aside(self) -> None:
        self.require_ours()
        if self.certificate.exists():
            self.certificate.replace(_outdated(self.certificate))
            _outdated(self.report).unlink(missing_ok=True)
        elif _outdated(self.certificate).exists() and _outdated(self.report).exists():
            self.report.unlink(missing_ok=True)  # of a failure: the last certificate keeps its own report
        if self.report.exists():
            self.report.replace(_outdated(self.report))

    def publish(self, page: str, certificate: str | None) -> None:
        """Write both files in full, and only then give them their names. A certificate replaces what was set aside."""
        self.folder.mkdir(parents=True, exist_ok=True)
        texts = {self.report: page} | ({} if certificate is None else {self.certificate: certificate})
        with ExitStack() as stack:
            written = {path: stack.enter_context(staged(path, text)) for path, text in texts.items()}
            with locked(self.folder):
                self._set_aside()  # what another run has written meanwhile
                rename_together(written)
                for path in () if certificate is None else written:
                    _outdated(path).unlink(missing_ok=True)
