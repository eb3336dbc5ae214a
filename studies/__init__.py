"""The paper's experiments and their baseline."""
