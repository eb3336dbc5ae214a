"""How a stage of the job says that it cannot go on."""

from setarith.verify._verdict import Verdict


class StageFailure(Exception):
    """A verdict other than "proved", with what would help."""

    def __init__(self, verdict: Verdict, *advice: str) -> None:
        super().__init__(verdict.reason)
        self.verdict, self.advice = verdict, advice


def listed(values: object, digits: int = 4) -> str:
    """Numbers as they would be typed in a problem file."""
    if hasattr(values, "__iter__"):
        return "[" + ", ".join(listed(value, digits) for value in values) + "]"
    return repr(float(f"{values:.{digits}g}"))
