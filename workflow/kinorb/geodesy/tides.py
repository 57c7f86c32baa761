"""Displacements of a station: IERS Conventions 2010, chapter 7. Earth-fixed, in metres."""

import numpy as np
from numpy.polynomial.polynomial import polyval

from kinorb.geodesy.arrays import Scalars, Times, Vectors, dot, length, out_of_frame, unit
from kinorb.geodesy.constants import EARTH_RADIUS_M
from kinorb.geodesy.frames import ARCSECOND_RAD, earth_orientation, local_axes
from kinorb.geodesy.time import (
    DAY_NS,
    HOUR_NS,
    J2000_NS,
    SECOND_NS,
    YEAR_NS,
    gps_to_utc,
    terrestrial_time,
    to_datetime,
)

_SUN_MASS, _MOON_MASS = 332946.0482, 0.0123000371  # in Earth masses, as in DEHANTTIDEINEL

# Step 2, in the version of the IERS's routine DEHANTTIDEINEL, which extends tables 7.3a and 7.3b.
# Multipliers of s, h, p, N' and ps; then in mm: radial in and out of phase, transverse likewise.
# fmt: off
_DIURNAL = np.array([
    [-3,  0,  2,  0,  0, -0.01,  0.00,  0.00,  0.00],
    [-3,  2,  0,  0,  0, -0.01,  0.00,  0.00,  0.00],
    [-2,  0,  1, -1,  0, -0.02,  0.00,  0.00,  0.00],
    [-2,  0,  1,  0,  0, -0.08,  0.00, -0.01,  0.01],
    [-2,  2, -1,  0,  0, -0.02,  0.00,  0.00,  0.00],
    [-1,  0,  0, -1,  0, -0.10,  0.00,  0.00,  0.00],
    [-1,  0,  0,  0,  0, -0.51,  0.00, -0.02,  0.03],
    [-1,  2,  0,  0,  0,  0.01,  0.00,  0.00,  0.00],
    [ 0, -2,  1,  0,  0,  0.01,  0.00,  0.00,  0.00],
    [ 0,  0, -1,  0,  0,  0.02,  0.00,  0.00,  0.00],
    [ 0,  0,  1,  0,  0,  0.06,  0.00,  0.00,  0.00],
    [ 0,  0,  1,  1,  0,  0.01,  0.00,  0.00,  0.00],
    [ 0,  2, -1,  0,  0,  0.01,  0.00,  0.00,  0.00],
    [ 1, -3,  0,  0,  1, -0.06,  0.00,  0.00,  0.00],
    [ 1, -2,  0, -1,  0,  0.01,  0.00,  0.00,  0.00],
    [ 1, -2,  0,  0,  0, -1.23, -0.07,  0.06,  0.01],
    [ 1, -1,  0,  0, -1,  0.02,  0.00,  0.00,  0.00],
    [ 1, -1,  0,  0,  1,  0.04,  0.00,  0.00,  0.00],
    [ 1,  0,  0, -1,  0, -0.22,  0.01,  0.01,  0.00],
    [ 1,  0,  0,  0,  0, 12.00, -0.80, -0.67, -0.03],
    [ 1,  0,  0,  1,  0,  1.73, -0.12, -0.10,  0.00],
    [ 1,  0,  0,  2,  0, -0.04,  0.00,  0.00,  0.00],
    [ 1,  1,  0,  0, -1, -0.50, -0.01,  0.03,  0.00],
    [ 1,  1,  0,  0,  1,  0.01,  0.00,  0.00,  0.00],
    [ 0,  1,  0,  1, -1, -0.01,  0.00,  0.00,  0.00],
    [ 1,  2, -2,  0,  0, -0.01,  0.00,  0.00,  0.00],
    [ 1,  2,  0,  0,  0, -0.11,  0.01,  0.01,  0.00],
    [ 2, -2,  1,  0,  0, -0.01,  0.00,  0.00,  0.00],
    [ 2,  0, -1,  0,  0, -0.02,  0.00,  0.00,  0.00],
])
_LONG_PERIOD = np.array([
    [ 0,  0,  0,  1,  0,  0.47,  0.16,  0.23,  0.07],
    [ 0,  2,  0,  0,  0, -0.20, -0.11, -0.12, -0.05],
    [ 1,  0, -1,  0,  0, -0.11, -0.09, -0.08, -0.04],
    [ 2,  0,  0,  0,  0, -0.13, -0.15, -0.11, -0.07],
    [ 2,  0,  0,  1,  0, -0.05, -0.06, -0.05, -0.03],
])
# fmt: on
# Degrees, as polynomials in Julian centuries: s, h, p, N', ps, sidereal time and precession.
# From the same routine, without the terms beyond the square.
_ARGUMENTS = np.array(
    [
        [218.31664563, 481267.88194, -0.0014663889],
        [280.46645, 36000.7697489, 0.00030322222],
        [83.35324312, 4069.01363525, -0.01032172222],
        [234.95544499, 1934.13626197, -0.00207561111],
        [282.93734098, 1.71945766667, 0.00045688889],
        [280.4606184, 36000.7700536, 0.00038793],
        [0.0, 1.396971278, 0.000308889],
    ]
)


def _spherical(position_m: Vectors) -> tuple[Scalars, Scalars]:
    """Longitude and geocentric latitude."""
    x, y, z = position_m.T
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))


def solid_tide_m(time_ns: Times, station_m: Vectors, sun_m: Vectors, moon_m: Vectors) -> Vectors:
    """Section 7.1.1, with the permanent tide, as the ITRF's tide-free coordinates need."""
    longitude, latitude = _spherical(station_m)
    local = _frequency_dependence_m(time_ns, longitude, latitude)
    total = np.zeros_like(station_m)
    for body_m, mass in ((sun_m, _SUN_MASS), (moon_m, _MOON_MASS)):
        nearness = EARTH_RADIUS_M / length(body_m)
        scale_m = (mass * EARTH_RADIUS_M * nearness**3)[:, None]
        total += scale_m * _in_phase(unit(station_m), unit(body_m), nearness)
        local += scale_m * _small_terms(longitude, latitude, *_spherical(body_m))
    return total + out_of_frame(local_axes(longitude, latitude), local)


def _in_phase(up: Vectors, body: Vectors, nearness: Scalars) -> Vectors:
    """Degrees 2 and 3: equations 7.5 and 7.6, with the Love numbers of equation 7.2."""
    cos = dot(up, body)
    legendre = 1.5 * up[:, 2] ** 2 - 0.5
    h2, l2, h3, l3 = 0.6078 - 0.0006 * legendre, 0.0847 + 0.0002 * legendre, 0.292, 0.015
    radial = h2 * (1.5 * cos**2 - 0.5) + nearness * h3 * (2.5 * cos**3 - 1.5 * cos)
    transverse = 3 * l2 * cos + nearness * l3 * (7.5 * cos**2 - 1.5)
    return radial[:, None] * up + transverse[:, None] * (body - cos[:, None] * up)


def _small_terms(lon: Scalars, lat: Scalars, body_lon: Scalars, body_lat: Scalars) -> Vectors:
    """East, north, up: the l(1) terms (7.8, 7.9) and the out-of-phase terms (7.10, 7.11)."""
    sin, cos, hour = np.sin, np.cos, lon - body_lon
    diurnal, semidiurnal = 1.5 * sin(2 * body_lat), 1.5 * cos(body_lat) ** 2
    east = diurnal * sin(lat) * (0.0012 * cos(2 * lat) * sin(hour) + 0.0007 * cos(hour))
    east += (
        semidiurnal * cos(lat) * (0.0007 * cos(2 * hour) - 0.0024 * sin(lat) ** 2 * sin(2 * hour))
    )
    north = diurnal * (0.0007 * cos(2 * lat) * sin(hour) - 0.0012 * sin(lat) ** 2 * cos(hour))
    north -= semidiurnal * sin(2 * lat) / 2 * (0.0024 * cos(2 * hour) + 0.0007 * sin(2 * hour))
    up = diurnal * 0.0025 * sin(2 * lat) / 2 * sin(hour)
    up += semidiurnal * 0.0022 * cos(lat) ** 2 / 2 * sin(2 * hour)
    return np.stack([east, north, up], axis=1)


def _frequency_dependence_m(time_ns: Times, lon: Scalars, lat: Scalars) -> Vectors:
    """East, north, up: equations 7.12 and 7.13."""
    day, fraction = terrestrial_time(time_ns)
    centuries = (day - 2451545.0 + fraction) / 36525
    *doodson, sidereal, precession = np.radians(polyval(centuries, _ARGUMENTS.T))
    lunar_time = 2 * np.pi * (gps_to_utc(time_ns) % DAY_NS) / DAY_NS + sidereal - doodson[0]
    doodson[0] = doodson[0] + precession

    def sums(table: Scalars, phase: Scalars | float) -> tuple[Scalars, Scalars]:
        """Each of the four amplitudes, summed with sines and with cosines."""
        angle = table[:, :5] @ np.array(doodson) + phase
        return table[:, 5:].T @ np.sin(angle), table[:, 5:].T @ np.cos(angle)

    sines, cosines = sums(_DIURNAL, lunar_time + lon)
    up = np.sin(2 * lat) * (sines[0] + cosines[1])
    north = np.cos(2 * lat) * (sines[2] + cosines[3])
    east = np.sin(lat) * (cosines[2] - sines[3])
    sines, cosines = sums(_LONG_PERIOD, 0.0)
    up += (1.5 * np.sin(lat) ** 2 - 0.5) * (cosines[0] + sines[1])
    north += np.sin(2 * lat) * (cosines[2] + sines[3])
    return np.stack([east, north, up], axis=1) / 1e3


def pole_tide_m(time_ns: Times, station_m: Vectors) -> Vectors:
    """Equation 7.26, about the secular pole of the 2018 update, which ITRF2020 uses."""
    lon, lat = _spherical(station_m)
    years = (time_ns - J2000_NS) / YEAR_NS
    pole_x, pole_y = earth_orientation(time_ns).T[:2] / ARCSECOND_RAD
    m1, m2 = pole_x - (0.0550 + 0.001677 * years), (0.3205 + 0.003460 * years) - pole_y
    towards = m1 * np.cos(lon) + m2 * np.sin(lon)
    east = 9 * np.sin(lat) * (m1 * np.sin(lon) - m2 * np.cos(lon))
    local_mm = np.stack([east, -9 * np.cos(2 * lat) * towards, -33 * np.sin(2 * lat) * towards], 1)
    return out_of_frame(local_axes(lon, lat), local_mm / 1e3)


def ocean_loading_m(time_ns: Times, station_m: Vectors, coefficients: Scalars) -> Vectors:
    """Section 7.1.2 at one station, by the IERS's HARDISP, from a BLQ file's 6 x 11 values."""
    from pyhardisp import HardispComputer

    computer = HardispComputer()
    computer.read_blq_format(coefficients[:3], coefficients[3:])
    utc_ns = gps_to_utc(time_ns)
    local = np.zeros_like(station_m)
    # HARDISP makes evenly spaced series. Between 5 min samples a line is good to 0.01 mm.
    span_ns, step_s = 6 * HOUR_NS, 300
    for start_ns in set((utc_ns - utc_ns % span_ns).tolist()):
        rows = (utc_ns >= start_ns) & (utc_ns < start_ns + span_ns)
        node_s = np.arange(0, span_ns // SECOND_NS + 1, step_s)
        up, south, west = computer.compute_ocean_loading(
            *to_datetime(start_ns).timetuple()[:6], num_epochs=len(node_s), sample_interval=step_s
        )
        time_s = (utc_ns[rows] - start_ns) / SECOND_NS
        local[rows] = np.transpose([np.interp(time_s, node_s, v) for v in (-west, -south, up)])
    return out_of_frame(local_axes(*_spherical(station_m)), local)
