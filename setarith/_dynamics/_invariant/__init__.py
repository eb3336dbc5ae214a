"""The searches for invariant sets, and their proofs."""
