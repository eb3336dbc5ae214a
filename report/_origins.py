"""What the page says and shows for each kind of knowledge about a plant. A new kind is one more entry here."""

from collections.abc import Callable
from typing import NamedTuple

from setarith.controller import Result
from setarith.problem.specification import GivenEquations, GivenMatrices, OutputLog, StateLog, Stretch

from ._sections._prediction import Predictions, flow_predictions, linear_predictions


class Origin(NamedTuple):
    """The defaults are those of a log of states."""

    sections: tuple[str, ...] = ("the log", "the intervals")  # on the plant, by their names in `_page`
    shows_state: bool = True  # whether the user knows the state, so that sets and the gain's entries mean something
    is_fitted: bool = True  # whether the model is a regression on the log, which has transitions and residuals
    predict: Callable[[Result, Stretch], Predictions | None] = linear_predictions
    claim: str = "Some plant explains the log, and the model's intervals hold every plant that does."
    assumption: str = "The log was read as coming from one plant x+ = A x + B u + w"
    contradiction: str = "No plant explains {} together within the bound."
    intervals: str = "identified from the log by the {method} method{within_prior}"
    nominal: str = "the centre of the model"
    predictor: str = "the centre of the model{refused}, which was fitted to this same log,"
    terms: str = ""  # beyond those that every page defines


ORIGINS: dict[type, Origin] = {
    StateLog: Origin(),
    GivenMatrices: Origin(
        sections=("the intervals", "the notes"),
        is_fitted=False,
        claim="The intervals used here hold every plant of the given model.",
        intervals="as given",
    ),
    GivenEquations: Origin(
        sections=("the equations", "the notes", "the log", "the intervals"),
        is_fitted=False,
        predict=flow_predictions,
        claim="The model holds every step that the equations can make within the limits.",
        assumption="The plant was taken to obey the equations, with a disturbance w added at each step",
        contradiction="No value of the parameters explains {} within the bound.",
        intervals="which enclose one step of the equations anywhere within the limits",
        nominal="the true equations with each parameter at its middle",
        predictor="the plant of the equations, with each parameter at its middle,",
    ),
    OutputLog: Origin(
        sections=("the curves", "the log", "the step responses"),
        shows_state=False,
        assumption="Each next output was taken as a linear function of earlier signals and inputs, "
        "plus a disturbance w",
        terms=" With a log of outputs, the state is the newest outputs with what the controller remembers of the past.",
    ),
}


def origin_of(result: Result) -> Origin:
    return ORIGINS[type(result.problem._specification.knowledge)]
