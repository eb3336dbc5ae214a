"""The tables of the solver, the filter and the tracker. No claim depends on any of them."""

import numpy as np

from setarith.controller._export._c_text import Constant, Section, Table
from setarith.controller._export._target import Target
from setarith.controller._runtime._cuts import MARGIN
from setarith.controller._runtime._horizon_search import correction_unit
from setarith.controller._runtime._policies._filter import FAR, TAIL_UNIT
from setarith.controller._runtime._policies._recovery import far_out
from setarith.controller._runtime._steady import half_ranges
from setarith.controller._runtime._tracking._nearest import SAME, SHRINK, tail_scale
from setarith.controller._runtime._tracking._tuning import TrackingTables
from setarith.internal import Array
from setarith.verify import Design

from ._start import MOST_STEPS

_NO_LEAD = 1e30  # stands for infinity in either precision


def default_iterations(design: Design) -> int:
    """A budget that is enough for nearly every search. It grows with the square of the longest plan's size."""
    return 30 * (design.max_horizon * len(design.gain)) ** 2


def solver_section(design: Design, target: Target) -> Section:
    """The solver's variables y have ``c = unit @ y``, so that the effort is |y|², and y = 1 about reaches a limit."""
    unit, size = correction_unit(design)
    largest_correction = design.input_range + np.abs(design.gain) @ design.state_range
    most = 2 * design.max_horizon * float(np.sum((np.abs(np.linalg.inv(unit)) @ largest_correction) ** 2))
    most = min(most, 1e30)
    price = float(np.clip(design.gamma / size**2, 1e-30, 2 * most))  # beyond that the shortest plan wins anyway
    extent, sizes = np.concatenate([design.state_range, design.input_range]), half_ranges(design)[len(design.center) :]
    single = target.single
    # With one input a tie in distance is a tie in the input. With more, the inputs can differ by its square root.
    tie = 2e-5 if single or len(design.gain) == 1 else 1e-7
    return Section(
        "The solver",
        [
            Constant("PRICE", price, "of a step, beside the effort"),
            Constant("MOST_EFFORT", most, "no plan in range has more"),
            Constant("MOST_STEPS", MOST_STEPS, "where the count of steps that are left stops"),
            Constant("MARGIN", 2.0**-16 if single else MARGIN, "the share of each bound that is left for rounding"),
            Constant("CANCELLED", 0.01, "a square that shrinks so much has lost a digit"),
            Constant("DEPENDENT", 1e-11 if single else 1e-22, "and one that shrinks so much is only rounding"),
            Constant("NO_NORMAL", 1e-18, "a cut with a smaller square cannot be met"),
            Constant("TAIL", 1e2 if single else TAIL_UNIT, "how much cheaper corrections that only break ties are"),
            Constant("RECOVERY_TAIL", 1e1, "the same in recovery"),
            Constant("TIE", 1 - tie, "a nearer input must shrink the squared distance so much"),
            Constant("TOUCHING", tie**2, "and by this"),
            Constant(
                "NEARER", 1.5e-4 * (len(sizes) == 1), "a single input must also come nearer by so many half ranges"
            ),
            Constant("FAR", FAR, "a wanted value beyond so many ranges counts as that many"),
            Table("extent", extent, "The working range of (x, u)."),
            Table("far_out", np.minimum(far_out(design), target.large), "Recovery sets a position aside beyond this."),
            Table("effort_root", np.linalg.inv(unit), "The effort of a correction is |effort_root c|^2."),
            Table("unit", unit, "A correction is unit y, and its effort |y|^2."),
            Table("effort_columns", _on_start(design, unit), "The columns of unit, as changes of (x, c)."),
            *_metric(design, "filter", np.diag(sizes**-2.0)),
        ],
    )


def tracking_section(design: Design, tables: TrackingTables) -> Section:
    """The check's rows are homogeneous in a plan, so the steady states are enlarged to leave a share of each unused."""
    n = len(design.center)
    start = np.eye(design.center.shape[1])  # from (x, u) to (x, c)
    start[n:, :n] = -design.gain
    for_set_point, for_load = (start @ part / SHRINK for part in (tables.steady_set_point, tables.steady_load))
    negligible = SAME * (10 if design.precision == "single" else 1)  # as the tail is dearer in floats
    separable = np.count_nonzero(tables.metric) == len(tables.metric)
    return Section(
        "The tracker",
        [
            Constant("LOAD_RATE", float(tables.load_rate), "the share of each step's error that the estimate takes"),
            Constant("HOLDING_HORIZON", int(tables.horizon), "of the plans that show that a set point can be held"),
            Constant("HOLDING_TAIL", tail_scale(design, tables.steady_set_point * tables.set_point_unit), "on TAIL"),
            Constant("NEGLIGIBLE", negligible, "a set point is not moved by less than this many units"),
            Constant("TRACKING_SEPARABLE", int(separable), "whether the tracker's metric is diagonal"),
            Table("tracked", np.array(tables.tracked), "The tracked signals' places in y."),
            Table("state_gain", tables.state_gain, "The wanted input's gain on the state."),
            Table("load_gain", tables.load_gain, "Its gain on the load."),
            Table("set_point_gain", tables.set_point_gain, "Its gain on the set point."),
            Table("steady_set_point", for_set_point, "The steady (x, c) for each unit set point, a little enlarged."),
            Table("steady_load", for_load, "The same for each unit load or measured signal."),
            Table("set_point_unit", tables.set_point_unit, "Set points are compared in these units."),
            Table(
                "set_point_columns", (for_set_point * tables.set_point_unit).T, "The steady (x, c) for each of those."
            ),
            Table("set_point_box", np.column_stack([tables.lowest, tables.highest]), "What can be held with no load."),
            Table("lead", np.minimum(tables.lead, _NO_LEAD), "The error beyond which the law sees less of it."),
            *_metric(design, "tracking", tables.metric),
        ],
    )


def _metric(design: Design, name: str, metric: Array) -> list[Table]:
    root = np.linalg.cholesky(metric).T
    return [
        Table(f"{name}_root", root, "The distance between inputs a and b is |root (a - b)|."),
        Table(f"{name}_columns", _on_start(design, np.linalg.inv(root)), "The columns of its inverse, on (x, c)."),
    ]


def _on_start(design: Design, columns: Array) -> Array:
    """Changes of the first correction, as rows that change (x, c)."""
    return np.pad(columns.T, ((0, 0), (len(design.center), 0)))
