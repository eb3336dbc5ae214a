"""A scalar plant with a tube controller written out by hand, and that controller broken in one way after another."""

import dataclasses
import json
import socket
import sys
import threading
from fractions import Fraction
from pathlib import Path
from types import ModuleType, SimpleNamespace

import cloudpickle
import numpy as np
import pytest

from setarith.cli import main
from setarith.controller import Controller, certify
from setarith.problem import Problem
from setarith.verify._design import Design
from setarith.verify._simulation import _parallel
from setarith.verify._simulation._checks import within
from setarith.verify._simulation._parallel import parallel_map
from setarith.verify._simulation._simulate import simulate
from setarith.verify._simulation._tube import Tube

cloudpickle.register_pickle_by_value(sys.modules[__name__])  # workers cannot import a test module

LIMITS = ["policy", "state_limits", "input_limits"]
CHECKS = [*LIMITS, "plan", "tube", "shifted_plan", "descent", "settling", "convergence"]


def scalar_design(unit=1.0, origin=0.0, noise=0.0, spread=1.0):
    """x⁺ = (1 ± 0.1) x + (1 ± 0.05) u + w, with |w| <= 0.1, |x| <= 6, |u| <= 2, K = -0.5 and X_f = [-1, 1]."""
    both, zero, one = np.array([[1.0], [-1.0]]), np.zeros(1), np.full(1, unit)
    measured = (0.1 * spread + 2.1 * noise) * one
    return Design(
        center=np.array([[1.0, unit]]),
        radius=spread * np.array([[0.1, 0.05 * unit]]),
        process_disturbance=0.1 * spread * one,
        measurement_noise=noise * one,
        disturbance=measured,
        gain=np.array([[-0.5 / unit]]),
        terminal_H=both,
        terminal_b=np.full(2, unit),
        operating_state=origin * one,
        operating_input=np.full(1, origin),
        state_limits_H=both,
        state_limits_b=np.array([6 + origin, 6 - origin]) * unit,
        input_limits_H=both,
        input_limits_b=np.array([2 + origin, 2 - origin]),
        state_H=both,
        state_b=np.full(2, (6 - noise) * unit),
        input_H=both,
        input_b=np.full(2, 2.0),
        planning_disturbance=measured,
        state_range=6 * one,
        input_range=np.full(1, 2.0),
        state_allowance=zero,
        input_allowance=zero,
        weight=np.eye(1),
        gamma=1.0,
        tube="zonotope",
        max_horizon=10,
        state_names=("level",),
        input_names=("valve",),
    )


class Planner:
    """Plans with the gain cut off at ±1, and keeps the shifted plan unless the new one is cheaper."""

    def __init__(self, unit=1.0, origin=0.0, noise=0.0, spread=1.0):
        self.unit, self.origin, self.noise, self.spread, self.kept = unit, origin, noise, spread, None

    def reset(self):
        self.kept = None

    def _new_plan(self, z):
        plan, error = [], 0.0
        while len(plan) < 10 and abs(z) + error <= 6 - self.noise and 1 + error / 2 <= 2:
            v = min(max(-z / 2, -1), 1)
            plan.append(v + z / 2)
            push = self.spread * (0.1 * (abs(z) + error) + 0.05 * (abs(v) + error / 2) + 0.1) + 2.1 * self.noise
            z, error = z + v, error / 2 + push
            if abs(z) + error <= 1:
                return plan
        return None

    def feasible(self, x):
        return self._new_plan(x[0] / self.unit - self.origin) is not None

    def step(self, x):
        z = x[0] / self.unit - self.origin
        plan = min(filter(None, [self._new_plan(z), self.kept]), key=lambda plan: len(plan) + np.dot(plan, plan))
        self.kept = plan[1:] or [0.0]
        return SimpleNamespace(input=[self.origin - z / 2 + plan[0]], plan=np.array(plan)[:, None])


class Altered(Planner):
    def __init__(self, change):
        super().__init__()
        self.change = change

    def step(self, x):
        answer = super().step(x)
        self.change(answer, x)
        return answer


def gain(x):
    return -0.5 * x


@pytest.mark.parametrize(
    "options",
    [{}, {"unit": 1e-13}, {"unit": 3e11, "origin": 1e5}, {"noise": 0.03, "origin": -7.3}, {"spread": 0.0, "unit": 0.7}],
)
def test_a_sound_controller_passes_every_check(options):
    simulation = simulate(scalar_design(**options), Planner(**options), runs=18, steps=30)
    assert simulation.failure is None and not simulation.violations
    assert list(simulation.checks) == CHECKS and simulation.steps == simulation.checks["tube"] == 540
    assert "evidence, not proof" in str(simulation)


def test_a_long_run_that_decays_into_underflow_raises_no_alarm():
    simulation = simulate(scalar_design(spread=0.0), Planner(spread=0.0), runs=1, steps=1200)
    assert simulation.failure is None and simulation.checks["convergence"] > 1150


def test_runs_meet_only_what_the_design_allows_and_reach_its_bounds():
    design = scalar_design(noise=0.03, origin=5.0)
    runs = simulate(design, Planner(noise=0.03, origin=5.0), runs=9, steps=20).runs
    assert len({(run.scenario.plant_kind, run.scenario.disturbance_kind) for run in runs}) == 9
    exact = np.vectorize(Fraction, otypes=[object])
    for run in runs:
        plants, x, u = exact(run.scenario.plants[:, 0]), exact(run.states[:, 0]) - 5, exact(run.inputs[:, 0]) - 5
        assert (abs(plants - 1) <= exact(design.radius)).all()
        assert (len(np.unique(run.scenario.plants, axis=0)) > 1) <= (run.scenario.plant_kind == "switching")
        w, noise = x[1:] - plants[:, 0] * x[:-1] - plants[:, 1] * u, exact(run.measurements[:, 0]) - 5 - x
        assert max(abs(w)) <= 0.1 and max(abs(noise)) <= 0.03
        if run.scenario.disturbance_kind != "random":
            assert min(abs(w)) > 0.1 - 1e-13 and min(abs(noise[1:])) > 0.03 - 1e-13
        if run.scenario.disturbance_kind == "pushing":
            assert (w * x[1:] > 0).all() and (noise[1:] * w < 0).all()


def test_starts_lie_at_the_edge_of_the_feasible_domain_or_of_the_terminal_set():
    policy = Planner()
    starts = np.array([run.states[0] for run in simulate(scalar_design(), policy, runs=12, steps=1).runs])
    assert all(map(policy.feasible, starts)) and starts.min() < -2 and starts.max() > 2
    assert [policy.feasible(1.001 * x) for x in starts] == [False, False, False, True] * 3
    plain = simulate(scalar_design(), gain, runs=3, steps=5)
    assert all(0.999 < abs(run.states[0, 0]) <= 1 for run in plain.runs)
    assert list(plain.checks) == LIMITS and plain.runs[0].plans == ()


def test_a_start_is_not_taken_where_the_solver_cannot_tell():
    def feasible(x):
        if abs(x[0]) > 0.5:
            raise RuntimeError("the solver failed")
        return True

    (run,) = simulate(scalar_design(), SimpleNamespace(step=gain, feasible=feasible), runs=1, steps=1).runs
    assert 0.499 < abs(run.states[0, 0]) <= 0.5


def test_a_controller_without_its_tube_is_caught_and_replayed():
    simulation = simulate(SimpleNamespace(design=scalar_design()), Planner(spread=0.0), runs=9)
    assert {"plan", "shifted_plan"} <= set(simulation.violations)
    again = simulation.replay(Planner(spread=0.0))
    assert np.array_equal(again.states, simulation.failure.states) and again.violations == simulation.failure.violations
    assert again.violations[0].message in str(simulation)


@pytest.fixture(scope="module")
def certificate():
    return certify(Problem.load(Path(__file__).parents[1] / "problems" / "one_sided.toml")).certificate


class Tubeless:
    """The real controller, planning as if there were no error. It shows only its input, so only limits can catch it."""

    def __init__(self, design):
        self.controller = Controller(
            dataclasses.replace(design, radius=0 * design.radius, planning_disturbance=0 * design.disturbance)
        )

    def step(self, x):
        self.controller.reset()
        return self.controller.step(x).input


def test_the_same_runs_pass_the_real_controller_and_catch_it_without_its_tube(certificate):
    sound = simulate(certificate, Controller(certificate), runs=18, steps=20)
    assert sound.failure is None and list(sound.checks) == CHECKS
    broken = [sound.replay(Tubeless(certificate.design), run) for run in sound.runs]
    assert any(run.states[:, 1].max() > 2 and run.violations[0].check == "state_limits" for run in broken)
    caught = simulate(certificate, Tubeless(certificate.design).controller, runs=18, steps=20)
    assert {"state_limits", "plan", "tube", "shifted_plan"} <= set(caught.violations)


def test_the_command_gives_the_same_answer_on_two_processes(certificate, tmp_path, capsys):
    certificate.save(path := tmp_path / "certificate.json")
    answers = []
    for jobs in "12":
        assert main(["simulate", str(path), "--runs", "4", "--steps", "15", "--json", "--jobs", jobs]) == 0
        answers.append(json.loads(capsys.readouterr().out))
    assert answers[0] == answers[1] and answers[0]["steps"] == 60 and "evidence, not proof" in answers[0]["summary"]


def test_a_controller_that_has_run_can_be_sent_to_other_processes(certificate):
    controller = Controller(certificate)
    controller.step([10.0, 0.0])
    here, there = (simulate(certificate, controller, runs=2, steps=5, jobs=jobs).runs for jobs in (1, 2))
    assert all(np.array_equal(a.states, b.states) for a, b in zip(here, there, strict=True))


def dither(answer, x):
    answer.plan[0] += 0.3 * np.sign(x)
    answer.input += 0.3 * np.sign(x)


def lengthen(answer, x):
    answer.plan = np.vstack([answer.plan, [[0.0]]])


def stall(answer, x):
    answer.input, answer.plan = [0.0], x[None] / 2


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lengthen, {"descent"}),
        (lambda answer, x: setattr(answer, "explained", False), {"tube"}),
        (lambda answer, x: setattr(answer, "input", [answer.input[0] + 1e-9]), {"plan"}),
        (dither, {"descent", "convergence"}),
        (stall, {"plan", "settling"}),
    ],
)
def test_each_check_can_fail(change, expected):
    found = set(simulate(scalar_design(), Altered(change), runs=9, steps=25, starts=[1.2]).violations)
    assert expected <= found and (change is not lengthen or found == expected)


def test_a_plant_outside_the_model_leaves_the_tube():
    assert simulate(scalar_design(), Planner(), runs=3, plant=[[1.09, 0.96]]).failure is None
    assert "tube" in simulate(scalar_design(), Planner(), runs=3, plant=[[1.11, 0.95]]).violations


@pytest.mark.parametrize(("tube", "expected"), [("zonotope", True), ("interval", False)])
def test_the_two_tubes_differ_as_worked_by_hand(tube, expected):
    # With Φ = 0 and |w| <= 1 the error at step 1 is the unit box: it moves x1 + x2 by 2, under either tube.
    # With Φ = [[0, 1], [0, -1]] it adds nothing to x1 + x2 at step 2, but |h| |Φ| takes it to add 2.
    empty, row = np.zeros((0, 2)), np.ones((1, 2))
    design = dataclasses.replace(
        scalar_design(),
        center=np.array([[0, 1, 0], [0, -1, 0.0]]),
        radius=np.zeros((2, 3)),
        gain=np.zeros((1, 2)),
        disturbance=np.ones(2),
        measurement_noise=np.zeros(2),
        operating_state=np.zeros(2),
        state_limits_H=empty,
        state_limits_b=np.zeros(0),
        terminal_H=row,
        terminal_b=np.array([2.0]),
        tube=tube,
    )
    assert Tube(design).feasible(np.zeros((2, 2)), np.zeros((2, 2, 1)), np.array([1, 2])).tolist() == [True, expected]
    assert not Tube(design).bounded


def test_limits_have_no_tolerance():
    def broken(value):
        return simulate(scalar_design(), lambda x: value, runs=1, steps=1).failure

    assert broken(2.0) is None
    assert broken(np.nextafter(2, 3)).violations[0].message == "valve = 2.0000000000000004 is past the limit 2.0"
    assert within(np.ones((1, 2)), np.ones(1), np.array([[1, 1e-30], [1, 0.0]])).tolist() == [[False], [True]]
    assert simulate(scalar_design(), lambda x: 0.0, runs=1).violations == {"state_limits": 1}


@pytest.mark.parametrize(
    "policy",
    [lambda x: 1 / 0, lambda x: np.nan, lambda x: [0, 0], lambda x: None, lambda x: SimpleNamespace(input=0, plan=[1])],
)
def test_a_failing_policy_is_a_finding(policy):
    simulation = simulate(scalar_design(), policy, runs=2)
    assert simulation.violations == {"policy": 2} and simulation.steps == 0
    assert simulation.replay(gain).violations == ()


def test_a_diverging_run_ends():
    simulation = simulate(scalar_design(), gain, runs=1, plant=[[1e100, 1.0]])
    assert "state_limits" in simulation.violations and simulation.steps < 5


def test_a_policy_that_cannot_be_copied_is_reset_instead():
    policy = Planner()
    policy.lock = threading.Lock()
    assert simulate(scalar_design(), policy, runs=4).failure is None


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"runs": 0}, "runs"),
        ({"steps": 1.5}, "steps"),
        ({"seed": -1}, "seed"),
        ({"jobs": 0}, "jobs"),
        ({"plant": [[1.0]]}, r"\[A B\]"),
        ({"starts": [[0.0, 0.0]]}, "starts"),
        ({"starts": np.zeros((0, 1))}, "empty"),
        ({"scheduler": ""}, "address"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(ValueError, match=words):
        simulate(scalar_design(), gain, **options)


def test_bad_arguments():
    with pytest.raises(TypeError, match="Design"):
        simulate("certificate.json", gain)
    with pytest.raises(TypeError, match="step"):
        simulate(scalar_design(), 3)
    with pytest.raises(ValueError, match="give starts"):
        simulate(scalar_design(), SimpleNamespace(step=gain, feasible=lambda x: False))
    with pytest.raises(ValueError, match="no run failed"):
        simulate(scalar_design(), gain, runs=1).replay(gain)


class Drifting:
    """It has no reset, so sharing it between runs would show."""

    calls = 0

    def __call__(self, x):
        self.calls += 1
        return -0.5 * x + 1e-3 * self.calls


def histories(**options):
    seen = []
    simulation = simulate(
        scalar_design(), Drifting(), runs=7, steps=5, progress=lambda *done: seen.append(done), **options
    )
    assert seen == [(done, 7) for done in range(8)]
    return [run.states.tolist() for run in simulation.runs]


def test_results_depend_on_the_seed_and_not_on_the_processes():
    assert histories() == histories(jobs=2) != histories(seed=1)


def test_a_dask_cluster_gives_the_same_results(monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(
        n_workers=2, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **options
    ) as cluster:
        address = cluster.scheduler_address
        with monkeypatch.context() as patch, pytest.raises(ImportError, match=r"only_here.*every worker"):
            module = ModuleType("only_here")
            exec("def double(x): return 2 * x", module.__dict__)
            patch.setitem(sys.modules, "only_here", module)
            parallel_map(module.double, [1, 2], scheduler=address)
        assert histories(scheduler=address) == histories()
        names = parallel_map(lambda _: distributed.get_worker().address, range(4), scheduler=address)
        assert set(names) <= set(cluster.scheduler.workers)
        with pytest.raises(ZeroDivisionError):
            parallel_map(lambda task: 1 / task, [1, 0], scheduler=address)
    monkeypatch.setattr(_parallel, "CONNECTION_SECONDS", 0.5)
    empty = distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **options)
    with empty, pytest.raises(ConnectionError, match="no worker"):
        parallel_map(abs, [1], scheduler=empty.scheduler_address)


def test_a_scheduler_that_cannot_be_used_is_a_clear_error(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(_parallel, "CONNECTION_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(ConnectionError, match="no Dask scheduler answers"):
            parallel_map(abs, [1], scheduler=address)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(ImportError, match=r"setarith\[dask\]"):
            parallel_map(abs, [1], scheduler=address)


def test_a_cluster_of_one_thread_is_used():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    size = {"n_workers": 1, "threads_per_worker": 1, "processes": False}
    with distributed.LocalCluster(dashboard_address=None, **size, **options) as cluster:
        address = cluster.scheduler_address
        found = parallel_map(lambda task: (task, distributed.get_worker().address), range(3), scheduler=address)
        assert found == [(task, *cluster.scheduler.workers) for task in range(3)]
