"""What other folders may use of this one, beyond its public names. This is not public API."""

from typing import TYPE_CHECKING

from setarith.internal import hand_on

if TYPE_CHECKING:
    from ._hints import command
    from ._page import render
else:
    _HOMES = {"._hints": "command", "._page": "render"}
    hand_on(globals(), _HOMES)
