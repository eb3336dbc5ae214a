"""The rounding kernel, exact arithmetic, and linear programs in floats and in integers."""
