"""The list of lemmas. Nothing here loads SymPy until a proof is run."""

from __future__ import annotations

from ._lemma import Lemma, Proof


def all_lemmas() -> list[Lemma]:
    """Every lemma, each after those that it uses."""
    from . import _correlated, _operation, _sets, _theorems, _tubes  # these load SymPy

    modules = _sets, _tubes, _theorems, _correlated, _operation
    members = (value for module in modules for value in vars(module).values())
    return list(dict.fromkeys(value for value in members if isinstance(value, Lemma)))


def prove_all() -> list[Proof]:
    """Run every symbolic proof. They concern the formulas in real arithmetic; the tests tie the code to them.

    Returns
    -------
    list of Proof
        One for each lemma, after those that it uses.

    Examples
    --------
    >>> all(proof.proved for proof in prove_all())
    True
    """
    return [each.attempt() for each in all_lemmas()]
