"""A refutation is about the user's problem alone. The oracle here shares no code with the replay."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, strategies as st
from plants import exact, simulated_log
from scipy.optimize import linprog

from setarith import IntervalMatrix, Polytope, UncertainSystem, Zonotope
from setarith.controller import Log, Problem, certify
from setarith.controller._synthesis._members import assumed
from setarith.verify import Escape, Verdict, ellipsoid_invariance, invariance
from setarith.verify._replay._witnesses import is_refuted, replayed

SEGMENT = [[1.0], [-1.0]]
HALVING = np.array([[0.5, 1.0]])


def judged(**fields):
    return certify(Problem(**fields), diagnose=False)


def statuses(result):
    return {name: claim.status for name, claim in result.claims.items()}


def replays(result, claim, witness, problem=None):
    verdict = replace(result.claims[claim], status="refuted", witness=witness)
    return is_refuted(
        (problem or result.problem)._specification, claim, verdict, result._model and assumed(result._model)
    )


def test_the_working_range_refutes_nothing():
    assert judged(model=UncertainSystem([[1.1]], [[1.0]], 0.001), initial_state=[2000.0]).verdict == "proved"


def test_the_initial_state_guides_the_search_for_a_gain():
    model = UncertainSystem([[1.0, -0.1], [-0.2, 0.6]], [[1.4], [2.0]], 0.1)
    limits = {"state_min": [-10, -10], "state_max": [10, 10], "input_min": [-1], "input_max": [1]}
    assert judged(model=model, initial_state=[9.9, -9.7], **limits).verdict == "proved"


def with_offset(**fields):
    point = {"operating_state": [0.0], "operating_input": [0.0], "state_min": [-0.1], "state_max": [1.0]}
    return judged(data=simulated_log(HALVING, 0.01, offset=0.1), disturbance=0.01, gain=[[0.0]], **point | fields)


def test_an_offset_keeps_its_sign():
    assert statuses(with_offset(terminal_H=SEGMENT, terminal_b=[0.5, 0.05]))["invariance"] == "proved"
    assert with_offset().verdict == "undecided"
    result = with_offset(terminal_H=SEGMENT, terminal_b=[0.2, 0.05])
    escape = result.claims["invariance"].witness
    assert 0.105 < escape.disturbance[0] < 0.115
    assert not replays(result, "invariance", replace(escape, state=np.array([-0.05]), disturbance=np.array([-0.11])))
    run = with_offset(state_max=[0.2]).claims["invariance"].witness
    assert all(0.105 < push[0] < 0.115 for _, push in run)


def test_a_terminal_set_beyond_the_limits_does_not_refute_the_controller():
    design = {"gain": [[0.0]], "terminal_H": SEGMENT, "terminal_b": [3, 3]}
    result = judged(model=UncertainSystem([[0.5]], [[1.0]], 0.1), state_min=[-2], state_max=[2], **design)
    assert list(statuses(result).values()) == ["proved", "proved", "proved", "undecided"]
    assert "its state (3) breaks a limit on x1 by 1" in result.reason


@pytest.mark.parametrize(("change", "status"), [(-1, "refuted"), (1, "proved")])
def test_a_set_given_in_fractions_is_judged_as_given(change, status):
    end = 2 + Fraction(change, 10**20)
    verdict = invariance(UncertainSystem([[0.5]], disturbance=1.0), Polytope(SEGMENT, [end, end]))
    assert verdict.status == status
    if status == "refuted":
        assert abs(exact(verdict.witness.state)[0]) <= end < abs(exact(verdict.witness.state)[0]) / 2 + 1


def test_a_corner_that_the_log_rules_out_is_no_witness():
    # Under feedback the log fixes a + b k closely, and neither a nor b.
    rng, x, u = np.random.default_rng(0), [1.0], []
    for _ in range(60):
        u.append(-0.5 * x[-1] + 0.02 * rng.uniform(-1, 1))
        x.append(0.5 * x[-1] + u[-1] + 0.01 * rng.uniform(-1, 1))
    fields = {"data": Log(x, u), "disturbance": 0.04, "state_min": [-1], "state_max": [1]}
    result = judged(**fields, gain=[[-0.5]])
    assert result.design is None and (result.system.model.radius @ [1, 0.5]) > 1
    assert result.verdict == "undecided"
    plant = judged(**fields, gain=[[0.5]]).claims["schur"].witness
    assert abs(plant @ [1, 0.5]) >= 1 and np.abs(x[1:] - np.column_stack([x[:-1], u]) @ plant[0]).max() <= 0.04


def test_a_correlated_model_is_refuted_by_a_plant_of_its_log():
    fields = {"data": simulated_log(HALVING), "disturbance": 0.02, "method": "correlated"}
    assert statuses(judged(**fields, gain=[[0.6]]))["schur"] == "refuted"
    assert statuses(judged(**fields, gain=[[0.0]], state_max=[0.03]))["invariance"] == "refuted"
    assert judged(**fields, gain=[[0.0]], terminal_H=SEGMENT, terminal_b=[0.03, 1]).verdict == "refuted"


def test_a_delay_is_part_of_the_users_loop():
    fields = {"model": UncertainSystem([[1.0]], [[1.0]], 0.01), "gain": [[-0.7]]}
    assert judged(**fields, input_delay=1).verdict == "proved"
    result = judged(**fields, input_delay=2)
    assert result.claims["schur"].witness.tolist() == [[1.0, 1.0]]
    assert not replays(result, "schur", np.array([[1.0, 1.0]]), replace(result.problem, input_delay=1))


def test_no_enclosure_refutes():
    equations = {"inputs": ["u"], "next": {"x": "x**2 + u"}, "state_min": [-1.2], "state_max": [1.2]}
    assert judged(**equations, gain=[[0.0]]).verdict == "undecided"
    diagonal = UncertainSystem(np.zeros((2, 2)), np.ones((2, 1)), Zonotope([0, 0], [[1.0], [-1.0]]))
    assert judged(model=diagonal, gain=[[0.0, 0.0]], state_H=[[1, 1]], state_b=[0.5]).verdict == "undecided"


def test_a_witness_keeps_to_a_set_of_disturbances():
    diagonal = UncertainSystem(np.zeros((2, 2)), disturbance=Zonotope([0, 0], [[1.0], [-1.0]]))
    # Both sets hold the diagonal, and neither holds the corner (1, 1) of its box.
    assert ellipsoid_invariance(diagonal, [[1.1, 0.9], [0.9, 1.1]]).status == "undecided"
    assert invariance(diagonal, Polytope([[1.0, 1.0]], [0.5])).status == "undecided"
    for verdict in (
        ellipsoid_invariance(diagonal, [[1.1, -0.9], [-0.9, 1.1]]),
        invariance(diagonal, Polytope([[1.0, -1.0]], [0.5])),
    ):
        assert verdict.status == "refuted" and verdict.witness.disturbance.sum() == 0


def test_the_drift_of_a_fitted_point_is_that_of_the_witness():
    model = UncertainSystem(IntervalMatrix([[0.5]], 0.1), [[1.0]], 0.01)
    fields = {"model": model, "operating_state": [1.0], "gain": [[0.0]]}
    assert judged(**fields, state_max=[1.27]).verdict == "refuted"  # a = 0.6 settles at 1.275
    assert judged(**fields, state_min=[0.8]).verdict == "undecided"  # a = 0.4 settles at 0.817


def test_a_contradiction_in_the_log_is_replayed():
    log = simulated_log(HALVING, 0.1)
    result = judged(data=log, disturbance=0.05)
    witness = result.claims["model"].witness
    assert result.verdict == "refuted"
    assert not replays(result, "model", witness[:2])
    assert not replays(result, "model", witness + np.eye(len(witness), 3))
    for change in ({"disturbance": 0.1}, {"disturbance": "estimate"}, {"measurement_noise": 0.1}):
        assert not replays(result, "model", witness, replace(result.problem, **change))
    assert judged(data=log, disturbance=0.2, every=2).verdict == "undecided"  # its inputs are not held


def test_a_witness_that_is_not_the_problems_leaves_the_claim_undecided():
    model = UncertainSystem(IntervalMatrix([[0.5]], 0.1), [[1.0]], 1.0)
    result = judged(model=model, gain=[[0.0]], terminal_H=SEGMENT, terminal_b=[2.4, 2.4])
    escape = result.claims["invariance"].witness
    assert replays(result, "invariance", escape)
    for change in (
        {"state": 2 * escape.state},
        {"plant": 1.01 * escape.plant},
        {"disturbance": 0.9 * escape.disturbance},
    ):
        assert not replays(result, "invariance", replace(escape, **change))
    assert not replays(result, "invariance", replace(escape, disturbance=1.1 * escape.disturbance))
    ours = replace(result.problem, terminal_H=None, terminal_b=None)
    assert (
        replayed(ours._specification, "invariance", result.claims["invariance"], assumed(result._model)).status
        == "undecided"
    )
    assert (
        replayed(ours._specification, "recursive_feasibility", Verdict("refuted", "so", escape.state)).status
        == "undecided"
    )


def test_a_start_is_refuted_only_if_no_inputs_can_save_it():
    fields = {"model": UncertainSystem([[2.0]], [[1.0]], 0.1), "input_min": [-1], "input_max": [1], "state_max": [5]}
    result = judged(**fields, initial_state=[0.901])  # 2 x - 1 + 0.1 = x at 0.9
    assert result.verdict == "refuted" and "whatever the inputs" in result.reason
    nearer = replace(result.problem, initial_state=[0.899])
    assert not replays(result, "initial_feasibility", nearer.initial_state, nearer)
    assert judged(**fields, initial_state=[0.8999], max_horizon=2).verdict == "undecided"


def least_violation(problem, plant, start, pushes):
    """Over all inputs within their limits: the least amount by which the run must cross a limit on the states."""
    n, count = len(start), len(pushes)
    state, rows, room = np.column_stack([start, np.zeros((n, count))]), [], []
    for j, push in enumerate(np.array(pushes, dtype=float)):
        state = plant[:, :n] @ state + np.outer(push, np.eye(count + 1)[0]) + plant[:, n:] * np.eye(count + 1)[j + 1]
        rows += [state[:, 1:], -state[:, 1:]]
        room += [problem.state_max - state[:, 0], state[:, 0] - problem.state_min]
    H = np.column_stack([np.vstack(rows), -np.ones(2 * n * count)])
    ranges = [(problem.input_min[0], problem.input_max[0])] * count + [(None, None)]
    return linprog(np.eye(count + 1)[-1], H, np.concatenate(room), bounds=ranges).fun


def assert_admitted(problem, plant, pushes=()):
    plant, bound = exact(plant), exact(problem.disturbance)
    assert all((abs(exact(push)) <= bound).all() for push in pushes)
    if problem.model is not None:
        assert (abs(plant - exact(problem.model.model.center)) <= exact(problem.model.model.radius)).all()
    for log in problem.logs:
        states = exact(log.states)
        assert (abs(states[1:] - np.hstack([states[:-1], exact(log.inputs)]) @ plant.T) <= bound).all()


def assert_refutes(problem, claim, verdict):
    witness, n = verdict.witness, len(problem.state_names)
    if claim == "initial_feasibility":
        assert witness.tolist() == problem.initial_state.tolist()
        if (np.abs(witness) <= problem.state_max).all():
            assert_admitted(problem, verdict.evidence.plant, verdict.evidence.disturbances)
            assert least_violation(problem, verdict.evidence.plant, witness, verdict.evidence.disturbances) > 0
        return
    stack = exact(np.vstack([np.eye(n), problem.gain]))
    if claim == "schur":
        assert_admitted(problem, witness)
        # The poles under a delay of d steps are the roots of det(z^d (z I - A) - B K), here through past states.
        A, B = np.hsplit(np.array(witness, dtype=float), [n])
        loop = np.eye(n * (1 + problem.input_delay), k=-n)
        loop[:n, :n] = A
        loop[:n, -n:] += B @ problem.gain
        assert np.abs(np.linalg.eigvals(loop)).max() > 1 - 1e-9
    elif isinstance(witness, Escape):
        assert_admitted(problem, witness.plant, [witness.disturbance])
        H, b, start = exact(problem.terminal_H), exact(problem.terminal_b), exact(witness.state)
        assert (H @ start <= b).all() and (
            H @ (exact(witness.plant) @ stack @ start + exact(witness.disturbance)) > b
        ).any()
    else:
        assert claim == "invariance" and problem.terminal_H is None and not problem.input_delay
        state = exact(np.zeros(n))
        for plant, push in witness:
            assert_admitted(problem, plant, [push])
            state = exact(plant) @ stack @ state + exact(push)
        assert (abs(stack @ state) > [*problem.state_max, *problem.input_max]).any()


@given(st.integers(0, 2**32))
def test_each_witness_refutes_the_problem_as_given(seed):
    rng = np.random.default_rng(seed)
    n, bound = int(rng.integers(1, 3)), rng.choice([0.02, 0.2])
    plant, gain = rng.uniform(-0.5, 0.5, (n, n + 1)) + np.eye(n, n + 1) * 0.4, rng.uniform(-0.7, 0.7, (1, n))
    fields = {"model": UncertainSystem(IntervalMatrix(plant[:, :n], 0.05), IntervalMatrix(plant[:, n:], 0.05), bound)}
    if rng.random() < 0.5:
        fields = {"data": simulated_log(plant, bound, 20, seed), "disturbance": bound}
    sizes = rng.uniform(0.1, 2, n + 1)
    fields |= {"state_min": -sizes[:n], "state_max": sizes[:n], "input_min": -sizes[n:], "input_max": sizes[n:]}
    if rng.random() < 0.3:
        fields |= {"terminal_H": np.vstack([np.eye(n), -np.eye(n)]), "terminal_b": np.tile(sizes[:n], 2) / 3}
    else:
        fields["initial_state"] = sizes[:n] * rng.choice([-1, 1], n) * rng.uniform(0.8, 1.02, n)
        actuators = {"input_delay": 1, "input_rate_max": sizes[n], "input_resolution": sizes[n] / 64}
        fields |= {name: value for name, value in actuators.items() if rng.random() < 0.25}
    result = certify(Problem(**fields, gain=gain), diagnose=False)
    assert result.verdict == "proved" or result.reason
    assert "not confirmed" not in (result.reason or "")
    for claim, verdict in result.claims.items():
        if verdict.status == "refuted":
            assert_refutes(result.problem, claim, verdict)
