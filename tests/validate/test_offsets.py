from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kinorb.geodesy.arrays import dot, rms, unit
from kinorb.geodesy.time import HOUR_NS, SECOND_NS
from kinorb.settings import Laser
from kinorb.validate.laser import mark_outliers
from kinorb.validate.laser_points import LaserResiduals
from kinorb.validate.offsets import orbit_offsets, significant_offsets


def tracked(seed, passes, stations=10, offset_m=(0, 0, 0), orbit_m=0.025, bias_m=0.015):
    """Passes of a low orbiter whose error wanders, most of them at a few biased stations."""
    random, shape = np.random.default_rng(seed), (passes, 25)
    share = 1 / np.arange(1, stations + 1)
    station = np.repeat(random.choice(stations, passes, p=share / share.sum()), 25)
    along, cross = np.linspace(-1.8, 1.8, 25), random.uniform(-1.8, 1.8, (passes, 1))
    sight = unit(np.stack(np.broadcast_arrays(1.0, along, cross), axis=-1)).reshape(-1, 3)
    walk = random.normal(size=(*shape, 3)).cumsum(axis=1) / 7
    error_m = orbit_m * (0.8 * random.normal(size=(passes, 1, 3)) + walk).reshape(-1, 3)
    error_m[:, 0] -= random.normal(0, 0.005, stations)[station]  # of the stations' heights
    residual_m = bias_m * random.standard_t(4, stations)[station] - dot(sight, error_m + offset_m)
    columns = {
        name: np.zeros(len(station), column.dtype)
        for name, column in LaserResiduals.empty().columns().items()
    }
    time_ns = np.arange(passes)[:, None] * HOUR_NS + np.arange(25) * 10 * SECOND_NS
    return LaserResiduals(
        **columns
        | {"time_ns": time_ns.ravel(), "station": station.astype(str), "sight": sight}
        | {"residual_m": residual_m + random.normal(0, 0.003, len(station))}
    )


def estimate(residuals):
    return orbit_offsets(mark_outliers(residuals, Laser()), Laser())


@pytest.mark.parametrize("passes", [7, 20, 150])
@pytest.mark.parametrize(("orbit_m", "bias_m"), [(0.025, 0.015), (0.15, 0.01), (0.005, 0.03)])
def test_the_sigmas_cover_the_errors_and_raise_no_alarm(passes, orbit_m, bias_m):
    found = [estimate(tracked(seed, passes, orbit_m=orbit_m, bias_m=bias_m)) for seed in range(25)]
    ratios = np.array([one.offset_m / one.sigma_m for one in found])
    assert 0.25 < rms(ratios[np.isfinite(ratios)]) < 1.15
    assert not any(significant_offsets(one.figures()) for one in found)


@pytest.mark.parametrize("size_m", [0.05, -0.11])
@pytest.mark.parametrize(("axis", "name"), list(enumerate(["radial", "along", "cross"])))
def test_an_offset_is_found_and_costs_no_point(axis, name, size_m):
    offset_m = size_m * np.eye(3)[axis]
    plain, moved = (mark_outliers(tracked(1, 150, offset_m=one), Laser()) for one in (0, offset_m))
    assert moved.reason.tolist() == plain.reason.tolist()
    found = orbit_offsets(moved, Laser())
    assert_allclose(found.offset_m - orbit_offsets(plain, Laser()).offset_m, offset_m, atol=1e-4)
    assert significant_offsets(found.figures()) == [name]


def test_the_offset_of_a_precise_orbit_makes_no_outliers_of_the_passes_that_show_it():
    """Most passes are on one side, so that the others lie far from the median."""
    residuals = tracked(2, 60, offset_m=(0, 0, 0.11), orbit_m=0.003, bias_m=0.002)
    side = residuals.sight[:, 2]
    residuals = mark_outliers(residuals.take((side > 0.45) | (np.arange(len(side)) < 250)), Laser())
    assert set(residuals.reason) == {""}


def test_too_few_passes_or_stations_give_no_offset():
    for residuals in (LaserResiduals.empty(), tracked(0, 5), tracked(0, 50, stations=2)):
        found = estimate(replace(residuals, residual_m=residuals.residual_m + 0.3))
        assert np.isnan([found.offset_m, found.sigma_m]).all()
        assert significant_offsets(found.figures()) == []
    assert significant_offsets(dict.fromkeys(found.figures())) == []


def test_the_bias_of_the_busiest_station_is_no_offset():
    residuals = tracked(3, 150, bias_m=0.003)
    biased = replace(residuals, residual_m=residuals.residual_m + 0.08 * (residuals.station == "0"))
    assert np.abs(estimate(biased).offset_m).max() < 0.012


def test_more_points_of_the_same_passes_add_little():
    residuals = tracked(4, 30)
    dense = LaserResiduals.join([residuals] * 10)
    assert (estimate(dense).sigma_m > 0.9 * estimate(residuals).sigma_m).all()
