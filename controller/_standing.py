"""What every summary of a result says first: its cautions, and the kind of assumption that it rests on."""

from __future__ import annotations

from collections.abc import Iterable

from setarith.verify import Certificate

from ._check import Check
from ._identification._model import Model

_CAUTION = "CAUTION: "


def cautions(checks: Iterable[Check]) -> list[str]:
    """Each ends the detail of a check, and starts with the word."""
    return [_CAUTION + check.detail.partition(_CAUTION)[2] for check in checks if _CAUTION in check.detail]


def basis(certificate: Certificate | None, model: Model | None) -> dict[str, str]:
    """By subject: which plants a certificate from a log covers, and how often an estimated bound will be passed."""
    if certificate is None or model is None:
        return {}
    facts, log = {}, model.source.log
    if log is not None and model.source.equations is None:
        if model.layout.structure.step_response:
            covered = "one fitted step response, a bound on its error, and a plant that settles by itself"
        elif log.validated:
            covered = "one fitted model, and a bound on its error from rows that the fit did not see"
        else:
            covered = "set membership: every linear plant that explains the log within the bound"
        facts["rests on"] = covered + ("" if certificate._wrap is None else ", behind static curves")
    if rate := model.source.miss_rate:
        facts["outside the bound"] = f"about 1 step in {float(f'{1 / rate:.2g}'):,.0f}, as an estimate and no claim"
    return facts
