"""What other folders may use of this one, beyond its public names. This is not public API."""

from typing import TYPE_CHECKING

from setarith.internal import hand_on

if TYPE_CHECKING:
    from ._equation_steps import LoggedSteps, estimated_bounds, limit_box, logged_steps, step_findings
    from ._init import init, remarks
    from ._log_defects import late_input, spike_rows, startup_rows
    from ._log_rows import rested, within
    from ._model_outputs import limits_caveat
    from ._problem_file import as_toml
    from ._readers._files import InputError, require_folder
    from ._size import MAX_STATES, horizon_notes, horizon_with_delay, longest_horizon
else:
    _HOMES = {
        "._equation_steps": "LoggedSteps estimated_bounds limit_box logged_steps step_findings",
        "._init": "init remarks",
        "._log_defects": "late_input spike_rows startup_rows",
        "._log_rows": "rested within",
        "._model_outputs": "limits_caveat",
        "._problem_file": "as_toml",
        "._readers._files": "InputError require_folder",
        "._size": "MAX_STATES horizon_notes horizon_with_delay longest_horizon",
    }
    hand_on(globals(), _HOMES)
