"""Verdicts, certificates and runs on sampled systems. Nothing here shares code with the search for a design."""

from ._certificate import Certificate
from ._check_problem import check_problem
from ._design import Design
from ._invariance._ellipsoid import ellipsoid_invariance
from ._invariance._polytope import invariance
from ._simulation._loop import Run
from ._simulation._simulate import Simulation, simulate
from ._stability._schur import SchurVerdict, schur
from ._verdict import Escape, Verdict
from .checker import CertificateError

__all__ = [
    "Certificate",
    "CertificateError",
    "Design",
    "Escape",
    "Run",
    "SchurVerdict",
    "Simulation",
    "Verdict",
    "check_problem",
    "ellipsoid_invariance",
    "invariance",
    "schur",
    "simulate",
]
