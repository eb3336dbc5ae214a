"""From a plant's nonlinear equations to intervals that enclose them."""

from ._equations import Equations

__all__ = ["Equations"]
