"""How the job ends without a certificate: a stage that cannot go on, and a change that may help."""

from typing import Any, NamedTuple

from setarith.verify import Verdict


class StageFailure(Exception):
    """A verdict other than "proved", with what would help."""

    def __init__(self, verdict: Verdict, *advice: str) -> None:
        super().__init__(verdict.reason)
        self.verdict, self.advice = verdict, advice


class Remedy(NamedTuple):
    """Changes to a problem's fields, and what to say once they have been proved to help."""

    changes: dict[str, Any]
    text: str


def listed(values: object, digits: int = 4) -> str:
    """Numbers as they would be typed in a problem file."""
    if hasattr(values, "__iter__"):
        return "[" + ", ".join(listed(value, digits) for value in values) + "]"
    return repr(float(f"{values:.{digits}g}"))
