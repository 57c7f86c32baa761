import numpy as np
import pyrtklib as rtk
import pytest
from numpy.testing import assert_allclose

from kinorb.geodesy.arrays import length
from kinorb.geodesy.constants import SPEED_OF_LIGHT_M_S
from kinorb.geodesy.constellations import GPS
from kinorb.geodesy.motion import corotation_m_s
from kinorb.geodesy.time import SECOND_NS, parse_time
from kinorb.models import gps_range
from kinorb.models.combinations import ionosphere_free, melbourne_wubbena
from kinorb.models.gps_yaw import off_nominal_yaw, yaw_behaviour
from kinorb.models.transmitters import Products, interpolate_transmitters
from kinorb.pipeline import roles
from kinorb.pipeline.loading import load, open_sources


def vector(values):
    """Return the values as an array that RTKLIB takes."""
    array = rtk.Arr1Ddouble(len(values))
    for i, value in enumerate(values):
        array[i] = value
    return array


def test_the_combinations_have_their_textbook_coefficients():
    assert_allclose(
        [ionosphere_free(GPS.carriers, 1, 0), ionosphere_free(GPS.carriers, 0, 1)],
        [2.545728, -1.545728],
        atol=1e-6,
    )
    assert melbourne_wubbena(GPS.carriers, 0.190293673, 0, 0, 0) == pytest.approx(
        0.861918, abs=1e-6
    )


def test_transmitters_agree_with_rtklib_on_real_products(real, tmp_path):
    """Compare interpolation, the antenna's offset under nominal yaw, and the relativistic clock."""
    case, nav, table = real["grace-a"][0], rtk.nav_t(), rtk.pcvs_t()
    for role, name in (("orbits", "a.sp3"), ("clocks", "a.clk"), ("antex", "a.atx")):
        (tmp_path / name).write_bytes(open_sources(case[role])[0].data)
    rtk.readsp3(str(tmp_path / "a.sp3"), nav, 0)
    rtk.readrnxc(str(tmp_path / "a.clk"), nav)
    rtk.readpcv(str(tmp_path / "a.atx"), table)
    time_ns, prn = parse_time("2007-03-21T09:07:10"), np.array([1, 2, 13, 17, 31])
    products = Products(
        *(load(roles.ROLES[role], case[role]) for role in ("orbits", "clocks", "antex"))
    )
    ours = interpolate_transmitters(products, np.array([time_ns]), np.zeros(5, int), prn, 10)
    at = rtk.gtime_t()
    at.time, at.sec = time_ns // SECOND_NS, 0
    for i, number in enumerate(prn):
        entries = [table.pcv[k] for k in range(table.n) if table.pcv[k].sat == number]
        nav.pcvs[number - 1] = [entry for entry in entries if entry.ts.time <= at.time][-1]
        state, clock = vector([0] * 6), vector([0] * 2)
        assert rtk.peph2pos(at, number, nav, 1, state, clock, vector([0]))
        assert_allclose(ours.position_m[i], [state[k] for k in range(3)], atol=0.002, rtol=0)
        assert ours.clock_m[i] == pytest.approx(clock[0] * SPEED_OF_LIGHT_M_S, abs=0.001)


def test_earth_rotation_agrees_with_rtklibs_sagnac_term():
    receiver, transmitter = np.array([[6.8e6, 1e5, 2e5]]), np.array([[1.5e7, 2e7, 9e6]])
    sight = gps_range.line_of_sight_m(
        receiver, transmitter, corotation_m_s(transmitter), np.zeros(1)
    )
    theirs = rtk.geodist(vector(transmitter[0]), vector(receiver[0]), vector([0] * 3))
    assert abs(theirs - length(transmitter - receiver)[0]) > 30
    # A transmitter that stands still is not in free fall; that makes a millimetre.
    assert length(sight)[0] == pytest.approx(theirs, abs=0.002)


def test_shapiro_delay_from_gps_to_the_ground_is_12_7_to_18_7_mm():
    gps, ground = 26560e3, 6378e3
    delays = gps_range.shapiro_delay_m(
        gps, ground, np.array([gps - ground, (gps**2 - ground**2) ** 0.5])
    )
    assert_allclose(delays, [0.0127, 0.0187], atol=1e-4)


def test_a_turn_of_either_antenna_winds_up_one_narrow_lane():
    """Check the size and the sign of the wind-up.

    A right-hand wave turns clockwise as seen by the transmitter. A receiver that turns with it sees
    fewer cycles, and so a longer range; a transmitter that does sends more.
    """
    angle = np.linspace(0, 2 * np.pi, 13)
    sin, cos, zero = np.sin(angle), np.cos(angle), 0 * angle
    turning = np.array([[cos, sin, zero], [-sin, cos, zero], [zero, zero, zero + 1]]).transpose(
        2, 0, 1
    )
    still, sight, starts = (
        np.tile(np.eye(3), (13, 1, 1)),
        np.tile([0, 0, -1.0], (13, 1)),
        angle == 0,
    )
    assert_allclose(
        gps_range.wind_up_cycles(sight, still, turning, starts), np.linspace(0, 1, 13), atol=1e-5
    )
    assert_allclose(
        gps_range.wind_up_cycles(sight, turning, still, starts), np.linspace(0, -1, 13), atol=1e-5
    )
    assert GPS.carriers.narrow_lane_m == pytest.approx(0.10695, abs=1e-5)


@pytest.mark.parametrize(
    ("block", "beta_deg", "noon_min", "midnight_min"),
    [
        ("BLOCK IIR-M", 0.01, 15, 15),  # half a turn at 0.2°/s
        ("BLOCK IIR-M", 2.5, 0, 0),  # Kouba's limit is 2.4°
        ("BLOCK IIA", 0.01, 30, 54 + 30),  # the shadow, and the recovery
        ("BLOCK IIA", 14, 0, 0),
    ],
)
def test_minutes_off_nominal_yaw(block, beta_deg, noon_min, midnight_min):
    angle = np.arange(0.5, 718) * 2 * np.pi / 718  # a minute apart
    ring = np.stack([np.cos(angle), np.sin(angle), 0 * angle], axis=1)
    sun = 1.5e11 * np.array([np.cos(np.radians(beta_deg)), 0, np.sin(np.radians(beta_deg))])
    off = off_nominal_yaw(
        26560e3 * ring,
        3874 * np.cross([0, 0, 1], ring),
        np.tile(sun, (718, 1)),
        yaw_behaviour(block),
    )
    assert_allclose(
        [off[ring[:, 0] > 0].sum(), off[ring[:, 0] < 0].sum()], [noon_min, midnight_min], atol=1
    )
