"""Sampled closed loops, which are evidence and not proof."""
