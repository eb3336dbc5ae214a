"""Formulas: their terms, read from text or SymPy, differentiated, and evaluated on cells."""
