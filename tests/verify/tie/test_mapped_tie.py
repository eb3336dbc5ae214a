"""A mapped certificate matches its own problem, and no problem that differs from it in what the maps hold."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from certificates import edited, places
from curved_plants import ACTUATORS, KINDS, certify_with, problem_of, result_of, two_loops

from setarith.controller import Controller, Log, certify
from setarith.controller._sources._mapped_view import MappedView
from setarith.verify import Certificate, CertificateError, check_problem, checker
from setarith.verify.maps import Curve, Gain, Maps

VALVE = ACTUATORS["valve"]


@pytest.mark.parametrize(
    "made",
    [
        *(lambda name=name: result_of(name) for name in KINDS),
        lambda: result_of("valve", **VALVE),
        lambda: result_of("valve", disturbance=1.0, operating_input=(70.0,)),
        lambda: result_of("pH", operating_output=(8.0,), output_max=(np.inf,)),
        lambda: result_of("gain", operating_output=(80.0,), operating_input=(28.6,), input_resolution=0.3),
        two_loops,
    ],
)
def test_it_matches_its_own_problem_after_a_round_trip(made, tmp_path):
    result = made()
    result.certificate.save(path := tmp_path / "certificate.json")
    check_problem(path, result.problem)
    assert Controller.load(path).design.units == result.design.units


def test_the_checker_alone_proves_it_and_states_the_curves(tmp_path):
    result_of("gain").certificate.save(path := tmp_path / "certificate.json")
    printed = subprocess.check_output([sys.executable, "-I", "-S", checker.__file__, path], text=True)
    assert "linear behind the stored curves of 'y', 'u'" in printed and "The gain of 'u' follows 'y'" in printed


def with_log(problem, outputs=lambda y: y, inputs=lambda u: u):
    log = problem.logs[0]
    return {"data": Log(outputs=outputs(log.states), inputs=inputs(log.inputs), output_names=["y"], input_names=["u"])}


@pytest.mark.parametrize(
    ("name", "own", "changes", "difference"),
    [
        ("valve", VALVE, {"maps": False}, "maps"),
        ("valve", VALVE, {"input_max": [99]}, "the input limits"),
        ("valve", VALVE, {"input_max": [101]}, "the input limits"),
        ("valve", VALVE, {"input_H": [[2.0]], "input_b": [150.0]}, "the input limits"),
        ("valve", VALVE, {"output_max": [84]}, "the state limits"),
        ("valve", VALVE, {"input_resolution": 0.25}, "input_resolution"),
        ("valve", VALVE, {"input_rate_max": 2.4}, "input_rate_max"),
        ("valve", VALVE, {"input_rate_max": 2.6}, "input_rate_max"),
        ("valve", VALVE, {"input_rate_max": np.inf}, "input_rate_max"),
        ("valve", {}, {"input_rate_max": 2.5}, "input_rate_max"),
        ("valve", {}, {"weight": [[1.0]]}, "weight"),
        ("valve", {}, {"operating_input": [70.0]}, "operating_input"),
        ("valve", {}, lambda problem: with_log(problem, inputs=lambda u: u.clip(max=99)), "the input limits"),
        ("valve", {}, lambda problem: with_log(problem, inputs=lambda u: u**2 / 100), "hashes differ"),
        ("pH", {}, {"output_min": [4.1]}, "the output limits"),
        ("pH", {}, {"operating_output": [8.0]}, "the operating point"),
        ("pH", {}, {"disturbance": 0.1}, "the units of the disturbance bound"),
        ("pH", {}, lambda problem: with_log(problem, outputs=lambda y: y + 1e-9), "hashes differ"),
        ("gain", {}, {"operating_input": [30.0]}, "the operating point"),
    ],
)
def test_another_problem_is_refused(name, own, changes, difference):
    result = result_of(name, **own)
    other = replace(result.problem, **(changes(result.problem) if callable(changes) else changes))
    with pytest.raises(CertificateError, match=difference):
        check_problem(result.certificate, other)


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("valve", {"maps": None}),
        ("valve", {"format": 2}),
        ("valve", {"maps.inputs.0.values.10": lambda value: value + 1e-9}),
        ("pH", {"maps.outputs.0.knots.12": lambda knot: knot + 1e-9}),
        ("gain", {"maps.inputs.0.gain.offset": lambda offset: np.nextafter(offset, 9).item()}),
    ],
)
def test_other_maps_pass_the_checker_but_not_the_tie(kind, changes):
    certificate = Certificate(edited(kind, changes))
    with pytest.raises(CertificateError, match="not about this"):
        check_problem(certificate, problem_of(kind, **ACTUATORS.get(kind, {})))


@pytest.mark.parametrize("kind", ["valve", "gain"])
def test_any_damage_to_the_maps_is_refused_in_words(kind):
    stored = edited(kind, {})["maps"]
    paths = [path for path, held in places(stored) if path and held is not None and path[-1] != "unit"]
    for path in (path for path in paths if len(path) < 4 or path[-1] in (0, "output", "slope")):
        for value in ("words", [], {}, True):
            with pytest.raises(CertificateError) as refusal:
                Certificate(json.loads(json.dumps(edited(kind, {".".join(map(str, ("maps", *path))): value}))))
            assert "Error" not in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "changes", "maps", "reason"),
    [
        ("pH", {"maps": False}, None, "maps is false"),
        ("pH", {"disturbance": 0.1}, None, "own units"),
        ("pH", {"output_min": (10.9,), "output_max": (12,)}, None, "beyond its curve"),
        ("valve", {"weight": ((1.0,),)}, None, "user's units"),
        ("valve", {"input_H": ((2.0,),), "input_b": (150.0,)}, None, "several signals"),
        ("valve", {"precision": "single"}, Maps((None,), (Curve([0, 100], [1e7, 1e7 + 1]),), (None,)), "too coarse"),
        ("valve", {"precision": "single"}, Maps((None,), (Curve([0, 100], [0, 1e-13]),), (None,)), "too coarse"),
        ("gain", {"input_delay": 1}, None, "no delay"),
        ("gain", {"input_rate_max": 5.0}, None, "no rate limit"),
        ("gain", {}, KINDS["gain"].maps._replace(gains=(Gain(0, 1.0, -0.01),)), "not positive"),
    ],
)
def test_maps_that_a_problem_cannot_have_are_refused(name, changes, maps, reason):
    with pytest.raises(ValueError, match=reason):
        MappedView(problem_of(name, **changes)._specification, maps or KINDS[name].maps)


def test_a_mapped_signal_stays_within_the_log():
    problem = problem_of("valve", input_max=(120,))
    result = certify_with(problem, KINDS["valve"].maps)
    assert "'u' from 0 to 100" in " ".join(result.assumptions) and "u is kept from 0 to 100" in " ".join(result.choices)
    assert result.certificate._outside.input_limits_b.tolist() == [100, 0]


def test_a_failure_is_not_explained_in_mapped_units():
    """The valve can hold 28 to 85, but its noise alone is wider than these limits."""
    result = certify(problem_of("valve", output_min=(59.9,), output_max=(60.1,)), diagnose=False)
    model = result._model or result._rejected
    assert result.certificate is None and model.signals.errors is None and "mapped" not in model.signals.units["u"]
