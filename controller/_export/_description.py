"""What the header tells its reader: the signals, the timing, the guarantee and its assumptions."""

from collections.abc import Sequence

import numpy as np

from setarith.controller._guard._admissible_states import axis_bounds
from setarith.verify import Certificate, Design

from ._c_text import comment, identifiers


def description(certificate: Certificate, digest: str, tracked: Sequence[int], untracked_because: str) -> str:
    """The header's opening comment. ``digest`` is the hash of the certificate's file."""
    design = certificate._outside
    lower, upper = axis_bounds(design.state_limits_H, design.state_limits_b)
    measured = slice(design.modelled, design.signals)
    lower[measured], upper[measured] = design.measured_min, design.measured_max
    signals = zip(design.state_names[: design.signals], lower, upper, strict=False)
    inputs = zip(design.input_names, *axis_bounds(design.input_limits_H, design.input_limits_b), strict=True)
    set_points = [f"- set_point[{i}]: {_named(design, design.state_names[k])}" for i, k in enumerate(tracked)]
    return comment(
        [
            "A robust predictive controller, exported by setarith from a certificate that passed the exact check. "
            "Export it again to change it: the proof does not cover edits.",
            "",
            f"The certificate's SHA-256: {digest}",
            f"Proved: {', '.join(certificate.claims)}.",
            f"Precision: {design.precision}.",
            f"Sample time: {_timing(design)}.",
            "",
            "Signals, in the log's units and not as deviations:",
            *(f"- y[{k}]: {_signal(design, *signal)}" for k, signal in enumerate(signals)),
            *(f"- u[{k}]: {_signal(design, *signal)}{_actuator(design, k)}" for k, signal in enumerate(inputs)),
            *(set_points or [f"- No set point, as {untracked_because}"]),
            "",
            "From a step whose status is 0 or more, all limits are kept for ever, on these assumptions:",
            *(f"- {assumption}" for assumption in certificate.assumptions),
            "- The self-test returns 0, and the compiler and the processor are correct.",
        ]
    )


def places(design: Design, prefix: str) -> str:
    """Enumerations that name the entries of y and u."""
    lines = ["/* The places of the signals in y and u. */"]
    for vector, names in (("Y", design.state_names[: design.signals]), ("U", design.input_names)):
        entries = (f"    {prefix}_{vector}_{word} = {k}" for k, word in enumerate(identifiers(names)))
        lines += ["enum {", ",\n".join(entries), "};"]
    return "\n".join(lines)


def _timing(design: Design) -> str:
    rows = "one row of the log or step of the model" if design.every == 1 else f"{design.every} rows of the log"
    if design.sample_time is None:
        return f"{rows}, whose length is not known"
    return f"{design.sample_time:.12g} in the problem's unit of time, which is {rows}"


def _named(design: Design, name: str) -> str:
    return f"{name} [{design.units[name]}]" if design.units.get(name) else name


def _signal(design: Design, name: str, lower: float, upper: float) -> str:
    ends = [f"{word} {end:.12g}" for word, end in (("from", lower), ("up to", upper)) if np.isfinite(end)]
    return ", ".join([_named(design, name), *([" ".join(ends)] if ends else [])])


def _actuator(design: Design, k: int) -> str:
    step, rates = (
        design.input_resolution[k],
        design.joint_limits_b[design.joint_limits_H[:, len(design.center) + k] != 0],
    )
    return (f", on a grid of {step:.12g}" if step else "") + (
        f", changing by at most {rates.min():.12g} in a step" if len(rates) else ""
    )
