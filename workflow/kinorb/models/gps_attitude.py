"""The transmitters' attitude from a product (ORBEX), as a yaw away from the nominal attitude.

This is the attitude that the orbits and clocks were made with.
"""

from dataclasses import dataclass

import numpy as np

from kinorb.formats.orbex import SatelliteAttitudes
from kinorb.geodesy.arrays import Axes, Flags, Integers, Scalars, Times, dot, into_frame, unit
from kinorb.geodesy.constellations import transmitter_name
from kinorb.geodesy.frames import earth_axes, quaternion_axes, sun_m
from kinorb.geodesy.interpolation import bracket, follows_without_gap
from kinorb.geodesy.time import SECOND_NS
from kinorb.models.gps_yaw import nominal_yaw_axes

_DENSE_NS = 300 * SECOND_NS  # no satellite turns by more than 60° in this time
_STEADY_RAD = np.radians(10.0)
_OFF_NADIR_RAD = np.radians(2.0)


@dataclass(frozen=True)
class Yaw:
    """A transmitter's Earth-fixed body axes for each observation, and how far they are known."""

    axes: Axes
    uncertain: Flags  # the axes may be far from the true ones
    given: Flags  # the yaw comes from the product; else it is nominal


def apply_product_yaw(
    attitudes: SatelliteAttitudes, prn: Integers, time_ns: Times, nominal: Yaw
) -> Yaw:
    """Return the nominal attitude turned about Z to the yaw that the attitude product gives.

    Rows must be sorted by PRN. Where the product gives nothing, the yaw stays nominal. The result
    also flags where the product gives the yaw, and where it is uncertain.
    """
    angle_rad = np.zeros(len(prn))
    given = np.zeros(len(prn), dtype=bool)
    uncertain = nominal.uncertain.copy()
    for number in np.unique(prn).tolist():
        rows = slice(*np.searchsorted(prn, [number, number + 1]))
        records = attitudes.take(attitudes.satellite == transmitter_name(number))
        if len(records):
            angle_rad[rows], given[rows], uncertain[rows] = _interpolate_yaw(
                records, time_ns[rows], nominal.axes[rows], nominal.uncertain[rows]
            )
    x, y, z = nominal.axes.swapaxes(0, 1)
    cos, sin = np.cos(angle_rad)[:, None], np.sin(angle_rad)[:, None]
    return Yaw(np.stack([cos * x + sin * y, cos * y - sin * x, z], axis=1), uncertain, given)


def yaw_from_nominal_rad(axes: Axes, nominal: Axes) -> Scalars:
    """Return the angle about Z from the nominal X axis to the X axis of `axes`."""
    return np.arctan2(dot(axes[:, 0], nominal[:, 1]), dot(axes[:, 0], nominal[:, 0]))


def _interpolate_yaw(
    records: SatelliteAttitudes, time_ns: Times, nominal: Axes, in_manoeuvre: Flags
) -> tuple[Scalars, Flags, Flags]:
    """Interpolate one satellite's yaw away from nominal, from its attitude records.

    Return the angle (rad), flags of where the records give it, and flags of where it is uncertain.
    The angle is zero where it is not given. `nominal` holds the nominal axes at each time, and
    `in_manoeuvre` flags the times at which the satellite cannot hold them.

    Records up to 300 s apart are interpolated as they are. Sparse ones cannot follow a turn, so
    between them the departure from the nominal yaw is interpolated, and only while it is steady.
    """
    node_ns = records.time_ns
    left, inside = bracket(node_ns, follows_without_gap(node_ns, records.step_ns), time_ns)
    right = np.minimum(left + 1, len(node_ns) - 1)
    share = (time_ns - node_ns[left]) / np.maximum(node_ns[right] - node_ns[left], 1) * inside
    before, after = records.quaternion[left], records.quaternion[right]
    after *= np.where(dot(before, after) < 0, -1, 1)[:, None]  # q and -q are the same attitude
    axes = quaternion_axes(unit(before + share[:, None] * (after - before)))
    given = inside & (dot(axes[:, 2], nominal[:, 2]) > np.cos(_OFF_NADIR_RAD))
    angle_rad = yaw_from_nominal_rad(axes, nominal)

    sparse = records.step_ns[left] > _DENSE_NS
    if sparse.any():
        departure_rad = _recorded_yaw_rad(records)
        change_rad = (departure_rad[right] - departure_rad[left] + np.pi) % (2 * np.pi) - np.pi
        angle_rad = np.where(sparse, departure_rad[left] + share * change_rad, angle_rad)
        in_manoeuvre = in_manoeuvre | (given & (np.abs(change_rad) > _STEADY_RAD))
        given &= ~(sparse & in_manoeuvre)
    angle_rad = np.where(given, angle_rad, 0.0)
    # Where the records end away from the nominal yaw, the phase must not run on unbroken.
    departs = np.abs(angle_rad) > _STEADY_RAD
    next_to_departure = np.append(departs[1:], False) | np.append(False, departs[:-1])
    return angle_rad, given, ~given & (in_manoeuvre | next_to_departure)


def _recorded_yaw_rad(records: SatelliteAttitudes) -> Scalars:
    """Return the yaw away from nominal at the epoch of each attitude record."""
    axes = quaternion_axes(records.quaternion)
    sun = into_frame(earth_axes(records.time_ns), sun_m(records.time_ns))
    return yaw_from_nominal_rad(axes, nominal_yaw_axes(-axes[:, 2], sun))
