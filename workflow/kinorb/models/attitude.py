"""The body axes of the low orbiter, measured or nominal, along Earth-fixed axes."""

import numpy as np

from kinorb.formats.records import Quaternions
from kinorb.geodesy.arrays import Axes, Flags, Times, Vectors, dot, unit
from kinorb.geodesy.frames import earth_axes, orbit_axes, quaternion_axes
from kinorb.geodesy.interpolation import bracket, joined_nodes
from kinorb.geodesy.time import SECOND_NS, parse_time
from kinorb.models.satellites import Satellite

_MAX_QUATERNION_GAP_NS = 60 * SECOND_NS


def nominal_axes(
    satellite: Satellite, time_ns: Times, position_m: Vectors, inertial_velocity_m_s: Vectors
) -> Axes:
    """X along the track (against it while the satellite flies backwards) and Z to nadir."""
    radial, along, _ = orbit_axes(position_m, inertial_velocity_m_s).swapaxes(0, 1)
    for start, end in satellite.backwards:
        along[(time_ns >= parse_time(start)) & (time_ns < parse_time(end))] *= -1
    sin, cos = np.sin(np.radians(satellite.pitch_deg)), np.cos(np.radians(satellite.pitch_deg))
    x, z = cos * along - sin * radial, -cos * radial - sin * along
    return np.stack([x, np.cross(z, x), z], axis=1)


def measured_axes(attitude: Quaternions, time_ns: Times) -> tuple[Axes, Flags]:
    """The axes at those times that the quaternions cover, and which times those are."""
    node_ns = attitude.time_ns
    joined = joined_nodes(node_ns, _MAX_QUATERNION_GAP_NS * 2 // 3)
    left, covered = bracket(node_ns, joined, time_ns)
    left, time_ns = left[covered], time_ns[covered]
    right = np.minimum(left + 1, len(node_ns) - 1)
    share = (time_ns - node_ns[left]) / np.maximum(node_ns[right] - node_ns[left], 1)
    before, after = attitude.quaternion[left], attitude.quaternion[right]
    after *= np.where(dot(before, after) < 0, -1, 1)[:, None]  # q and -q are the same attitude
    celestial = quaternion_axes(unit(before + share[:, None] * (after - before)))
    return celestial @ earth_axes(time_ns).swapaxes(1, 2), covered


def body_axes(
    satellite: Satellite,
    attitude: Quaternions | None,
    time_ns: Times,
    position_m: Vectors,
    inertial_velocity_m_s: Vectors,
) -> tuple[Axes, Flags]:
    """Measured where there are quaternions and nominal elsewhere, and which are measured."""
    axes = nominal_axes(satellite, time_ns, position_m, inertial_velocity_m_s)
    if attitude is None:
        return axes, np.zeros(len(time_ns), dtype=bool)
    measured, covered = measured_axes(attitude, time_ns)
    axes[covered] = measured
    return axes, covered
