"""From a log to the set of plants that explain it."""
