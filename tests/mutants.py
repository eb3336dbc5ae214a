"""Copies of a module with one term changed, to show that a check needs that term."""

import inspect
import types


def mutant(module, term, stand_in):
    source = inspect.getsource(module)
    assert source.count(term) == 1
    copy = types.ModuleType(f"{module.__package__}._mutant")
    copy.__package__ = module.__package__
    exec(source.replace(term, stand_in), copy.__dict__)
    return copy
