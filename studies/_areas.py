"""The studies of feasible domains: each method's area on each log, and their statistics."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from . import _plant as plant
from ._plant import Domain, Name

SCALES = (*(k / 5 for k in range(1, 11)), 2.5, 3.0, 3.5, 4.0)

Domains = Mapping[Name, Domain]  # of each method, from one log


class Experiment(NamedTuple):
    """What settles one log."""

    seed: int
    scale: float
    dataset: int
    excitation: float


class Area(NamedTuple):
    """A row of results.csv."""

    method: str
    tube: str
    scale: float
    dataset: int
    area: float


class AreaSummary(NamedTuple):
    """A row of summary.csv: one method at one scale, over all logs."""

    method: str
    tube: str
    scale: float
    mean: float
    deviation: float
    least: float
    greatest: float
    empty: int
    undecided_points: int


def measure(experiment: Experiment) -> Domains:
    """Design each method's controller from the log, and find its domain."""
    found = plant.controllers(*experiment).items()
    return {name: Domain() if controller is None else plant.domain(controller.feasible) for name, controller in found}


def tables(sweep: Mapping[float, Sequence[Domains]]) -> tuple[list[Area], list[AreaSummary]]:
    """The rows for the logs at each scale. Each scale's summary ends with the limit for any controller."""
    areas, summaries = [], []
    for scale, logs in sweep.items():
        for name in logs[0]:
            areas += [Area(*name, scale, dataset, log[name].area) for dataset, log in enumerate(logs)]
            summaries.append(_summary(name, scale, [log[name] for log in logs]))
        summaries.append(_summary(plant.LIMIT, scale, [plant.limit(scale)]))
    return areas, summaries


def _summary(name: Name, scale: float, domains: list[Domain]) -> AreaSummary:
    areas = np.array([domain.area for domain in domains])
    return AreaSummary(
        *name,
        scale,
        mean=float(areas.mean()),
        deviation=float(areas.std(ddof=1)) if len(areas) > 1 else 0.0,
        least=float(areas.min()),
        greatest=float(areas.max()),
        empty=sum(not len(domain.rim) for domain in domains),
        undecided_points=sum(domain.undecided for domain in domains),
    )
