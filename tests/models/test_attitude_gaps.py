"""A simulated satellite turns away and back, and its star camera drops out."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kinorb.formats.records import Quaternions
from kinorb.geodesy.arrays import length, out_of_frame, rms
from kinorb.geodesy.frames import axes_quaternion, earth_axes
from kinorb.geodesy.motion import corotation_m_s
from kinorb.geodesy.time import SECOND_NS
from kinorb.models.attitude import nominal_axes, orientation
from kinorb.models.attitude_gaps import lever_covariance_m2
from kinorb.pipeline import roles
from kinorb.pipeline.loading import load
from tests.support.scene import ORBIT, SPAN, TWIN

TIME_NS = np.arange(*SPAN, 5 * SECOND_NS)
SECONDS, STATE = (TIME_NS - SPAN[0]) / SECOND_NS, (TIME_NS, *ORBIT.state(TIME_NS))
AWAY_AND_BACK = np.interp(SECONDS, [1000, 1600, 5000, 5600], [0, 1, 1, 0])
BOOM_M = np.array([-1.5, 0.0, -0.4])


def errors_m(angles_deg, lost, rows=slice(None)):
    """Return the position error of a boom's end, and its sigma, where the attitude is `lost`."""
    turns = Rotation.from_euler("ZYX", angles_deg, degrees=True).inv().as_matrix()
    axes = turns @ nominal_axes(TWIN, *STATE)
    attitude = Quaternions(time_ns=TIME_NS, quaternion=axes_quaternion(axes @ earth_axes(TIME_NS)))
    found = orientation(TWIN, attitude.take(~lost), *(column[rows] for column in STATE))
    assert found.measured.tolist() == (~lost[rows]).tolist()
    covariance_m2 = lever_covariance_m2(found.axes, found.sigma_rad, BOOM_M)
    assert not covariance_m2[found.measured].any()
    error_m = length(out_of_frame(found.axes - axes[rows], BOOM_M))
    return error_m[lost[rows]], np.einsum("eii->e", covariance_m2)[lost[rows]] ** 0.5


def between(start_s, end_s):
    """Flag the simulated epochs between two times, given in seconds from the start."""
    return (start_s < SECONDS) & (end_s > SECONDS)


@pytest.mark.parametrize("turn_deg", [(180, 0, 0), (-90, 10, 0), (0, 0, 30), (0, -40, 0)])
@pytest.mark.parametrize("gap_s", [(1200, 1300), (3000, 3200), (5100, 5300), (200, 600)])
def test_a_steady_attitude_or_turn_is_carried_across_a_gap(turn_deg, gap_s):
    error_m, sigma_m = errors_m(np.outer(AWAY_AND_BACK, turn_deg), between(*gap_s))
    assert error_m.max() < 0.01
    assert sigma_m.max() < 0.03


@pytest.mark.parametrize("turn_deg", [(180, 0, 0), (0, -40, 20)])
@pytest.mark.parametrize(
    "gap_s", [(900, 1200), (1500, 1900), (700, 2500), (1200, 5300), (1300, 9999), (-1, 5300)]
)
def test_what_a_gap_hides_of_a_turn_is_within_the_sigma(turn_deg, gap_s):
    error_m, sigma_m = errors_m(np.outer(AWAY_AND_BACK, turn_deg), between(*gap_s))
    assert error_m.max() > 0.02
    assert (error_m < 3.5 * sigma_m + 0.02).mean() > 0.95


def test_a_spin_goes_the_long_way_round_if_its_rates_say_so():
    error_m, _ = errors_m(np.outer(SECONDS, [1.0, 0, 0]), between(2000, 2250))
    assert error_m.max() < 0.001


def test_times_may_be_few_and_in_any_order_as_those_of_laser_ranges():
    rows = np.array([640, 20, 250, 615])
    error_m, _ = errors_m(
        np.outer(AWAY_AND_BACK, (180, 0, 20)), between(1200, 1300) | between(2900, 3400), rows
    )
    assert len(error_m) == 3
    assert error_m.max() < 0.02


def test_real_attitude_is_carried_to_a_millimetre_across_five_minutes(data):
    attitude, orbit = (
        load(role, data / f"grace-2014-01-15/{name}_2014-01-15_A_02.dat.gz")
        for role, name in ((roles.ATTITUDE, "SCA1B"), (roles.REFERENCE, "GNV1B"))
    )
    state = orbit.time_ns, orbit.position_m, orbit.velocity_m_s + corotation_m_s(orbit.position_m)
    cut = replace(attitude.take(attitude.time_ns // (300 * SECOND_NS) % 3 > 0), origins=())
    whole, found = (orientation(TWIN, given, *state) for given in (attitude, cut))
    carried_m, nominal_m = (
        rms(length(out_of_frame(axes - whole.axes, np.array(TWIN.antenna_l1_m)))[~found.measured])
        for axes in (found.axes, nominal_axes(TWIN, *state))
    )
    assert carried_m < 0.001 < nominal_m
