"""How the tie says that a certificate is about something else."""

from typing import Any

import numpy as np

from setarith.verify.checker import Unproved

Table = dict[str, Any]  # a certificate that the checker has accepted and upgraded, or a part of one


def require_agreement(agree: object, setting: str) -> None:
    """Raise `Unproved`, with the setting's name, unless ``agree`` is true."""
    if not agree:
        raise Unproved(f"the certificate is not about this problem: they differ in {setting}")


def require_same(stored: Any, given: Any, setting: str) -> None:
    """Raise `Unproved` unless both are None, or hold the same values in the same shape."""
    require_agreement(np.asarray(stored).tolist() == np.asarray(given).tolist(), setting)
