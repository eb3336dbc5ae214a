"""Builds and runs exported controllers, on this computer and on emulated boards. The tests use it too."""
