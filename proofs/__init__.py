"""Symbolic proofs of the lemmas that the set algebra and the controller rest on. docs/proofs.md has them in words."""

from ._catalogue import prove_all
from ._lemma import Proof

__all__ = ["Proof", "prove_all"]
