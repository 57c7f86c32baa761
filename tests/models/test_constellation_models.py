"""The models that differ between constellations, and those of an antenna that looks sideways."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kinorb.errors import KinorbError
from kinorb.geodesy.arrays import unit
from kinorb.geodesy.constellations import GALILEO, GLONASS, GPS
from kinorb.models.antenna import receiver_variation_m
from kinorb.models.combinations import ionosphere_free
from kinorb.models.gps_range import tangent_height_m
from kinorb.models.gps_yaw import off_nominal_yaw, yaw_behaviour
from kinorb.models.satellites import Satellite, satellite_named
from kinorb.solve.antenna_map import blank_map
from kinorb.solve.sky import fit_boresight

FROM_NOON_DEG = np.arange(-180.0, 180.0, 0.05)


@pytest.mark.parametrize(
    ("system", "first_factor", "wide_lane_m", "narrow_lane_m"),
    [(GPS, 2.546, 0.862, 0.107), (GLONASS, 2.531, 0.842, 0.105), (GALILEO, 2.261, 0.751, 0.109)],
)
def test_combinations_have_the_textbooks_values(system, first_factor, wide_lane_m, narrow_lane_m):
    carriers = system.carriers
    found = ionosphere_free(carriers, 1.0, 0.0), carriers.wide_lane_m, carriers.narrow_lane_m
    assert found == pytest.approx((first_factor, wide_lane_m, narrow_lane_m), abs=0.0005)


def off_yaw_deg(antenna_type, system, beta_deg):
    """Return the angles from noon along a circular orbit at which the yaw is not nominal."""
    angle, beta = np.radians(FROM_NOON_DEG), np.radians(beta_deg)
    radial = np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
    along = np.column_stack([-np.sin(angle), np.cos(angle), 0 * angle])
    sun_m = np.tile(1.5e11 * np.array([np.cos(beta), 0, np.sin(beta)]), (len(angle), 1))
    motion = 2.6e7 * radial, 2.6e7 * 2 * np.pi / system.revolution_s * along
    return FROM_NOON_DEG[off_nominal_yaw(*motion, sun_m, yaw_behaviour(antenna_type))]


def test_glonass_turns_as_dilssner_found():
    """Its noon turn begins early, needs a beta under 2°, and lasts up to 12 minutes."""
    noon_deg = [one for one in off_yaw_deg("GLONASS-M", GLONASS, 0.01) if abs(one) < 90]
    assert min(noon_deg) == pytest.approx(-max(noon_deg), abs=0.06)
    assert np.ptp(noon_deg) / 360 * GLONASS.revolution_s == pytest.approx(12 * 60, abs=20)
    assert np.abs(off_yaw_deg("GLONASS-M", GLONASS, 1.9)).min() < 1
    assert np.abs(off_yaw_deg("GLONASS-M", GLONASS, 2.1)).min() == pytest.approx(166, abs=0.2)
    assert len(off_yaw_deg("GLONASS-M", GLONASS, 14.0))
    assert not len(off_yaw_deg("GLONASS-M", GLONASS, 14.3))


@pytest.mark.parametrize(
    ("antenna_type", "beta_deg", "turn_deg"), [("GALILEO-1", 2.0, 15), ("GALILEO-2", 4.1, 10)]
)
def test_galileo_turns_as_its_metadata_say(antenna_type, beta_deg, turn_deg):
    off_deg = np.abs(off_yaw_deg(antenna_type, GALILEO, beta_deg - 0.1))
    assert off_deg[off_deg < 90].max() == pytest.approx(turn_deg, abs=0.06)
    assert off_deg[off_deg > 90].min() == pytest.approx(180 - turn_deg, abs=0.06)
    assert not len(off_yaw_deg(antenna_type, GALILEO, beta_deg + 0.1))


def test_the_tangent_height_in_the_equators_plane():
    elevation = np.radians([10.0, -10.0, -22.0])
    receiver_m = np.tile([6_378_137.0 + 540e3, 0, 0], (3, 1))
    ray_m = 2.5e7 * np.column_stack([np.sin(elevation), np.cos(elevation), 0 * elevation])
    assert tangent_height_m(receiver_m, receiver_m + ray_m) == pytest.approx(
        [np.inf, 434_898, 36_248], abs=1
    )


@given(st.tuples(*[st.integers(-3, 3)] * 3).filter(any))
def test_the_antennas_axes_are_a_rotation_that_looks_along_the_boresight(boresight):
    axes = Satellite("leo", 5600, antenna_boresight=boresight).antenna_axes
    assert axes @ axes.T == pytest.approx(np.eye(3))
    assert np.linalg.det(axes) == pytest.approx(1)
    assert -axes[2] == pytest.approx(unit(np.array(boresight, float)))


@pytest.mark.parametrize("boresight", [[0, 0, 0], [1, 0], "up"])
def test_a_boresight_must_be_a_direction(boresight):
    with pytest.raises(KinorbError, match="antenna_boresight"):
        satellite_named("leo", {"leo": {"period_s": 5600, "antenna_boresight": boresight}})


@pytest.mark.parametrize("boresight", [[-0.966, 0, -0.259], [0, 1, 0], [0.6, -0.6, -0.5]])
def test_the_boresight_is_found_although_the_earth_hides_part_of_its_sky(boresight):
    axis = unit(np.array(boresight, float))
    sky = unit(np.random.default_rng(1).normal(size=(4000, 3)))
    open_sky = sky[sky[:, 2] < np.sin(np.radians(22))]
    signals = open_sky[open_sky @ axis > np.cos(np.radians(75))]
    assert np.degrees(np.arccos(fit_boresight(signals, open_sky) @ axis)) < 5


def test_a_map_is_applied_only_to_the_constellations_that_it_has():
    antenna = blank_map("leo", (0, 1), (GPS, GALILEO))
    antenna.variation_m[antenna.bands_of(GPS)] = 0.003
    antenna.variation_m[antenna.bands_of(GALILEO)] = 0.007
    found_m = receiver_variation_m(antenna, np.array([5, 105, 205]), np.zeros(3), np.full(3, 40.0))
    assert found_m == pytest.approx([0.003, 0, 0.007])
