"""Symbolic proofs of the lemmas that the set algebra and the controller rest on. docs/proofs.md has them in words."""

from ._catalogue import Proof, prove_all

__all__ = ["Proof", "prove_all"]
