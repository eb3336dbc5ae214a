"""Commands for the user to paste into a shell."""

import os
import re
import shlex
import sys


def command(*words: str | os.PathLike[str]) -> str:
    """A command line for this system's shells. Each path is quoted as they need, and cannot be taken for an option.

    >>> from pathlib import PurePath
    >>> command("setarith check", PurePath("-a.json"))
    'setarith check ./-a.json'
    """
    return " ".join(word if isinstance(word, str) else _quoted(os.fspath(word)) for word in words)


def _quoted(path: str) -> str:
    path = f"./{path}" if path.startswith("-") else path
    if sys.platform != "win32":
        return shlex.quote(path)
    # Forward slashes and double quotes mean the same to cmd, PowerShell and Git Bash. No Windows path holds a quote.
    path = path.replace("\\", "/")
    if re.fullmatch(r"[\w./:+-]+", path):
        return path
    return f"'{path}'" if re.search(r"[$`]", path) and "'" not in path else f'"{path}"'  # PowerShell expands those two
