"""The tie of a certificate to a problem and its whole log. It imports nothing of the search, nor the search of it."""
