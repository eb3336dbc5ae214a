"""The folder that ``--out`` names. Its certificate and its report always come from one run."""

from __future__ import annotations

import errno
from contextlib import ExitStack
from pathlib import Path

from setarith._numerics._atomic import locked, require_writable, staged


def require_usable(folder: Path) -> None:
    """Fail before the work, and not after it, if nothing can be written there."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(errno.ENOTDIR, "--out must be a folder, but this is a file.", str(folder))
    require_writable(folder)


def _outdated(path: Path) -> Path:
    return path.with_name(f"{path.name}.outdated")


class ResultFolder:
    """Where ``certify`` writes. Of several runs at once, the last to finish leaves its files."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.certificate, self.report = folder, folder / "certificate.json", folder / "report.html"

    def set_aside(self) -> None:
        """Mark the files of an earlier run as outdated."""
        if self.certificate.exists() or self.report.exists():
            with locked(self.folder):
                self._set_aside()

    def _set_aside(self) -> None:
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
                for path, temporary in written.items():
                    temporary.replace(path)
                for path in () if certificate is None else written:
                    _outdated(path).unlink(missing_ok=True)
