import numpy as np
import pytest
from numpy.testing import assert_allclose

from kinorb.formats.bias_sinex import read_bias_sinex
from kinorb.formats.orbex import read_gps_attitude
from kinorb.formats.source import Source
from kinorb.geodesy.arrays import dot, group_median, rms, unit
from kinorb.geodesy.constants import SPEED_OF_LIGHT_M_S
from kinorb.geodesy.constellations import GPS
from kinorb.geodesy.frames import quaternion_axes
from kinorb.geodesy.time import DAY_NS, SECOND_NS
from kinorb.models.combinations import ionosphere_free, melbourne_wubbena
from kinorb.simulate import truth
from kinorb.simulate.products import Series, product_file
from tests.support import scene
from tests.support.files import read

REPRO = Series("IGS", "igsR3", 300, biases=True)


def biases_m(day_ns, series=REPRO):
    """Return a day's simulated biases of L1W, L2W, C1W and C2W, each for all satellites."""
    biases = read_bias_sinex(Source("bia", product_file("biases", day_ns, series)))
    assert biases.origins[0].simulated
    return [biases.bias_m[biases.signal == signal] for signal in ("L1W", "L2W", "C1W", "C2W")]


def scatter(cycles):
    """Return the RMS of the values about whole numbers plus one constant."""
    turns = np.exp(2j * np.pi * cycles)
    return rms(np.angle(turns / turns.mean()) / (2 * np.pi))


def test_the_biases_make_the_wide_lanes_whole():
    obs = scene.observations()
    obs = obs.take(obs.time_ns < scene.SPAN[0] + 900 * SECOND_NS)
    raw_m = melbourne_wubbena(GPS.carriers, obs.phase1_m, obs.phase2_m, obs.code1_m, obs.code2_m)
    cycles = group_median(obs.prn - 1, raw_m, 30) / GPS.carriers.wide_lane_m
    corrected = (
        cycles - melbourne_wubbena(GPS.carriers, *biases_m(scene.DAY)) / GPS.carriers.wide_lane_m
    )
    seen = np.isfinite(cycles)
    assert scatter(corrected[seen]) < 0.05 < 0.15 < scatter(cycles[seen])


def test_the_biases_belong_to_their_days_clocks_and_their_series():
    clocks = read("clocks", product_file("clocks", scene.DAY, REPRO))
    error_m = clocks.offset_s * SPEED_OF_LIGHT_M_S - truth.gps_clock_m(clocks.prn, clocks.time_ns)
    hardware_m = [
        truth.phase_bias_cycles(truth.PRNS, band) * SPEED_OF_LIGHT_M_S / hertz
        for band, hertz in ((1, 1575.42e6), (2, 1227.6e6))
    ]
    needed_m = group_median(clocks.prn - 1, error_m, 30) + ionosphere_free(
        GPS.carriers, *hardware_m
    )
    own, *others = (
        scatter(
            (needed_m - ionosphere_free(GPS.carriers, *biases_m(*which)[:2]))
            / GPS.carriers.narrow_lane_m
        )
        for which in ([scene.DAY], [scene.DAY + DAY_NS], [scene.DAY, Series("COD", biases=True)])
    )
    assert own < 0.001 < 0.2 < min(others)


def test_the_gps_attitude_points_z_at_the_earth_of_the_series_orbits():
    orbits = read("orbits", product_file("orbits", scene.DAY, REPRO))
    assert (orbits.step_ns[0], orbits.origins[0].frame) == (300 * SECOND_NS, "IGSR3")
    attitudes = read_gps_attitude(Source("obx", product_file("gps_attitude", scene.DAY, REPRO)))
    attitudes = type(attitudes).merge([attitudes.take(np.isin(attitudes.time_ns, orbits.time_ns))])
    z = quaternion_axes(attitudes.quaternion)[:, 2]
    assert_allclose(dot(z, unit(orbits.position_m)), -1)


@pytest.mark.parametrize("role", ["biases", "gps_attitude"])
def test_a_series_without_biases_has_no_such_files(role):
    assert product_file(role, scene.DAY, Series()) == b""
