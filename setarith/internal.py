"""What other folders may use of this one, beyond its public names. This is not public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any


def hand_on(namespace: dict[str, Any], homes: dict[str, str]) -> None:
    """Make a module offer the names that ``homes`` lists under other modules, and import each only on its first use.

    A name with an underscore in front is a module, which is offered without the underscore.
    """
    places = {name.lstrip("_"): (home, name) for home, names in homes.items() for name in names.split()}

    def find(wanted: str) -> Any:
        if wanted not in places:
            raise AttributeError(f"module {namespace['__name__']!r} has no attribute {wanted!r}")
        (home, name), package = places[wanted], namespace["__package__"]
        if name != wanted:
            return import_module(f"{home.rstrip('.')}.{name}", package)
        value = getattr(import_module(home, package), name)
        if "__path__" in namespace:  # a user's loop may look up a public name at each turn
            namespace[name] = value
        return value

    namespace.update(__getattr__=find, __dir__=lambda: sorted({*namespace, *places}))
    namespace.setdefault("__all__", sorted(places))


if TYPE_CHECKING:
    from ._dynamics._exit_run import find_escape
    from ._dynamics._pre_set import Loop, vertices
    from ._dynamics._small_gain import SmallGain, small_gain, spectral_radius
    from ._dynamics._terminal_set import FEW_STATES, invariant_set, unreduced_set
    from ._equations._causes import Cause, causes
    from ._equations._clearance import clear_boxes
    from ._equations._enclosure import Enclosure, enclose, unproved_part
    from ._equations._log_test import Findings, Transitions, findings, fitted_residual
    from ._equations._quantities import without_far_limits
    from ._equations._simulation import Simulator
    from ._equations._structure import PreparedEquations
    from ._interval import as_interval
    from ._linalg import fixed_point_above, is_positive_definite
    from ._numerics import _exact as exact, _inputs as inputs, _kernel as kernel
    from ._numerics._atomic import (
        locked,
        rename_together,
        require_replaceable,
        require_writable,
        staged,
        write_atomically,
        write_together,
    )
    from ._numerics._exact import fractions
    from ._numerics._exact_lp import Program
    from ._numerics._inputs import frozen
    from ._numerics._kernel import (
        EPSILON,
        AbsoluteRows,
        Array,
        add_down,
        add_up,
        require_default_rounding,
        round_down,
        round_up,
    )
    from ._numerics._lp import ABSENT, Maximizer, Optimum, axis_scale
    from ._numerics._signatures import is_certificate, is_report
    from ._numerics._subdivision import Bounds
    from ._numerics._warnings import without_warnings
    from ._off_centre import OffCentre
    from ._state_space import HOW_TO_LIMIT_OUTPUTS
    from ._system import half_widths, sizes
else:
    _HOMES = {
        "._dynamics._exit_run": "find_escape",
        "._dynamics._pre_set": "Loop vertices",
        "._dynamics._small_gain": "SmallGain small_gain spectral_radius",
        "._dynamics._terminal_set": "FEW_STATES invariant_set unreduced_set",
        "._equations._causes": "Cause causes",
        "._equations._clearance": "clear_boxes",
        "._equations._enclosure": "Enclosure enclose unproved_part",
        "._equations._log_test": "Findings Transitions findings fitted_residual",
        "._equations._quantities": "without_far_limits",
        "._equations._simulation": "Simulator",
        "._equations._structure": "PreparedEquations",
        "._interval": "as_interval",
        "._linalg": "fixed_point_above is_positive_definite",
        "._numerics": "_exact _inputs _kernel",
        "._numerics._atomic": "locked rename_together require_replaceable require_writable staged write_atomically "
        "write_together",
        "._numerics._exact": "fractions",
        "._numerics._exact_lp": "Program",
        "._numerics._inputs": "frozen",
        "._numerics._kernel": "AbsoluteRows Array EPSILON add_down add_up require_default_rounding round_down round_up",
        "._numerics._lp": "ABSENT Maximizer Optimum axis_scale",
        "._numerics._signatures": "is_certificate is_report",
        "._numerics._subdivision": "Bounds",
        "._numerics._warnings": "without_warnings",
        "._off_centre": "OffCentre",
        "._state_space": "HOW_TO_LIMIT_OUTPUTS",
        "._system": "half_widths sizes",
    }
    hand_on(globals(), _HOMES)
