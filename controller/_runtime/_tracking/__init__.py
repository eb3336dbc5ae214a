"""Set points and loads: a linear law with a load estimate, whose inputs pass through the safety filter."""
