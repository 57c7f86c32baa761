import numpy as np
import pytest
from numpy.testing import assert_allclose

from kinorb.geodesy import tides
from kinorb.geodesy.time import HOUR_NS, parse_time, utc_to_gps

# The test cases of the IERS's DEHANTTIDEINEL: station, Sun, Moon and displacement.
SOLID = {
    "2009-04-13": [
        [4075578.385, 931852.890, 4801570.154],
        [137859926952.015, 54228127881.4350, 23509422341.6960],
        [-179996231.920342, -312468450.131567, -169288918.592160],
        [0.07700420357108126, 0.06304056321824968, 0.05516568152597247],
    ],
    "2012-07-13": [
        [1112189.660, -4842955.026, 3985352.284],
        [-54537460436.2357, 130244288385.279, 56463429031.5996],
        [300396716.912, 243238281.451, 120548075.939],
        [-0.02036831479592076, 0.05658254776225972, -0.07597679676871742],
    ],
    "2015-07-15": [
        [1112200.5696, -4842957.8511, 3985345.9122],
        [100210282451.6279, 103055630398.3160, 56855096480.4475],
        [369817604.4348, 1897917.5258, 120804980.8284],
        [0.005095708691723638, 0.08286630259835287, -0.06366349254041896],
    ],
}
# The test case of the IERS's HARDISP.
ONSALA = """
.00352 .00123 .00080 .00032 .00187 .00112 .00063 .00003 .00082 .00044 .00037
.00144 .00035 .00035 .00008 .00053 .00049 .00018 .00009 .00012 .00005 .00006
.00086 .00023 .00023 .00006 .00029 .00028 .00010 .00007 .00004 .00002 .00001
 -64.7  -52.0  -96.2  -55.2  -58.8 -151.4  -65.6 -138.1    8.4    5.2    2.1
  85.5  114.5   56.5  113.6   99.4   19.1   94.1  -10.4 -167.4 -170.0 -177.7
 109.5  147.0   92.7  148.8   50.5  -55.1   36.4 -170.4  -15.0    2.3    5.2
"""


@pytest.mark.parametrize("day", SOLID)
def test_solid_tide_meets_the_iers_values(day):
    station, sun, moon, expected = np.array(SOLID[day])[:, None]
    time_ns = utc_to_gps(np.array([parse_time(day)]))
    assert_allclose(tides.solid_tide_m(time_ns, station, sun, moon), expected, atol=1e-11, rtol=0)


def test_ocean_loading_meets_the_iers_values_to_a_quarter_of_a_millimetre():
    up_south_west = {
        0: [3.513, -1.893, -1.513],
        5: [-1.639, 0.8, 0.695],
        11: [6.926, -0.51, -2.503],
        18: [-8.606, 1.637, 3.347],
    }
    time_ns = utc_to_gps(parse_time("2009-06-25") + HOUR_NS * np.array(list(up_south_west)))
    on_x_axis = np.tile([6378e3, 0, 0], (4, 1))
    up, east, north = tides.ocean_loading_m(
        time_ns, on_x_axis, np.array(ONSALA.split(), float).reshape(6, 11)
    ).T
    assert_allclose(
        1e3 * np.transpose([up, -north, -east]), list(up_south_west.values()), atol=0.25
    )


def test_pole_tide_from_the_tabulated_pole():
    """On 2007-04-05 the pole was at 0.0349", 0.4833", and the secular one at 0.0672", 0.3456".

    So m1 = -0.0323" and m2 = -0.1377"; at 45° N, 90° E the ground rises by -33 mm * m2.
    """
    time_ns = np.array([parse_time("2007-04-05T12:00")])
    x, y, z = 1e3 * tides.pole_tide_m(time_ns, np.array([[0, 4.5e6, 4.5e6]]))[0]
    assert_allclose(
        [-x, (z - y) / 2**0.5, (z + y) / 2**0.5], [9 * 0.5**0.5 * -0.0323, 0, 4.544], atol=0.02
    )
