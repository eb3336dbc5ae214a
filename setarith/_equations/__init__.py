"""From a plant's nonlinear equations to intervals that enclose them."""
