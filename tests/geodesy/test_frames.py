import erfa
import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from kinorb.geodesy import frames
from kinorb.geodesy.arrays import into_frame, length
from kinorb.geodesy.time import parse_time, utc_to_gps


def utc(text):
    """Return the GPS time of an ISO time in UTC, as an array of one."""
    return utc_to_gps(np.array([parse_time(text)]))


def test_earth_axes_meet_the_sofa_cookbook():
    """Compare with the cookbook's example for 2007-04-05 12:00 UTC, to 3 cm on the ground."""
    expected = [
        [0.973104317697535, 0.230363826239128, -0.000703163482198],
        [-0.230363800456037, 0.973104570632801, 0.000118545366625],
        [0.000711560162668, 0.000046626403995, 0.999999745754024],
    ]
    assert_allclose(frames.earth_axes(utc("2007-04-05T12:00"))[0], expected, atol=5e-9, rtol=0)


def test_sun_and_moon_line_up_in_the_eclipse_of_2008_02_21():
    greatest = utc("2008-02-21T03:26")
    sun, moon = frames.sun_m(greatest), frames.moon_m(greatest)
    assert 179.5 < np.degrees(erfa.sepp(sun, moon))[0] < 179.7
    assert_allclose(length(sun) / erfa.DAU, 0.9888, atol=2e-4)


def test_the_sun_is_over_greenwich_at_noon_of_the_solstice():
    noon = utc("2008-06-21T12:02")
    longitude, latitude = erfa.c2s(into_frame(frames.earth_axes(noon), frames.sun_m(noon)))
    assert_allclose(np.degrees([longitude[0], latitude[0]]), [0, 23.44], atol=0.05)


def test_quaternions_turn_as_in_scipy():
    rotation = Rotation.random(20, np.random.default_rng(1))
    axes = frames.quaternion_axes(rotation.as_quat(scalar_first=True))
    assert_allclose(axes, rotation.as_matrix().swapaxes(1, 2), atol=1e-14)
