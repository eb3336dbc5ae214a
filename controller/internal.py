"""What other folders may use of this one, beyond its public names. This is not public API."""

from typing import TYPE_CHECKING

from setarith.internal import hand_on

if TYPE_CHECKING:
    from ._export import ExportError, NamingError, file_hash, require_prefix, write_c
    from ._failure import listed
    from ._identification._layout import Layout, Structure
    from ._identification._model import Model
    from ._identification._operating_point import fitted_point
    from ._identification._samples import Samples, filtered, mean_inputs
    from ._identification._set_membership import regression_of, samples_of
    from ._runtime._steady import half_ranges, steady_map
    from ._standing import basis, cautions
else:
    _HOMES = {
        "._export": "ExportError NamingError file_hash require_prefix write_c",
        "._failure": "listed",
        "._identification._layout": "Layout Structure",
        "._identification._model": "Model",
        "._identification._operating_point": "fitted_point",
        "._identification._samples": "Samples filtered mean_inputs",
        "._identification._set_membership": "regression_of samples_of",
        "._runtime._steady": "half_ranges steady_map",
        "._standing": "basis cautions",
    }
    hand_on(globals(), _HOMES)
