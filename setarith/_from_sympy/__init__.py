"""SymPy's constants and relations as intervals and polytopes. SymPy is imported only when it is needed."""
