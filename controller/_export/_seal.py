"""The last line of each exported file, by which a later export knows that replacing it destroys nobody's work."""

import hashlib
import re

_SEAL = "/* setarith's seal: "
# Release 2 wrote no seal. Its example is there to be edited, so that file is known by the hash of its code.
_UNSEALED_OPENINGS = "/* Exported by setarith. ", "/*\n * A robust predictive controller, exported by setarith from a"
_UNSEALED_EXAMPLE = re.compile(
    r'#include "(?P<name>\w+)\.h"\n\n/\* The nominal \[A B\]\. \*/\n.*?(?P<code>/\* A closed loop on .*)', re.DOTALL
)
_UNSEALED_EXAMPLE_HASH = "2de1345dc9ee77dd"


def sealed(text: str) -> str:
    return f"{text}\n{_seal(text)}\n"


def is_unedited_export(content: bytes) -> bool:
    """Changes of white space, such as Git makes to line ends, are no edit."""
    text = content.decode(errors="replace").replace("\r\n", "\n")
    if _SEAL in text:
        start = text.rindex(_SEAL)
        return text[start:].split() == _seal(text[:start]).split()
    if example := _UNSEALED_EXAMPLE.fullmatch(text):
        code = re.sub(rf"(?i)\b{example['name']}_", "ctl_", example["code"])
        return _hash(code) == _UNSEALED_EXAMPLE_HASH
    return text.startswith(_UNSEALED_OPENINGS)


def _seal(text: str) -> str:
    return f"{_SEAL}{_hash(text)}. Once this file is edited, an export replaces it only with --force. */"


def _hash(text: str) -> str:
    return hashlib.sha256("".join(text.split()).encode()).hexdigest()[:16]
