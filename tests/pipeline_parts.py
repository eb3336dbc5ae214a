"""The pipeline's stages one at a time, for a whole `Problem`."""

from dataclasses import replace

from setarith.controller._identification._set_membership import fit_model
from setarith.controller._pipeline import run
from setarith.controller._sources import source_for


def source_of(problem):
    return source_for(problem._specification, thorough=True)


def identify(problem):
    """The first candidate's model, proved."""
    model = next(source_of(problem).candidates(lambda _: None)).candidate.model
    assert model.proof.status == "proved"
    return model


def unvalidated(problem, structure=None):
    """The outcome without the cross-check, whose record says that it passed. ``structure`` is that of the model."""
    source = source_of(problem)
    source.checks = lambda *_: ()
    model = structure and fit_model(*problem._specification, structure, True)
    return replace(run(source, lambda _: None, model), checks=())
