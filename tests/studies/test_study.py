"""The studies: their measure against plain geometry, their files, and their independence of the workers."""

import csv
import json
from fractions import Fraction

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.spatial import ConvexHull

from setarith import Zonotope
from setarith.cli import main
from setarith.controller import SolverError, certify
from setarith.problem._readers._files import InputError
from setarith.studies import _areas, _closed_loop as loop, _plant as plant, run_study

GRID = np.array([[a, b] for a in np.linspace(-12, 12, 30) for b in np.linspace(-4, 4, 10)])
OURS = [(method, tube) for method in ("data-driven", "set-membership") for tube in ("zonotope", "interval")]
NAMES = [*OURS, ("tzpc-neighbour", "rigid"), ("tzpc-covering", "rigid")]


def read(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def is_picture(path):
    pixels = imread(path)
    return pixels.shape[1] > 800 and pixels.std() > 0.05


@pytest.fixture(scope="module")
def domains(tmp_path_factory):
    out, calls = tmp_path_factory.mktemp("domains") / "new" / "folder", []
    return out, run_study("domains", out, datasets=2, progress=lambda *done: calls.append(done)), calls


@pytest.fixture(scope="module")
def controllers():
    return plant.controllers(0, 1.0, 3)


def test_both_tubes_share_a_gain(controllers):
    designs = [controllers[name].design for name in OURS]
    assert [design.tube for design in designs] == [tube for _, tube in OURS]
    assert np.array_equal(designs[0].gain, designs[1].gain) and np.array_equal(designs[2].gain, designs[3].gain)
    assert (designs[2].radius < designs[0].radius).all()


def test_a_log_obeys_the_plant_and_depends_on_its_seed_scale_and_number():
    (log,) = plant.problem(0, 2.0, 0, "data-driven").logs
    (x1, x2), (u,) = log.states.T, log.inputs.T
    pushes = abs(np.array([np.diff(x1) - x2[:-1], np.diff(x2) - u])).max(axis=1)
    assert len(u) == 50 and not log.states[0].any() and 1.8 < abs(u).max() <= 2
    assert (pushes <= [0.2, 0.1]).all() and (pushes > [0.18, 0.09]).all()
    keys = [(0, 2.0, 0), (1, 2.0, 0), (0, 1.0, 0), (0, 2.0, 1)]
    same = [np.array_equal(plant.problem(*key, "set-membership").logs[0].inputs, log.inputs) for key in keys]
    assert same == [True, False, False, False]
    assert np.array_equal(4 * plant.problem(0, 2.0, 0, "data-driven", excitation=0.5).logs[0].inputs, log.inputs)


def test_a_weaker_excitation_widens_the_model(controllers):
    weak = plant.controllers(0, 1.0, 3, excitation=0.5)[OURS[0]]
    assert (weak.design.radius[:, 2] > 3 * controllers[OURS[0]].design.radius[:, 2]).all()


@pytest.mark.parametrize("seed", range(4))
def test_the_area_is_that_of_the_hull_of_all_feasible_points(seed):
    points = GRID[np.random.default_rng(seed).random(300) < 0.04 * (1 + seed)]  # scattered, so far from convex
    found = plant.domain(lambda x: bool((abs(points - x).max(axis=1) < 1e-9).any()))
    assert found.area == pytest.approx(ConvexHull(points).volume)


def test_empty_flat_and_undecided_domains():
    def failing(x):
        if x[1] > 0:
            raise SolverError("no answer")
        return True

    assert plant.domain(lambda x: False).area == 0 == plant.domain(lambda x: x[1] == 4).area
    found = plant.domain(failing)
    assert (found.area, found.undecided) == (pytest.approx(24 * 32 / 9), 150)


def can_brake(x, scale):
    """Exact: full braking against the worst disturbance keeps the position within its limit, on either side."""
    for sign in (1, -1):
        position, velocity = sign * Fraction(x[0]), sign * Fraction(x[1])
        for _ in range(5):
            position, velocity = position + velocity + Fraction(scale, 10), velocity - 2 + Fraction(scale, 20)
            if position > 12:
                return False
    return True


@pytest.mark.parametrize(("scale", "area"), [(1, 167.0), (2, 166.3), (3, 165.5), (4, 160.4)])
def test_the_limit_is_the_set_from_which_the_plant_can_brake(scale, area):
    found = plant.limit(scale).area
    assert found == pytest.approx(ConvexHull([x for x in GRID if can_brake(x, scale)]).volume)
    assert round(found, 1) == area


def test_domains_writes_its_table_and_figure(domains):
    out, text, calls = domains
    rows, summary = read(out / "results.csv"), read(out / "summary.csv")
    assert list(rows[0]) == ["method", "tube", "scale", "dataset", "area"]
    assert [tuple(row.values())[:4] for row in rows] == [(*name, "1.0", k) for name in NAMES for k in "01"]
    areas = np.array([float(row["area"]) for row in rows]).reshape(-1, 2)
    assert areas[:2].min() >= 160 and areas[2:4].min() >= 166 and areas.max() <= 167
    for row, pair in zip(summary[:-1], areas, strict=True):
        figures = [float(row[key]) for key in ("mean", "deviation", "least", "greatest", "empty")]
        assert figures == pytest.approx([pair.mean(), np.ptp(pair) / 2**0.5, min(pair), max(pair), sum(pair == 0)])
    assert summary[-1]["method"] == "limit" and "167.0" in text and "reconstruction" in text
    assert calls == [(0, 2), (1, 2), (2, 2)] and is_picture(out / "domains.png")


@pytest.mark.slow
def test_results_do_not_depend_on_the_number_of_processes(domains, tmp_path, capsys):
    assert main(["study", "domains", "--datasets", "2", "--jobs", "2", "--out", str(tmp_path), "--json"]) == 0
    assert "set-membership" in json.loads(capsys.readouterr().out)["summary"]
    for name in ("results.csv", "summary.csv", "domains.png"):
        assert (tmp_path / name).read_bytes() == (domains[0] / name).read_bytes()


@pytest.mark.slow
def test_results_are_the_same_on_a_dask_cluster(domains, controllers, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(plant, "controllers", lambda *_: controllers)  # the workers keep the real one
    options = {"host": "127.0.0.1", "protocol": "tcp", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None, **options) as cluster:
        run_study("domains", tmp_path, datasets=1, scheduler=cluster.scheduler_address)
        run_study("closed-loop", tmp_path / "there", datasets=3, scheduler=cluster.scheduler_address)
    run_study("closed-loop", tmp_path / "here", datasets=3)
    assert read(tmp_path / "results.csv") == read(domains[0] / "results.csv")[::2]
    assert (tmp_path / "there/results.csv").read_bytes() == (tmp_path / "here/results.csv").read_bytes()


def test_noise_files_each_area_under_its_scale_and_log(tmp_path, monkeypatch):
    def measure(task):
        _, scale, dataset, excitation = task
        assert excitation == 0.5
        return {plant.Name(*name): plant.Domain(GRID, 10 * scale + dataset + 20 * k) for k, name in enumerate(NAMES)}

    monkeypatch.setattr(_areas, "measure", measure)
    run_study("noise", tmp_path, datasets=3, excitation=0.5)
    rows = read(tmp_path / "results.csv")
    scales = [0.2, 0.4, 0.6, 0.8, 1.0, 1.2, 1.4, 1.6, 1.8, 2.0, 2.5, 3.0, 3.5, 4.0]
    assert len(rows) == 14 * 6 * 3 and sorted({float(row["scale"]) for row in rows}) == scales
    for method, tube, scale, dataset, area in map(dict.values, rows):
        assert float(area) == 10 * float(scale) + int(dataset) + 20 * NAMES.index((method, tube))
    assert is_picture(tmp_path / "noise.png")


@pytest.mark.parametrize(("method", "scale", "least"), [("data-driven", 2.0, 155), ("set-membership", 4.0, 157)])
def test_the_zonotope_tube_keeps_a_large_domain_under_large_disturbances(method, scale, least):
    controller = certify(plant.problem(0, scale, 0, method), diagnose=False).controller()
    assert least <= plant.domain(controller.feasible).area <= plant.limit(scale).area


def test_closed_loops_follow_the_plant_within_the_limits(controllers, tmp_path, monkeypatch):
    without = controllers | {plant.BASELINE: None}
    monkeypatch.setattr(plant, "controllers", lambda *log: controllers if log[2] == 2 else without)
    assert "from log 2" in run_study("closed-loop", tmp_path, datasets=20)
    rows, summary = read(tmp_path / "results.csv"), read(tmp_path / "summary.csv")
    paths = np.array([[float(row[key] or 0) for key in ("x1", "x2", "u")] for row in rows]).reshape(5, 20, 31, 3)
    x1, x2, u = np.moveaxis(paths, -1, 0)
    pushes = np.stack([np.diff(x1) - x2[..., :-1], np.diff(x2) - u[..., :-1]], axis=-1)
    assert (abs(paths) <= [12, 4, 2]).all() and abs(paths[:, :, -1]).max() < 1
    assert abs(pushes).max(axis=(0, 1, 2)) == pytest.approx([0.1, 0.05], rel=0.02)
    assert abs(pushes - pushes[0]).max() < 1e-12 and abs(pushes[0, 0] - pushes[0, 1]).max() > 0.05
    assert [(row["method"], row["tube"]) for row in summary] == NAMES[:5]
    assert [row["end in X_inf"] for row in summary] == ["20"] * 4 + [""]
    assert all(row["lost the plan"] == row["broke a limit"] == "0" and float(row["step ms"]) > 0 for row in summary)
    assert is_picture(tmp_path / "closed-loop.png")


def test_failed_runs_are_counted(controllers, monkeypatch):
    monkeypatch.setattr(plant, "DISTURBANCE", np.array([8.0, 4.0]))
    counts = loop.summary(plant.BASELINE, loop.runs(0, 3, controllers[plant.BASELINE]))
    assert counts.lost_the_plan == 3 and counts.broke_a_limit > 0
    paths = np.zeros((3, 2, 3))
    paths[1, -1, 0], paths[2, 0, 2] = 1.5, -2.1
    counts = loop.summary(plant.BASELINE, loop.Runs(paths, np.ones((3, 1)), None, Zonotope([0, 0], np.eye(2))))
    assert (counts.lost_the_plan, counts.broke_a_limit, counts.end_in_X_inf) == (0, 1, 2)


def test_bad_calls_are_refused_before_any_work(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="must be a folder"):
        run_study("domains", tmp_path / "file")
    with pytest.raises(InputError, match="no study 'areas': choose from domains, noise, closed-loop"):
        run_study("areas", tmp_path)
    with pytest.raises(InputError, match="at least 1"):
        run_study("noise", tmp_path, datasets=0)
    for excitation in (0, -1, float("nan"), float("inf")):
        with pytest.raises(InputError, match="--excitation must be"):
            run_study("noise", tmp_path, excitation=excitation)
