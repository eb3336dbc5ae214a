"""The problem that a certificate is about if it keeps to a part of the log's range."""

import numpy as np

from setarith.problem.internal import within
from setarith.problem.specification import OutputLog, Specification
from setarith.verify.checker import exactly, read

from ._mismatch import Table, require_agreement


def narrowed(specification: Specification, box: Table) -> Specification:
    """The problem within a stored box on (outputs, inputs). Narrower limits only ask more of the controller."""
    require_agreement(isinstance(specification.knowledge, OutputLog), "having outputs in place of states")
    count = len(specification.task.signals.modelled + specification.task.signals.inputs)
    with exactly("the range of the log"):
        lower, upper = (
            np.array([far if end is None else float(read(end)) for end in box[key]]).reshape(count)
            for key, far in (("min", -np.inf), ("max", np.inf))
        )
    return within(specification, lower, upper)
