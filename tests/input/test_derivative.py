import numpy as np
import pandas as pd
import pytest

import fmodels as fm

TIME = np.linspace(0, 6, 60)
either_way = pytest.mark.parametrize("smooth", [True, False])


def waves(time=TIME, noise=0.0):
    rng = np.random.default_rng(0)
    phase = time + rng.uniform(0, 6, (20, 1))
    return fm.Curves.from_arrays(np.sin(phase) + noise * rng.normal(size=phase.shape), time), phase


def error(curves, expected):
    return np.sqrt(np.mean((curves.values[..., 0] - expected) ** 2))


@either_way
@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("period", [None, 2 * np.pi])
def test_exact_curves_give_their_derivatives(order, smooth, period):
    curves, phase = waves()
    found = curves.derivative(order, smooth=smooth, period=period)
    assert error(found, np.sin(phase + order * np.pi / 2)) < 0.01


@pytest.mark.parametrize("own_grids", [False, True])
def test_noise_is_smoothed_away(own_grids):
    time = np.sort(np.random.default_rng(1).uniform(0, 6, (20, 60))) if own_grids else TIME
    curves, phase = waves(time, noise=0.05)
    assert error(curves.derivative(), np.cos(phase)) < 0.08
    assert error(curves.derivative(smooth=False), np.cos(phase)) > 0.3


@either_way
def test_all_but_the_values_is_kept(smooth):
    time = np.sort(np.random.default_rng(1).uniform(0, 6, (3, 40)))
    values = np.stack([np.sin(time), 3 * time, np.zeros_like(time)], axis=2)
    values[0, 10:13, 0] = values[1, :, 1] = values[2, 30:] = time[2, 30:] = np.nan
    curves = fm.Curves(list("xyz"), time, values, tuple("abc"), pd.DataFrame({"age": [1, 2, 3]}))
    found = curves.derivative(smooth=smooth)
    expected = np.stack([np.cos(time), 3 + 0 * time, 0 * time], axis=2) + 0 * values
    np.testing.assert_allclose(found.values, expected, atol=0.02)
    assert found.with_values(values).equals(curves)


@either_way
@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("spare", [0, 1, 2])
def test_short_curves_give_polynomials_even_in_a_wide_domain(order, spare, smooth):
    time = np.array([0, 0.3, 1, 1.2, 2, 2.5])[: order + 1 + spare]
    curves = fm.Curves.from_arrays([time**order] * 2, [time, time + 1000])
    found = curves.derivative(order, smooth=smooth)
    np.testing.assert_allclose(found.values, [1, 2, 6][order - 1], rtol=1e-5)


def test_dates_count_in_days():
    dates = pd.to_datetime(["2020-01-01", "2020-01-05"])
    curves = fm.Curves.from_frame(pd.DataFrame({"curve": "a", "time": dates, "value": [1, 3]}))
    np.testing.assert_allclose(curves.derivative().values, 0.5)


@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_units_only_scale_the_result(unit):
    curves, _ = waves(noise=0.05)
    moved = fm.Curves.from_arrays(unit * (curves.values + 1000), 1000 * TIME + 2000)
    found = moved.derivative().values * 1000 / unit
    np.testing.assert_allclose(found, curves.derivative().values, atol=1e-6)


@either_way
def test_a_period_joins_the_ends(smooth):
    curves, phase = waves(np.linspace(0, 2 * np.pi, 40), noise=0.01)
    found = curves.derivative(smooth=smooth, period=2 * np.pi)
    np.testing.assert_allclose(found.values[:, 0], found.values[:, -1], atol=1e-9)
    assert error(found, np.cos(phase)) < 0.1


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"order": 2}, "'short' has too few points"),
        ({"period": 1}, "'long' has too few points.*of the period"),
        *(({"order": order}, "order must") for order in (0, 4, 1.5, True, "1")),
        *(({"period": period}, "period must") for period in (0, -1, np.nan, np.inf, "year")),
    ],
)
def test_bad_requests_are_named(given, message):
    curves = fm.Curves.from_arrays([[1, 2, 4], [1, 2, np.nan]], ids=["long", "short"])
    with pytest.raises(fm.InputError, match=message):
        curves.derivative(**given)
