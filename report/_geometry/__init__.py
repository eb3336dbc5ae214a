"""The sets that the page draws, in plain floats. They are for the eye, and prove nothing."""
