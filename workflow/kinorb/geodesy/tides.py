"""Tidal displacements of a station, after chapter 7 of the IERS Conventions 2010.

Positions are Earth-fixed and in metres. Sections and equations are those of the Conventions.
"""

import numpy as np
from numpy.polynomial.polynomial import polyval

from kinorb.geodesy.arrays import Scalars, Times, Vectors, dot, length, out_of_frame, unit
from kinorb.geodesy.constants import EARTH_RADIUS_M
from kinorb.geodesy.earth_orientation import secular_pole_arcsec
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


def _longitude_latitude_rad(position_m: Vectors) -> tuple[Scalars, Scalars]:
    """Return the longitude and the geocentric latitude of Earth-fixed positions."""
    x, y, z = position_m.T
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))


def solid_tide_m(time_ns: Times, station_m: Vectors, sun_m: Vectors, moon_m: Vectors) -> Vectors:
    """Return a station's Earth-fixed displacement by the solid Earth tide (IERS 2010, 7.1.1).

    Station, Sun and Moon are given Earth-fixed. The permanent tide is included, as the ITRF's
    tide-free coordinates need.
    """
    longitude, latitude = _longitude_latitude_rad(station_m)
    local = _step_2_corrections_m(time_ns, longitude, latitude)
    total = np.zeros_like(station_m)
    for body_m, mass in ((sun_m, _SUN_MASS), (moon_m, _MOON_MASS)):
        radius_ratio = EARTH_RADIUS_M / length(body_m)
        scale_m = (mass * EARTH_RADIUS_M * radius_ratio**3)[:, None]
        total += scale_m * _in_phase_displacement(unit(station_m), unit(body_m), radius_ratio)
        local += scale_m * _step_1_corrections(
            longitude, latitude, *_longitude_latitude_rad(body_m)
        )
    return total + out_of_frame(local_axes(longitude, latitude), local)


def _in_phase_displacement(up: Vectors, body: Vectors, radius_ratio: Scalars) -> Vectors:
    """Return the Earth-fixed in-phase tide of degrees 2 and 3 that one body raises, unscaled.

    `up` and `body` are unit vectors to the station and to the body, and `radius_ratio` is the
    Earth's radius over the body's distance. The caller multiplies by the size of the body's
    degree-2 tide. These are equations 7.5 and 7.6, with the Love numbers of equation 7.2.
    """
    cos = dot(up, body)
    legendre = 1.5 * up[:, 2] ** 2 - 0.5
    h2, l2, h3, l3 = 0.6078 - 0.0006 * legendre, 0.0847 + 0.0002 * legendre, 0.292, 0.015
    radial = h2 * (1.5 * cos**2 - 0.5) + radius_ratio * h3 * (2.5 * cos**3 - 1.5 * cos)
    transverse = 3 * l2 * cos + radius_ratio * l3 * (7.5 * cos**2 - 1.5)
    return radial[:, None] * up + transverse[:, None] * (body - cos[:, None] * up)


def _step_1_corrections(
    lon: Scalars, lat: Scalars, body_lon: Scalars, body_lat: Scalars
) -> Vectors:
    """Return east, north and up of the small corrections to one body's solid tide, unscaled.

    These are the l(1) terms (equations 7.8 and 7.9) and the out-of-phase terms (7.10 and 7.11). The
    caller multiplies by the size of the body's degree-2 tide.
    """
    sin, cos = np.sin, np.cos
    hour = lon - body_lon  # the body's hour angle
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


def _step_2_corrections_m(time_ns: Times, lon: Scalars, lat: Scalars) -> Vectors:
    """Return east, north and up of the solid tide's frequency-dependent corrections.

    These are equations 7.12 (diurnal band) and 7.13 (long-period band).
    """
    day, fraction = terrestrial_time(time_ns)
    centuries = (day - 2451545.0 + fraction) / 36525
    *doodson, sidereal, precession = np.radians(polyval(centuries, _ARGUMENTS.T))
    lunar_time = 2 * np.pi * (gps_to_utc(time_ns) % DAY_NS) / DAY_NS + sidereal - doodson[0]
    doodson[0] = doodson[0] + precession

    def sum_harmonics(table: Scalars, phase: Scalars | float) -> tuple[Scalars, Scalars]:
        """Sum each of a table's four amplitudes over its waves, with sines and with cosines.

        Return the sine sums and the cosine sums. `phase` is added to each wave's argument.
        """
        angle = table[:, :5] @ np.array(doodson) + phase
        return table[:, 5:].T @ np.sin(angle), table[:, 5:].T @ np.cos(angle)

    sines, cosines = sum_harmonics(_DIURNAL, lunar_time + lon)
    up = np.sin(2 * lat) * (sines[0] + cosines[1])
    north = np.cos(2 * lat) * (sines[2] + cosines[3])
    east = np.sin(lat) * (cosines[2] - sines[3])
    sines, cosines = sum_harmonics(_LONG_PERIOD, 0.0)
    up += (1.5 * np.sin(lat) ** 2 - 0.5) * (cosines[0] + sines[1])
    north += np.sin(2 * lat) * (cosines[2] + sines[3])
    return np.stack([east, north, up], axis=1) / 1e3


def pole_tide_m(time_ns: Times, station_m: Vectors) -> Vectors:
    """Return a station's Earth-fixed displacement by the pole tide (IERS 2010, equation 7.26).

    The pole is counted from the secular pole of the 2018 update, which ITRF2020 uses.
    """
    lon, lat = _longitude_latitude_rad(station_m)
    years = (time_ns - J2000_NS) / YEAR_NS
    pole_x, pole_y = earth_orientation(time_ns).T[:2] / ARCSECOND_RAD
    secular_x, secular_y = secular_pole_arcsec(years)
    m1, m2 = pole_x - secular_x, secular_y - pole_y
    meridian_wobble = m1 * np.cos(lon) + m2 * np.sin(lon)
    east = 9 * np.sin(lat) * (m1 * np.sin(lon) - m2 * np.cos(lon))
    local_mm = np.stack(
        [east, -9 * np.cos(2 * lat) * meridian_wobble, -33 * np.sin(2 * lat) * meridian_wobble], 1
    )
    return out_of_frame(local_axes(lon, lat), local_mm / 1e3)


def ocean_loading_m(time_ns: Times, station_m: Vectors, coefficients: Scalars) -> Vectors:
    """Return one station's Earth-fixed displacement by ocean tide loading (IERS 2010, 7.1.2).

    `coefficients` are the station's 6 x 11 values from a BLQ file. The IERS's HARDISP evaluates
    them.
    """
    from pyhardisp import HardispComputer

    computer = HardispComputer()
    computer.read_blq_format(coefficients[:3], coefficients[3:])
    utc_ns = gps_to_utc(time_ns)
    local = np.zeros_like(station_m)
    # HARDISP makes evenly spaced series. Between 5 min samples a line is good to 0.01 mm.
    span_ns = 6 * HOUR_NS
    step_s = 300
    for start_ns in set((utc_ns - utc_ns % span_ns).tolist()):
        rows = (utc_ns >= start_ns) & (utc_ns < start_ns + span_ns)
        node_s = np.arange(0, span_ns // SECOND_NS + 1, step_s)
        up, south, west = computer.compute_ocean_loading(
            *to_datetime(start_ns).timetuple()[:6], num_epochs=len(node_s), sample_interval=step_s
        )
        time_s = (utc_ns[rows] - start_ns) / SECOND_NS
        local[rows] = np.transpose([np.interp(time_s, node_s, v) for v in (-west, -south, up)])
    return out_of_frame(local_axes(*_longitude_latitude_rad(station_m)), local)
