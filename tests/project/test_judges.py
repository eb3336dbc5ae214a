"""The true plants and the replay by which the benchmarks judge certificates."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from certificate_facts import model_kind
from curved_plants import result_of
from measured_logs import error_ratios
from random_plants import CURVES, _paths, curved_case
from true_plants import KNOTS


@pytest.mark.parametrize("kind", ["valve and sensor", "gain"])
def test_a_step_of_many_rows_is_those_rows_one_by_one(kind):
    plant = curved_case(CURVES.index(kind)).plant
    at_once, by_rows = replace(plant), replace(plant)
    for push in (0.7, -0.4):
        at_once.advance(plant.input + push, 17)
        for _ in range(17):
            by_rows.advance(plant.input + push)
    np.testing.assert_allclose(at_once.x, by_rows.x, rtol=1e-10)


def test_a_plant_is_made_linear_only_beyond_its_log():
    plant = replace(curved_case(0).plant, actuator=KNOTS**3, sensor=KNOTS**3)
    linear = plant.linear_beyond(plant.output + np.array([-1, 8]), plant.input + np.array([0, 0.5]))
    np.testing.assert_allclose(np.interp([-1, 0.25, 1], KNOTS, linear.actuator), [-0.25, 0.25**3, 0.25])
    np.testing.assert_allclose(np.interp([-2, 0.5, 3], KNOTS, linear.sensor), [-4, 0.125, 11])
    assert linear.follows == pytest.approx((-1, 1.5))


def test_each_path_has_its_own_gain_lag_and_dead_time():
    gains, lags, delays = np.array([[[1, -2], [3, 4]], [[5, 6], [7, 8]], [[0, 3], [2, 1]]])
    A, B, C = _paths(gains, lags, delays)
    x = np.zeros(B.shape)
    for row in range(12):
        np.testing.assert_allclose(C @ x, gains * (1 - np.exp(-np.maximum(row - delays, 0) / lags)), atol=1e-12)
        x = A @ x + B


@pytest.mark.parametrize("name", ["gain", "pH"])
def test_the_replay_explains_a_certificates_own_log_but_not_a_spike(name):
    result = result_of(name)
    document, (stretch,) = result.certificate.to_json(), result.problem.stretches
    assert "maps" in model_kind(document)
    assert 0.3 < error_ratios(document, stretch, 0).max() <= 1
    spiked = SimpleNamespace(signals=stretch.signals.copy(), inputs=stretch.inputs, rows=stretch.rows)
    spiked.signals[-1] += 10
    ratios = error_ratios(document, spiked, stretch.rows[-12])
    assert (ratios > 1).tolist() == [False] * (11 - document["design"]["every"]) + [True]
