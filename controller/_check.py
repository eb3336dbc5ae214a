"""The outcome of a test of a model against its log."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Check:
    """A test in floats, which can withhold a certificate but never prove one.

    ``passed`` is None for a figure that is only reported, or a test that was not run. ``detail`` is a sentence.
    """

    name: str
    passed: bool | None
    detail: str
