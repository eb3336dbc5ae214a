"""A certified controller as C99."""
