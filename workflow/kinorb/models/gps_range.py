"""The terms of a GNSS range, with one function for each."""

import erfa
import numpy as np

from kinorb.geodesy.arrays import Axes, Flags, Scalars, Vectors, dot, length, run_bounds
from kinorb.geodesy.constants import EARTH_GM_M3_S2, SPEED_OF_LIGHT_M_S
from kinorb.geodesy.motion import displacement_m


def line_of_sight_m(
    receiver_m: Vectors, transmitter_m: Vectors, inertial_velocity_m_s: Vectors, delay_s: Scalars
) -> Vectors:
    """Return the vector from the receiver to where the transmitter was when it sent the signal.

    The transmitter's state is given at an epoch, and the signal arrives `delay_s` later. All
    vectors are in the inertial frame that coincides with the Earth-fixed one at the epoch, so the
    Earth's rotation during the light time needs no term of its own.
    """
    direct = transmitter_m - receiver_m
    distance_m = length(direct)
    rate_m_s = dot(direct, inertial_velocity_m_s) / distance_m
    light_time_s = (distance_m + rate_m_s * delay_s) / (SPEED_OF_LIGHT_M_S + rate_m_s)
    return direct + displacement_m(transmitter_m, inertial_velocity_m_s, delay_s - light_time_s)


def relativistic_clock_m(position_m: Vectors, velocity_m_s: Vectors) -> Scalars:
    """Return the periodic relativistic clock term of an eccentric orbit, which IGS clocks omit."""
    return -2 * dot(position_m, velocity_m_s) / SPEED_OF_LIGHT_M_S


def shapiro_delay_m(radius1_m: Scalars, radius2_m: Scalars, range_m: Scalars) -> Scalars:
    """Return the delay of a signal by the Earth's gravity (IERS 2010, equation 11.17).

    The two radii are the geocentric distances of the signal's two ends.
    """
    radii_m = radius1_m + radius2_m
    scale_m = 2 * EARTH_GM_M3_S2 / SPEED_OF_LIGHT_M_S**2
    return scale_m * np.log((radii_m + range_m) / (radii_m - range_m))


def tangent_height_m(receiver_m: Vectors, transmitter_m: Vectors) -> Scalars:
    """Return the height above the ellipsoid at which each signal passes nearest to the Earth.

    It is infinite for a signal from above the receiver's horizon, which has no such point.
    """
    ray_m = transmitter_m - receiver_m
    share = -dot(receiver_m, ray_m) / dot(ray_m, ray_m)  # of the way to the transmitter
    below = share > 0
    height_m = np.full(len(share), np.inf)
    nearest_m = receiver_m[below] + share[below, None] * ray_m[below]
    height_m[below] = erfa.gc2gd(erfa.WGS84, nearest_m)[2]
    return height_m


def wind_up_cycles(sight: Vectors, transmitter: Axes, receiver: Axes, starts: Flags) -> Scalars:
    """Return the phase wind-up (Wu et al. 1993). A cycle of it is a narrow lane in LC.

    `sight` is the unit vector from the receiver to the transmitter. The transmitter's boresight is
    its +Z, and the receiver's is its -Z. The result is continuous within each run of rows, whose
    first rows `starts` flags.
    """

    def dipole(axes: Axes) -> Vectors:
        """Return the antenna's effective dipole, as seen along the line of sight."""
        x, y = axes[:, 0], axes[:, 1]
        return x - sight * dot(sight, x)[:, None] + np.cross(sight, y)

    sent, received = dipole(transmitter), dipole(receiver)
    cycles = np.arctan2(-dot(sight, np.cross(sent, received)), dot(sent, received)) / (2 * np.pi)
    turns = np.cumsum(np.nan_to_num(np.rint(np.diff(cycles, prepend=0.0))))
    return cycles - turns + turns[run_bounds(starts)[0]]


def antenna_angles_deg(sight_in_antenna: Vectors) -> tuple[Scalars, Scalars]:
    """Return the azimuth and the elevation of directions that are given in the antenna's frame.

    The antenna looks along -Z, and azimuth counts from +X towards +Y.
    """
    x, y, z = sight_in_antenna.T
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(-z, np.hypot(x, y)))
