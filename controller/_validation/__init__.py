"""The tests in floats that withhold a model which its own log speaks against."""
