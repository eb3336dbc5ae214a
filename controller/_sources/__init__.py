"""Where models come from. A new kind of knowledge about a plant is one more class here."""

from setarith.problem.specification import GivenEquations, GivenMatrices, OutputLog, Specification, StateLog

from ._equations import EquationSource
from ._matrices import MatrixSource
from ._model_source import ModelSource
from ._outputs import OutputLogSource
from ._states import StateLogSource

SOURCES: dict[type, type[ModelSource]] = {
    GivenMatrices: MatrixSource,
    GivenEquations: EquationSource,
    StateLog: StateLogSource,
    OutputLog: OutputLogSource,
}


def source_for(specification: Specification, thorough: bool) -> ModelSource:
    return SOURCES[type(specification.knowledge)](specification, thorough)
