"""The section on static maps: each curve, and each gain that follows an output."""

from collections.abc import Iterator

import numpy as np

from setarith.controller import Result
from setarith.report._figures import Curve, legend, series, svg
from setarith.report._html import figure, number, span, table, tag
from setarith.report._signals import PageSignals


def maps_section(result: Result, signals: PageSignals) -> Iterator[str]:
    if (wrap := signals.wrap) is None:
        return
    maps, panels, rows = wrap.maps, [], []
    stored = wrap.stored["outputs"] + wrap.stored["inputs"]
    for signal, curve, each in zip(signals.modelled + signals.inputs, maps.outputs + maps.inputs, stored, strict=True):
        if curve is None:
            continue
        rows.append([signal.label, span(*each["range"]), str(len(curve.slopes)), _ratio(curve.slopes)])
        if len(curve.knots) > 2:
            chord = Curve(curve.knots[[0, -1]], curve.values[[0, -1]], width=0.6, opacity=0.4)
            drawn = Curve(curve.knots, curve.values, width=1.6, dots=range(len(curve.knots)))
            panels.append(series(f"{signal.name} in mapped units", signal.label, [chord, drawn]))
    for signal, gain in zip(signals.inputs, maps.gains, strict=True):
        if gain is not None and (followed := maps.outputs[gain.output]) is not None:
            y = np.union1d(ends := stored[gain.output]["range"], followed.knots.clip(*ends))
            h, along = gain.offset + gain.slope * followed.forward(y), signals.modelled[gain.output]
            panels.append(series(f"gain of {signal.name}", along.label, [Curve(y, h, width=1.6)]))
            rows.append([f"gain of {signal.name}", "", "", _ratio(h)])
    yield tag("h2", "The curves")
    yield tag(
        "p",
        "The plant is not linear in its own units. The controller passes these signals through fixed curves, behind "
        "which it is, and turns each input back before you apply it. Only what is marked as mapped is in other units "
        "than yours. A curve says nothing beyond the log, so each of these signals is kept within what was logged.",
    )
    if panels:
        yield figure(
            svg("The static curves", panels, tall=True, columns=max(2, min(len(panels), 3))),
            legend(
                {"data": "fitted"}
                | ({"sample": "a linear plant"} if any(row[2] not in ("", "1") for row in rows) else {})
            ),
            "Where a curve is steep, a small change of the signal counts for much.",
            " A gain multiplies the effect of its input." * any(maps.gains),
        )
    yield table(["Signal", "Kept within", "Pieces", "Largest over least slope or gain"], rows)


def _ratio(values: np.ndarray) -> str:
    return number(values.max() / values.min(), 3)
