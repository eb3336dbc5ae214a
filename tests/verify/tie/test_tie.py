"""A certificate matches its own problem, and no problem that differs from it in a single setting."""

import functools
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from pipeline_parts import unvalidated
from plants import CART_LIMITS, PROBLEMS, cart_problem, simulated_log
from source_tree import SOURCES, module_name

from setarith import UncertainSystem
from setarith.controller import Log, Problem
from setarith.controller._identification._layout import Layout, Structure
from setarith.controller._identification._set_membership import samples_of
from setarith.verify import Certificate, CertificateError, check_problem
from setarith.verify._check_problem import matched
from setarith.verify._tie import _explained
from setarith.verify._tie._samples import log_samples


def lag_log(step=0.5, rows=400):
    """A first-order plant with a measured load, whose input is held for two rows."""
    rng = np.random.default_rng(1)
    u, load, y = np.repeat(rng.uniform(-2, 2, rows // 2), 2), np.repeat(rng.uniform(-1, 1, rows // 2), 2), [0.0]
    for t in range(rows - 1):
        y.append(0.5 * y[t] + 0.3 * u[t] + 0.02 * load[t] + rng.uniform(-0.005, 0.005))
    return Log(np.column_stack([y, load]), u, time=step * np.arange(rows), state_names=["y", "load"], input_names=["u"])


LAG = {"data": lag_log(), "measured": ["load"], "measured_min": [-1], "measured_max": [1]}
LAG |= {"input_min": [-2.05], "input_max": [2]}
ACTUATORS = {"input_rate_max": 2.0, "input_delay": 1, "input_resolution": 0.1, "precision": "single"}
STRUCTURE = Structure(every=2, output_order=1, input_order=1, pole=0.25, delays=(0,), direct=False)


@functools.cache
def case(kind):
    """A problem and a certificate for it."""
    if kind == "states":
        problem = Problem(**LAG, **ACTUATORS, disturbance=0.006, state_min=[-3], state_max=[3], initial_state=[0.1])
        return problem, unvalidated(problem).certificate
    if kind == "equations":
        log = Log(0.5 ** np.arange(20), np.zeros(19), state_names=["y"], input_names=["u"])
        plant = {"inputs": ["u"], "next": {"y": "a * sin(y) + 0.3 * u"}, "parameters": {"a": [0.45, 0.55]}}
        limits = {"state_min": [-1], "state_max": [1], "input_rate_max": 2.0, "input_delay": 1}
        problem = Problem(data=log, disturbance=0.08, **plant, **limits)
        return problem, unvalidated(problem).certificate
    problem = Problem(**LAG, outputs=["y"], disturbance="estimate", output_min=[-3], output_max=[3], input_delay=1)
    return problem, certified(problem, STRUCTURE)


def certified(problem, structure, **log_fields):
    return unvalidated(problem, structure).certificate


def edited(certificate, change):
    document = certificate.to_json()
    change(document)
    return Certificate(document)


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("states", {}),
        ("states", {"method": "correlated", "tracked": ["y"], "load_steps": 5, "input_min": [-2.01]}),
        ("equations", {}),
        ("outputs", {}),
        ("outputs", {"every": 2, "order": 1, "delay": 0, "max_every": 2}),
    ],
)
def test_a_certificate_matches_each_problem_whose_settings_it_has(kind, changes):
    problem, certificate = case(kind)
    assert check_problem(certificate, replace(problem, **changes)) is None


@pytest.mark.parametrize(
    ("kind", "changes", "named"),
    [
        ("states", {"state_max": [2.9]}, "state limits"),
        ("states", {"state_H": [[2.0]], "state_b": [9.0]}, "state limits"),
        ("states", {"input_max": [1.95]}, "input limits"),
        ("states", {"input_max": [2.15]}, "input limits"),
        ("states", {"input_rate_max": 1.99}, "input_rate_max"),
        ("states", {"input_rate_max": 3.0}, "input_rate_max"),
        ("states", {"input_rate_max": None}, "input_rate_max"),
        ("states", {"input_delay": 0}, "input_delay"),
        ("states", {"input_resolution": 0.05}, "input_resolution"),
        ("states", {"precision": "double"}, "precision"),
        ("states", {"measured_max": [1.1]}, "measured_max"),
        ("states", {"measured_min": [-1.1]}, "measured_min"),
        ("states", {"data": lag_log(step=0.4)}, "sample time"),
        ("states", {"data": lag_log(rows=398)}, "hashes"),
        ("states", {"skip_rows": [17]}, "hashes"),
        ("states", {"rows": [1, 300]}, "hashes"),
        ("states", {"input_shift": 1}, "hashes"),
        ("states", {"every": 2}, "every"),
        ("states", {"disturbance": 0.007}, "disturbance bound"),
        ("states", {"disturbance": "estimate"}, "margin"),
        ("states", {"measurement_noise": 0.001}, "measurement_noise"),
        ("states", {"operating_state": [0.0], "operating_input": [0.0]}, "offset"),
        ("states", {"operating_state": [0.1]}, "operating point"),
        ("states", {"operating_input": [0.1]}, "operating_input"),
        ("states", {"initial_state": [0.2]}, "initial states"),
        ("states", {"initial_state": None}, "initial states"),
        ("states", {"gain": [[-0.1]]}, "gain"),
        ("states", {"weight": [[7.0]]}, "weight"),
        ("states", {"tube": "interval"}, "tube"),
        ("states", {"gamma": 2}, "gamma"),
        ("states", {"max_horizon": 9}, "max_horizon"),
        ("outputs", {"every": 3}, "every"),
        ("outputs", {"max_every": 1}, "max_every"),
        ("outputs", {"order": 2}, "order"),
        ("outputs", {"order": [1, 0]}, "order"),
        ("outputs", {"order": [0, 1]}, "order"),
        ("outputs", {"delay": 1}, "delay"),
        ("outputs", {"cross_check": False}, "cross_check"),
        ("outputs", {"input_delay": 2}, "input_delay"),
        ("outputs", {"skip_rows": [17]}, "hashes"),
        ("outputs", {"rows": [1, 300]}, "hashes"),
        ("outputs", {"input_shift": 1}, "hashes"),
        ("outputs", {"measured": None, "measured_min": None, "measured_max": None}, "measured signals"),
        ("equations", {"next": {"y": "a * sin(y) + 0.31 * u"}}, "the equations"),
        ("equations", {"parameters": {"a": [0.45, 0.54]}}, "the equations"),
        ("equations", {"disturbance": 0.09}, "disturbance bound"),
        ("equations", {"disturbance": "estimate"}, "disturbance bound"),
        ("equations", {"state_max": [0.9]}, "state limits"),
        ("equations", {"input_delay": 0}, "input_delay"),
        ("equations", {"input_rate_max": 3.0}, "input_rate_max"),
        ("equations", {"data": ()}, "having a log"),
        ("equations", {"skip_rows": [7]}, "hashes"),
        ("equations", {"rows": [1, 10]}, "hashes"),
        ("outputs", {"margin": 1.5}, "margin"),
        ("outputs", {"output_min": [-2]}, "state limits"),
        ("outputs", {"operating_output": [0.5]}, "operating point"),
        ("outputs", {"input_rate_max": 9.0}, "input_rate_max"),
    ],
)
def test_each_single_difference_is_named(kind, changes, named):
    problem, certificate = case(kind)
    with pytest.raises(CertificateError, match=named):
        check_problem(certificate, replace(problem, **changes))


def test_a_model_of_outputs_is_not_one_of_states():
    problem = Problem(**LAG, disturbance="estimate", state_min=[-3], state_max=[3], input_delay=1, every=2)
    certificate = case("outputs")[1]
    with pytest.raises(CertificateError, match="outputs in place of states"):
        check_problem(certificate, problem)
    with pytest.raises(CertificateError, match="each signal and input is a regressor"):
        check_problem(edited(certificate, lambda document: document["design"].update(outputs=False)), problem)


@pytest.mark.parametrize("steps", [0, 2, 100])
def test_a_warm_up_is_long_enough_and_hides_no_rows(steps):
    problem, certificate = case("outputs")
    with pytest.raises(CertificateError, match="warm-up"):
        check_problem(edited(certificate, lambda document: document["design"].update(warm_up=steps)), problem)


def test_a_problem_that_wants_the_cross_check_needs_it():
    problem, certificate = case("outputs")
    unchecked = edited(certificate, lambda document: document["source"]["log"].update(cross_check=False))
    check_problem(unchecked, replace(problem, cross_check=False))
    with pytest.raises(CertificateError, match="cross_check"):
        check_problem(unchecked, problem)
    with pytest.raises(CertificateError, match="cross_check"):
        check_problem(edited(certificate, lambda document: document["source"]["log"].update(cross_check=None)), problem)


def test_a_stated_delay_must_be_in_the_model():
    plant = UncertainSystem([[0.5]], [[1.0]], 0.01)
    problem = Problem(model=plant, input_min=[-1], input_max=[1], input_rate_max=1.0)
    certificate = unvalidated(problem).certificate  # its one stage serves the rate limit
    certificate.design = replace(certificate.design, input_delay=1)
    with pytest.raises(CertificateError, match="input_delay"):
        check_problem(certificate, replace(problem, input_delay=1))


@pytest.mark.parametrize("key", ["next", "inputs", "parameters", "margin", "log_sha256"])
def test_malformed_equations_are_refused_without_a_crash(key):
    problem, certificate = case("equations")
    with pytest.raises(CertificateError):
        check_problem(edited(certificate, lambda document: document["source"]["equations"].update({key: 5})), problem)


def test_a_rate_row_must_be_about_the_last_input():
    plant = UncertainSystem([[0.5]], [[1.0]], 0.01)
    problem = Problem(model=plant, input_min=[-1], input_max=[1], input_rate_max=1.0, input_delay=2)
    certificate = unvalidated(problem).certificate
    check_problem(certificate, problem)
    assert certificate.design.joint_limits_H.tolist() == [[0, -1, 0, 1], [0, 1, 0, -1]]
    older = np.array([[0.0, 0, -1, 1], [0, 0, 1, -1]])
    forged = Certificate(certificate.to_json())
    forged.design = replace(certificate.design, joint_limits_H=older)
    with pytest.raises(CertificateError, match="input_rate_max"):
        check_problem(forged, problem)


@pytest.mark.parametrize(
    "structure",
    [
        Structure(3, 2, 2, 0.0, (2,)),
        Structure(4, 2, 1, 0.6875, (3,), direct=False),
        Structure(2, held_only=True),
    ],
)
def test_the_samples_are_those_of_the_search_bit_for_bit(structure):
    problem = replace(case("outputs")[0], skip_rows=[150], input_rate_max=1.0)
    layout, certificate = Layout(problem._task.signals, problem._task.actuator, structure), case("outputs")[1]
    fields = {"memory": layout.memory, "warm_up": layout.warm_up, "every": structure.every}
    design = replace(certificate.design, center=np.zeros((layout.n, layout.n + 1)), **fields)
    source = {"columns": layout.columns, "log": {"held_only": structure.held_only}}
    rebuilt = log_samples(problem.stretches, design, source, one_way=False)
    assert (
        len(rebuilt) > 100
        and rebuilt.tobytes()
        == samples_of(problem._specification.knowledge.log, problem._task.signals, structure).values.tobytes()
    )


def test_a_stored_sample_must_be_in_the_log():
    problem, certificate = case("states")

    def add(document):
        document["source"]["samples"].append([0.0] * 4)

    with pytest.raises(CertificateError, match="not in the log"):
        check_problem(edited(certificate, add), problem)


@pytest.mark.parametrize(("excess", "explained"), [(0.0, True), (2.0**-55, False), (0.1, False)])
def test_a_sample_on_the_bound_is_decided_exactly(excess, explained):
    certificate = Certificate(case("states")[1].to_json())
    (bound,) = certificate._document["source"]["bound"]
    certificate._document["source"]["log"]["plant"][0][:] = [1, 0, 0, 3]  # next = y / 3, which no double holds
    samples = np.array([[0.0, 0, 0, 0], [0.0, 0, 0, bound + excess], [3.0, 0, 0, 1]])
    if explained:
        _explained.require_explained(certificate._document, certificate.design, samples)
    else:
        with pytest.raises(CertificateError, match="explains transition 2"):
            _explained.require_explained(certificate._document, certificate.design, samples)


@pytest.mark.parametrize("origin", [0.0, 0.1, 1e9 / 3])
def test_rounding_clears_only_samples_that_fractions_clear(origin):
    design = replace(case("states")[1].design, operating_state=np.full(3, origin), operating_input=np.zeros(1))
    source = {"bound": [0.1], "columns": [0], "offset": {}, "log": {"plant": [[1, 2, 3]]}}  # next = (y + 2) / 3
    rng = np.random.default_rng(0)
    y, side = rng.uniform(-1, 1, 600), rng.choice([-0.1, 0.1], 600) * np.repeat([1.0, 0.99], 300)
    samples = np.column_stack([y + origin, (y + 2) / 3 + side + origin])
    deviations = [[Fraction(value) - Fraction(origin) for value in row] for row in samples.tolist()]
    outside = {t for t, (now, later) in enumerate(deviations) if abs(later - (now + 2) / 3) > Fraction(0.1)}
    assert outside and outside <= set(_explained._doubtful(design, source, samples)) <= set(range(300))


def test_an_estimated_bound_is_tied_whichever_plant_is_stored():
    problem = cart_problem(disturbance="estimate", margin=1.5, cross_check=False)
    certificate = unvalidated(problem).certificate

    def move(document):
        document["source"]["log"]["plant"][0][0] += 1e-5

    check_problem(edited(certificate, move), problem)
    claimed = edited(certificate, lambda document: document["source"]["log"].update(margin=1.501))
    with pytest.raises(CertificateError, match="but this problem's is"):
        check_problem(claimed, replace(problem, margin=1.501))


def test_a_certificate_without_an_offset_is_not_about_a_problem_with_one():
    plain = Problem(data=simulated_log(), disturbance=0.02, **CART_LIMITS)
    with pytest.raises(CertificateError, match="having an offset"):
        check_problem(unvalidated(plain).certificate, replace(plain, operating_state=[0, 0], operating_input=[0]))


def test_a_certificate_of_format_1_matches_its_files():
    folder = PROBLEMS / "format_1"
    check_problem(folder / "certificate.json", folder / "problem.toml")
    with pytest.raises(CertificateError, match="precision"):
        check_problem(folder / "certificate.json", replace(Problem.load(folder / "problem.toml"), precision="single"))


def test_a_certificate_that_claims_format_1_is_told_what_that_leaves_unchecked():
    """It is made from the steps of the odd rows, and the problem's log has a wild value in an even one."""
    log = lag_log()
    y, u, limits = log.states[:, 0].copy(), log.inputs[:, 0], {"state_min": [-3], "state_max": [3]}
    thin = Problem(data=Log(y[::2], u[:398:2]), disturbance="estimate", cross_check=False, **limits)
    document = unvalidated(thin).certificate.to_json() | {"format": 1}
    assert matched(Certificate(document), thin) == []
    assert ["cross-check" in line for line in matched(Certificate(document), replace(thin, cross_check=True))] == [True]

    y[101], document["source"]["log"]["every"] = 2.5, 2
    problem = replace(thin, data=Log(y, u, time=0.5 * np.arange(400)), every=2, cross_check=True)
    time, steps, cross_check = matched(Certificate(document), problem)
    assert "sample time of 1." in time and "rows 1, 3, 5" in steps and "cross-check" in cross_check
    document["design"] |= {"every": 2, "sample_time": 1.0}
    with pytest.raises(CertificateError, match="hashes differ"):
        check_problem(Certificate(document | {"format": 3}), replace(problem, cross_check=False))


def test_the_search_imports_nothing_of_the_tie():
    searching = [path for path in SOURCES if module_name(path).startswith("setarith.controller")]
    assert searching and [path.name for path in searching if "verify._tie" in path.read_text("utf-8")] == []


def test_the_tie_loads_no_search_and_verify_no_reader():
    script = (
        "import sys, setarith.verify; assert 'setarith.problem' not in sys.modules\n"
        "import setarith.verify._tie._match; assert 'setarith.controller' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
