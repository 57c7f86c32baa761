"""The attitude that the GPS products were made with, as a yaw about the nominal one."""

from dataclasses import dataclass

import numpy as np

from kinorb.formats.orbex import SatelliteAttitudes
from kinorb.geodesy.arrays import Axes, Flags, Integers, Scalars, Times, dot, into_frame, unit
from kinorb.geodesy.frames import earth_axes, quaternion_axes, sun_m
from kinorb.geodesy.interpolation import bracket, joined_nodes
from kinorb.geodesy.time import SECOND_NS
from kinorb.models.gps_yaw import nominal_yaw_axes

_DENSE_NS = 300 * SECOND_NS  # no satellite turns by more than 60° in this time
_STEADY_RAD = np.radians(10.0)
_OFF_NADIR_RAD = np.radians(2.0)


@dataclass(frozen=True)
class Yaw:
    axes: Axes
    uncertain: Flags
    given: Flags


def given_yaw(attitudes: SatelliteAttitudes, prn: Integers, time_ns: Times, nominal: Yaw) -> Yaw:
    """For rows sorted by PRN. Where the records say nothing, the yaw stays nominal."""
    angle_rad, given = np.zeros(len(prn)), np.zeros(len(prn), dtype=bool)
    uncertain = nominal.uncertain.copy()
    for one in np.unique(prn).tolist():
        rows = slice(*np.searchsorted(prn, [one, one + 1]))
        records = attitudes.take(attitudes.satellite == f"G{one:02d}")
        if len(records):
            angle_rad[rows], given[rows], uncertain[rows] = _interpolated(
                records, time_ns[rows], nominal.axes[rows], nominal.uncertain[rows]
            )
    x, y, z = nominal.axes.swapaxes(0, 1)
    cos, sin = np.cos(angle_rad)[:, None], np.sin(angle_rad)[:, None]
    return Yaw(np.stack([cos * x + sin * y, cos * y - sin * x, z], axis=1), uncertain, given)


def yaw_from_nominal_rad(axes: Axes, nominal: Axes) -> Scalars:
    return np.arctan2(dot(axes[:, 0], nominal[:, 1]), dot(axes[:, 0], nominal[:, 0]))


def _interpolated(
    records: SatelliteAttitudes, time_ns: Times, nominal: Axes, in_manoeuvre: Flags
) -> tuple[Scalars, Flags, Flags]:
    """One satellite's yaw from the nominal one, where it is given, and where it is uncertain.

    Dense records are interpolated as they are. Sparse ones cannot follow a turn, so between them
    the departure from the nominal yaw is interpolated, and only while it is steady.
    """
    node_ns = records.time_ns
    left, inside = bracket(node_ns, joined_nodes(node_ns, records.step_ns), time_ns)
    right = np.minimum(left + 1, len(node_ns) - 1)
    share = (time_ns - node_ns[left]) / np.maximum(node_ns[right] - node_ns[left], 1) * inside
    before, after = records.quaternion[left], records.quaternion[right]
    after *= np.where(dot(before, after) < 0, -1, 1)[:, None]  # q and -q are the same attitude
    axes = quaternion_axes(unit(before + share[:, None] * (after - before)))
    given = inside & (dot(axes[:, 2], nominal[:, 2]) > np.cos(_OFF_NADIR_RAD))
    angle_rad = yaw_from_nominal_rad(axes, nominal)

    if (sparse := records.step_ns[left] > _DENSE_NS).any():
        departure_rad = _departure_rad(records)
        change_rad = (departure_rad[right] - departure_rad[left] + np.pi) % (2 * np.pi) - np.pi
        angle_rad = np.where(sparse, departure_rad[left] + share * change_rad, angle_rad)
        in_manoeuvre = in_manoeuvre | (given & (np.abs(change_rad) > _STEADY_RAD))
        given &= ~(sparse & in_manoeuvre)
    angle_rad = np.where(given, angle_rad, 0.0)
    # Where the records end away from the nominal yaw, the phase must not run on unbroken.
    departs = np.abs(angle_rad) > _STEADY_RAD
    beside = np.append(departs[1:], False) | np.append(False, departs[:-1])
    return angle_rad, given, ~given & (in_manoeuvre | beside)


def _departure_rad(records: SatelliteAttitudes) -> Scalars:
    axes = quaternion_axes(records.quaternion)
    sun = into_frame(earth_axes(records.time_ns), sun_m(records.time_ns))
    return yaw_from_nominal_rad(axes, nominal_yaw_axes(-axes[:, 2], sun))
