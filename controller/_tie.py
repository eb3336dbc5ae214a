"""Ties a certificate to a problem and to its whole log."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from setarith._numerics._kernel import Array
from setarith.problem._problem import Problem
from setarith.verify._certificate import Certificate
from setarith.verify.checker import ModelChecker, Unproved

from ._failure import StageFailure, listed
from ._identification._given import _bound_with_offset
from ._identification._identify import regression_of, samples_of
from ._identification._layout import Layout, Structure


def require_match(certificate: Certificate, problem: Problem) -> None:
    """Raise `Unproved` unless the certificate is about this problem, and its stored plant explains every transition."""
    document, point = certificate._document, (certificate.design.operating_state, certificate.design.operating_input)
    for name, stored, given in _settings(document, problem):
        if (stored is None) != (given is None) or np.asarray(stored).tolist() != np.asarray(given).tolist():
            raise Unproved(f"the certificate is not about this problem: they differ in {name}")
    source = document["source"]
    if not problem.logs:
        _require_bound(source["bound"], _bound_with_offset(problem, *point))
    else:
        found = samples_of(problem, Structure(problem.every or 1))
        samples = found.values
        if (source["log"].get("sha256"), source["log"].get("transitions")) != (found.sha256, len(samples)):
            raise Unproved("the certificate is not about this log: their hashes differ")
        stored = np.array(source["samples"], dtype=np.float64).reshape(-1, samples.shape[1]) + 0.0
        if not np.isin(_as_keys(stored), _as_keys(samples)).all():
            raise Unproved("the certificate holds a sample that is not in the log")
        try:
            estimated = isinstance(problem.disturbance, str)
            _require_bound(
                source["bound"], least_estimate(problem, samples, *point) if estimated else problem.disturbance
            )
        except StageFailure as stop:
            raise Unproved(f"no bound can be estimated: {stop}") from None
        ModelChecker(document["design"]).explains(source, (row.tolist() for row in samples))


def _require_bound(stored: list[float], needed: Array) -> None:
    if not (stored >= needed).all():
        raise Unproved(
            f"the certificate's disturbance bound is {listed(stored)}, but this problem's is {listed(needed)}"
        )


def _as_keys(rows: Array) -> Array:
    return np.ascontiguousarray(rows).view(f"V{rows.itemsize * rows.shape[1]}").ravel()


def _settings(document: dict[str, Any], problem: Problem) -> Iterator[tuple[str, Any, Any]]:
    """Each setting's name, its value in the certificate, and its value in the problem."""
    design, source, initial = document["design"], document["source"], document["initial"]
    yield "having a log", source["log"] is not None, bool(problem.logs)
    for name in ("state_names", "input_names", "measurement_noise", "tube", "max_horizon", "gamma"):
        yield name, design[name], getattr(problem, name)
    for name in ("operating_state", "operating_input", "gain", "terminal_H", "terminal_b", "weight"):
        if getattr(problem, name) is not None:
            yield name, design[name], getattr(problem, name)
    if problem.operating_state is None and problem.operating_input is None:
        yield "the operating point", any(design["operating_state"] + design["operating_input"]), False
        yield "having an offset", source["offset"] is not None, False
    for kind in ("state", "input"):
        for part, given in zip("Hb", problem.limit_rows(kind), strict=False):
            yield f"the {kind} limits", design[f"{kind}_limits_{part}"], given
    estimated = isinstance(problem.disturbance, str)
    if problem.logs:
        if not estimated:  # a larger one could explain a log that the problem's does not
            yield "the disturbance bound", source["bound"], problem.disturbance
        yield "every", source["log"]["every"], problem.every
        yield "the margin of an estimated bound", source["log"]["margin"], problem.margin if estimated else None
    for part in ("center", "radius"):
        yield (
            "the model",
            source["prior"] and source["prior"][part],
            problem.model and getattr(problem.model.model, part),
        )
    yield "the initial states", initial and (initial["lower"], initial["upper"]), problem.initial_box


def least_estimate(problem: Problem, samples: Array, state: Array, held: Array) -> Array:
    layout = Layout(replace(problem, input_delay=0), Structure())
    regression = regression_of(problem, layout, samples, np.concatenate([state, held]))
    rows = [regression.row(i) for i in range(len(state))]
    smallest = [(1 - 1e-6) * row.smallest_bound(with_noise=False).bound - row.resolution for row in rows]
    return np.asarray(problem.margin * np.array(smallest))
