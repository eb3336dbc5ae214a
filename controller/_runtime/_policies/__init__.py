"""The ways to propose an input: by cost, nearest to a wanted one, and with the least violation. None is trusted."""
