"""The three ways to choose an input: by cost, nearest to a wanted one, and with the least violation."""
