"""The only code that accepts a plan and releases an input. Start at `_gate.py`. It uses no solver and no cost."""
