"""What other folders may use of this one, beyond its public names. This is not public API."""

from typing import TYPE_CHECKING

from setarith.internal import hand_on

if TYPE_CHECKING:
    from ._check_problem import matched
    from ._design import Stage
    from ._display import Card, check_rows, design_facts, printable, result_card, span
    from ._invariance._polytope import Judgement
    from ._replay._initial import InitialRefutation, NoPlan, UnavoidableExit, gives_whole_design, refutes_initial_states
    from ._replay._plants import AdmittedPlants, Assumed, DisturbanceRange
    from ._replay._witnesses import is_refuted, replayed
    from ._simulation._mapped import loop_of
    from ._simulation._parallel import Progress, parallel_map
    from ._simulation._scenario import Scenario
    from ._simulation._tube import Tube
    from ._source import Ball, EquationsSource, LogSource, ModelEvidence, SampleWeights, Source
    from ._verdict import Status, worst
    from ._warm_up import steps_to_observe
else:
    _HOMES = {
        "._check_problem": "matched",
        "._design": "Stage",
        "._display": "Card check_rows design_facts printable result_card span",
        "._invariance._polytope": "Judgement",
        "._replay._initial": "InitialRefutation NoPlan UnavoidableExit gives_whole_design refutes_initial_states",
        "._replay._plants": "AdmittedPlants Assumed DisturbanceRange",
        "._replay._witnesses": "is_refuted replayed",
        "._simulation._mapped": "loop_of",
        "._simulation._parallel": "Progress parallel_map",
        "._simulation._scenario": "Scenario",
        "._simulation._tube": "Tube",
        "._source": "Ball EquationsSource LogSource ModelEvidence SampleWeights Source",
        "._verdict": "Status worst",
        "._warm_up": "steps_to_observe",
    }
    hand_on(globals(), _HOMES)
