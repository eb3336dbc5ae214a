"""The command line: arguments in, and an exit status out. Each command is a function in `_commands`.

Nothing loads NumPy before a command has begun, so that Ctrl-C is answered from the start.
"""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from setarith import RoundingError

from . import _commands
from ._output import Answer, require_streams, show

_STATUSES = "Exit status: 0 all proved; 1 refuted, undecided or no design found; 2 something cannot be read or written."
_WRITERS = _commands.certify, _commands.export, _commands.init, _commands.study


class _UsageError(Exception):
    """A call that cannot be read."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise _UsageError(f"{message}. See `{self.prog} --help`.")

    def print_help(self, file: Any = None) -> None:
        self.exit(show(Answer(0, [self.format_help().rstrip()], {}), as_json=False))


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> NoReturn:
        from importlib.metadata import version

        parser.exit(show(Answer(0, [f"setarith {version('setarith')}"], {}), as_json=False))


def _whole(least: int, also: int | None = None) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not text.removeprefix("-").isdecimal() or (int(text) < least and int(text) != also):
            raise argparse.ArgumentTypeError(f"a whole number from {least} is needed, not {text!r}")
        return int(text)

    return convert


def _positive(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"a positive number is needed, not {text!r}")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="setarith", description="From a plant's log to a certified controller.", epilog=_STATUSES)
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)

    def command(run: Callable[[argparse.Namespace], Answer], jobs: int | None = None) -> argparse.ArgumentParser:
        sub = commands.add_parser(run.__name__, help=run.__doc__, description=run.__doc__, epilog=_STATUSES)
        sub.set_defaults(run=run)
        sub.add_argument("--json", action="store_true", help="print one JSON object instead of text")
        if run in _WRITERS:
            sub.add_argument("--force", action="store_true", help="replace your own files if they are in the way")
        if jobs is not None:
            sub.add_argument("--seed", type=_whole(0), default=0, help="default: 0")
            sub.add_argument(
                "--jobs", type=_whole(1, -1), default=jobs, help=f"processes, or -1 for one per core (default: {jobs})"
            )
            sub.add_argument("--scheduler", metavar="ADDRESS", help="use this running Dask cluster instead")
        return sub

    sub = command(_commands.certify)
    sub.add_argument("problem", type=Path, help="the problem file")
    sub.add_argument(
        "--out",
        type=Path,
        default=Path("out"),
        metavar="DIR",
        help="for certificate.json and report.html (default: out)",
    )
    sub = command(_commands.check)
    sub.add_argument("certificate", type=Path)
    sub.add_argument("--problem", type=Path, metavar="FILE", help="also tie it to this problem file and the whole log")
    sub = command(_commands.simulate, jobs=1)
    sub.add_argument("certificate", type=Path)
    sub.add_argument("--runs", type=_whole(1), default=100, help="of the first mode (default: 100)")
    sub.add_argument("--steps", type=_whole(1), default=50, help="in each run (default: 50)")
    sub.add_argument(
        "--only",
        choices=("step", "filter", "track"),
        help="one mode: plain steps, hostile callers or moving set points (default: all three)",
    )
    sub = command(_commands.export)
    sub.add_argument("certificate", type=Path)
    sub.add_argument("--out", type=Path, default=Path("out"), metavar="DIR", help="for the C files (default: out)")
    sub.add_argument("--name", default="ctl", help="of the files, and the prefix of every name in them (default: ctl)")
    sub = command(_commands.init)
    sub.add_argument(
        "log",
        type=Path,
        nargs="*",
        help="several hold one experiment side by side; without one, the bundled example is written with its log",
    )
    sub.add_argument(
        "--out",
        type=Path,
        default=Path(),
        metavar="PATH",
        help="a .toml file, or the folder for problem.toml (default: here)",
    )
    sub = command(_commands.study, jobs=-1)
    sub.add_argument("name", choices=("domains", "noise", "closed-loop"))
    sub.add_argument(
        "--out", type=Path, default=Path("out"), metavar="DIR", help="for results.csv and the figures (default: out)"
    )
    sub.add_argument(
        "--datasets", type=_whole(1), metavar="N", help="logs, or closed-loop runs, if not the paper's number"
    )
    sub.add_argument(
        "--excitation",
        type=_positive,
        default=2.0,
        metavar="X",
        help="the logs' inputs are uniform in -X to X (default: 2; 0.5 matches the paper's table)",
    )
    command(_commands.prove)
    return parser


def _explained(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, _UsageError | RoundingError | ImportError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "there is not enough memory: use a shorter log or horizon"
    from setarith.problem.internal import InputError
    from setarith.verify import CertificateError

    if isinstance(error, InputError | CertificateError):
        return str(error)
    # A fault of ours must not look like a verdict.
    return f"internal error, so nothing is decided ({type(error).__name__}: {error})"


def _was_interrupted(error: BaseException | None) -> bool:
    """Ctrl-C while a compiled library loads arrives as the cause of another error."""
    return error is not None and (isinstance(error, KeyboardInterrupt) or _was_interrupted(error.__context__))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the ``setarith`` command.

    Parameters
    ----------
    arguments : sequence of str, optional
        The words after ``setarith``. By default, those of this process.

    Returns
    -------
    int
        The exit status: 0 if all is proved, 1 if not, 2 if something cannot be read or written, and 130 after Ctrl-C.
    """
    words = list(sys.argv[1:] if arguments is None else arguments)
    try:
        require_streams()
        options = _parser().parse_args(words)
        outcome = options.run(options)
    except (KeyboardInterrupt, Exception) as error:
        outcome = Answer.error("interrupted", 130) if _was_interrupted(error) else Answer.error(_explained(error))
    return show(outcome, "--json" in words)
