"""What `init` makes of columns that are no part of the plant, of loads, and of rows that are not used."""

import numpy as np
import pytest
import scipy.signal

from setarith.controller import certify
from setarith.problem import Problem
from setarith.problem._init import _influence, init, remarks


def guessed(folder, columns):
    table, header = np.column_stack(list(columns.values())), ",".join(columns)
    np.savetxt(folder / "log.csv", table, "%.6g", ",", header=header, comments="")
    (path,) = init(folder / "log.csv", folder)
    return Problem.load(path), [remark for remark in remarks(path) if remark.startswith("Unsure")]


def lag(values, pole):
    return scipy.signal.lfilter([0, 1 - pole], [1, -pole], values)


def steps(rng, rows, hold=15):
    return np.repeat(rng.uniform(0, 1, rows // hold + 1), hold)[:rows]


def unrelated(rng, rows, count):
    """Noise, drifts, steps on the input's own grid, and noisy sines."""
    for k in range(count):
        noise, sine = rng.normal(size=rows), np.sin(np.arange(rows) / rng.uniform(3, 100) + rng.uniform(0, 7))
        yield [noise, noise.cumsum(), lag(noise, 0.95), steps(rng, rows), sine + 0.05 * noise][k % 5]


@pytest.mark.parametrize("prefixes", [("c",), ("temperature ", "pump ")], ids=["anonymous", "named"])
@pytest.mark.parametrize("count", [10, 30, 70, pytest.param(1000, marks=pytest.mark.slow)])
def test_the_plant_is_found_among_unrelated_columns_with_little_work(count, prefixes, tmp_path, monkeypatch):
    rng, rows = np.random.default_rng(count), 3000
    u, v = steps(rng, rows), steps(rng, rows, 40)
    y = lag(u + 0.3 * v, 0.9)
    plant = [u, v, y + rng.normal(0, 0.005, rows), lag(y, 0.8) + rng.normal(0, 0.005, rows)]
    others = [*unrelated(rng, rows, count)]
    columns = {f"{prefixes[k % len(prefixes)]}{k}": values for k, values in enumerate(others)}
    widths, real = [], _influence.Influence.__init__
    monkeypatch.setattr(
        _influence.Influence, "__init__", lambda self, x, **more: widths.append(x.shape[1]) or real(self, x, **more)
    )
    problem, doubts = guessed(tmp_path, columns | dict(zip("abde", plant, strict=True)))
    assert (problem.state_names, problem.input_names, doubts) == (("d", "e"), ("a", "b"), [])
    assert len(widths) < 300 and max(widths) <= 5


def test_columns_with_no_link_at_all_raise_a_doubt(tmp_path):
    noise = np.random.default_rng(0).normal(size=(80, 1000))
    _, doubts = guessed(tmp_path, {f"c{k}": values for k, values in enumerate(noise)})
    assert any("which of its 80 signals belong together" in doubt for doubt in doubts)


@pytest.mark.parametrize("last", [0.0, 1000.0])
@pytest.mark.parametrize("noise", [0.0, 0.3], ids=["states", "outputs"])
def test_an_input_that_never_acts_is_no_limit(last, noise, tmp_path):
    rng = np.random.default_rng(0)
    valve = 40 + 20 * steps(rng, 600)
    level = 50 + lag(valve - 50 + rng.uniform(-0.1, 0.1, 600), 0.9) + rng.normal(0, noise, 600)
    valve[-1] = last
    problem, _ = guessed(tmp_path, {"time": np.arange(600), "level": level, "valve": valve})
    assert (problem.state_names, problem.input_names) == (("level",), ("valve",))
    assert [*problem.input_min, *problem.input_max] == pytest.approx([valve[:-1].min(), valve[:-1].max()], abs=0.1)


def room(seed, noise):
    """Four weeks in quarters of an hour. The price acts on nothing, but follows the day as the weather does."""
    rng, hours = np.random.default_rng(seed), np.arange(2688) / 4
    day = np.sin(2 * np.pi * (hours - 9) / 24)
    sun = np.maximum(day, 0) * (0.4 + 0.6 * np.repeat(rng.uniform(0, 1, 28), 96))
    outdoor = 3 + 3 * day + lag(rng.normal(0, 25, len(hours)), 0.99)
    price = np.select([hours % 24 < 6, abs(hours % 24 - 18) < 2], [0.12, 0.45], 0.25)
    power = 3 * steps(rng, len(hours), 6)
    push = 8 * (power - 1.5) + (outdoor - 3) + 4 * sun + rng.uniform(-0.2, 0.2, len(hours))
    return [hours, 20 + lag(push, 0.95) + rng.normal(0, noise, len(hours)), power, outdoor, sun, price]


@pytest.mark.parametrize("noise", [0.0, 0.03], ids=["states", "outputs"])
def test_the_weather_is_measured_and_a_price_is_not_used(noise, tmp_path):
    names = "time", "room temperature", "heater", "outdoor_temp", "SolarIrradiance", "price"
    columns = dict(zip(names, room(0, noise), strict=True))
    problem, _ = guessed(tmp_path, columns)
    assert problem.state_names + problem.input_names == names[1:3] and problem.measured_names == names[3:5]
    assert problem.has_outputs == bool(noise)
    weather = np.array([columns[name] for name in names[3:5]])
    assert (problem.measured_min <= weather.min(axis=1)).all() and (weather.max(axis=1) <= problem.measured_max).all()
    assert noise or certify(problem, diagnose=False).verdict == "proved"


@pytest.mark.parametrize("noise", [0.0, 0.03], ids=["states", "outputs"])
@pytest.mark.parametrize("seed", range(3))
def test_without_names_no_load_is_taken_for_an_output_or_input_without_a_doubt(seed, noise, tmp_path):
    problem, doubts = guessed(tmp_path, dict(zip("tabcde", room(seed, noise), strict=True)))
    assert "a" in problem.state_names and "b" in problem.input_names
    steered = problem.state_names + problem.input_names
    for name in set(steered) & set("cd"):
        assert any(f"({name})" in doubt for doubt in doubts), name
    assert "e" not in steered or doubts


def test_the_values_overrule_the_name_of_a_load(tmp_path):
    rng = np.random.default_rng(0)
    fan = steps(rng, 600)
    wind = lag(fan + rng.normal(0, 0.01, 600), 0.8)
    problem, _ = guessed(tmp_path, {"fan": fan, "wind speed": wind, "lift": lag(wind + rng.normal(0, 0.01, 600), 0.6)})
    assert problem.state_names == ("wind speed", "lift") and not problem.measured_names


def test_the_reference_room(reference, tmp_path):
    problem = Problem.load(init(reference / "problems" / "process" / "logs" / "zone.csv", tmp_path)[0])
    assert (problem.state_names, problem.input_names, problem.measured_names) == (
        ("room",),
        ("power",),
        ("outdoor", "sun"),
    )
