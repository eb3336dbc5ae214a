"""From a model and limits to a gain, a terminal set and initial plans."""
