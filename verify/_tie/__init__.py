"""The tie of a certificate to its problem. It shares no code with the search."""
