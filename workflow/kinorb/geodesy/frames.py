"""Earth orientation, Sun and Moon, the local frames of an orbit and a station, and quaternions."""

from collections.abc import Callable

import erfa
import numpy as np

from kinorb.geodesy.arrays import Axes, Scalars, Times, Vectors, distinct, unit
from kinorb.geodesy.earth_orientation import installed_table
from kinorb.geodesy.time import (
    DAY_NS,
    HOUR_NS,
    SECOND_NS,
    julian_date,
    terrestrial_time,
    utc_to_gps,
)

ARCSECOND_RAD = np.pi / 648_000


def _interpolate_from_grid(
    at_nodes: Callable[[Times], Scalars], time_ns: Times, step_ns: int
) -> Scalars:
    """Evaluate `at_nodes` on a grid of `step_ns`, and interpolate it linearly to the times.

    This is for functions that change slowly and are costly to evaluate.
    """
    cell, rest_ns = np.divmod(time_ns, step_ns)
    nodes = distinct(np.append(cell, cell + 1))
    values = at_nodes(nodes * step_ns)
    left = np.searchsorted(nodes, cell)
    share = (rest_ns / step_ns).reshape(-1, *[1] * (values.ndim - 1))
    return values[left] * (1 - share) + values[left + 1] * share


def _read_earth_orientation(day_ns: Times) -> Scalars:
    """Return pole x and y (rad) and UT1 minus GPS time (s) at the start of each day."""
    table = installed_table()
    rows = np.reshape([table.on_day(day) for day in (day_ns // DAY_NS).tolist()], (-1, 4))
    row_ns = rows[:, 3].astype(np.int64) * DAY_NS
    rows[:, :2] *= ARCSECOND_RAD
    rows[:, 2] -= (utc_to_gps(row_ns) - row_ns) / SECOND_NS  # smooth across leap seconds
    return rows[:, :3]


def earth_orientation(time_ns: Times) -> Vectors:
    """Return pole x and y (rad) and UT1 minus GPS time (s), as three columns.

    The daily values of the IERS rapid service are interpolated linearly.
    """
    return _interpolate_from_grid(_read_earth_orientation, time_ns, DAY_NS)


def earth_axes(time_ns: Times) -> Axes:
    """Return the Earth-fixed axes in the celestial frame at each time (IAU 2006/2000A).

    As a matrix, they turn celestial coordinates into Earth-fixed ones.
    """
    pole_x, pole_y, ut1_s = earth_orientation(time_ns).T
    day, fraction = julian_date(time_ns)
    precession = _interpolate_from_grid(
        lambda t: erfa.c2i06a(*terrestrial_time(t)), time_ns, 6 * HOUR_NS
    )
    angle_rad = erfa.era00(day, fraction + ut1_s / 86400)
    return erfa.c2tcio(precession, angle_rad, erfa.pom00(pole_x, pole_y, 0.0))


def sun_m(time_ns: Times) -> Vectors:
    """Return the Sun's geocentric position in the celestial frame."""

    def at_nodes(node_ns: Times) -> Vectors:
        """Return the Sun's geocentric position (m) at the grid's times, from ERFA's ephemeris."""
        return -erfa.epv00(*terrestrial_time(node_ns))[0]["p"] * erfa.DAU

    return _interpolate_from_grid(at_nodes, time_ns, 6 * HOUR_NS)


def moon_m(time_ns: Times) -> Vectors:
    """Return the Moon's geocentric position in the celestial frame."""
    return erfa.moon98(*terrestrial_time(time_ns))["p"] * erfa.DAU


def orbit_axes(position_m: Vectors, inertial_velocity_m_s: Vectors) -> Axes:
    """Return the radial, along-track and cross-track unit vectors of each state, in that order."""
    radial = unit(position_m)
    cross = unit(np.cross(position_m, inertial_velocity_m_s))
    return np.stack([radial, np.cross(cross, radial), cross], axis=-2)


def geodetic(position_m: Vectors) -> tuple[Scalars, Scalars, Scalars]:
    """Return longitude (rad), latitude (rad) and height (m) on GRS80 of Earth-fixed positions."""
    return erfa.gc2gd(erfa.GRS80, position_m)


def local_axes(longitude_rad: Scalars, latitude_rad: Scalars) -> Axes:
    """Return the east, north and up unit vectors of each place, in the Earth-fixed frame."""
    sin, cos = np.sin(longitude_rad), np.cos(longitude_rad)
    east = np.stack([-sin, cos, np.zeros_like(sin)], axis=-1)
    up = erfa.s2c(longitude_rad, latitude_rad)
    return np.stack([east, np.cross(up, east), up], axis=-2)


def quaternion_axes(quaternion: Scalars) -> Axes:
    """Return the body axes in the reference frame, from unit quaternions.

    The quaternions have their scalar first, and turn body coordinates into reference coordinates.

    SciPy's Rotation does the same, and the tests compare the two, but importing it would double the
    start-up time of every job.
    """
    w, x, y, z = quaternion.T
    rows = [
        [1 - 2 * (y * y + z * z), 2 * (x * y + w * z), 2 * (x * z - w * y)],
        [2 * (x * y - w * z), 1 - 2 * (x * x + z * z), 2 * (y * z + w * x)],
        [2 * (x * z + w * y), 2 * (y * z - w * x), 1 - 2 * (x * x + y * y)],
    ]
    return np.array(rows).transpose(2, 0, 1)


def axes_quaternion(axes: Axes) -> Scalars:
    """Return the scalar-first unit quaternion of each set of body axes.

    This is the inverse of `quaternion_axes`, by Shepperd's method (1978).
    """
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = axes.transpose(1, 2, 0)
    # Each row is the quaternion times four times one of its components; the largest is taken.
    rows = np.array(
        [
            [1 + xx + yy + zz, yz - zy, zx - xz, xy - yx],
            [yz - zy, 1 + xx - yy - zz, xy + yx, zx + xz],
            [zx - xz, xy + yx, 1 - xx + yy - zz, yz + zy],
            [xy - yx, zx + xz, yz + zy, 1 - xx - yy + zz],
        ]
    )
    largest = np.argmax(np.einsum("iin->in", rows), axis=0)
    return unit(rows[largest, :, np.arange(len(axes))])


def conjugate(quaternion: Scalars) -> Scalars:
    """Return the conjugate of each scalar-first quaternion, which is the opposite rotation."""
    return quaternion * [1, -1, -1, -1]
