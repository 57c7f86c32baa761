"""Short-term motion in orbit: enough to orient a satellite and to bridge a light time."""

import numpy as np

from kinorb.geodesy.arrays import Scalars, Times, Vectors, length
from kinorb.geodesy.constants import EARTH_GM_M3_S2, EARTH_J2, EARTH_RADIUS_M, EARTH_RATE_RAD_S
from kinorb.geodesy.time import SECOND_NS

_NEIGHBOUR_REACH_S = 1000.0


def spin(vectors: Vectors, angle_rad: Scalars) -> Vectors:
    """Vectors turned about the Z axis."""
    sin, cos = np.sin(angle_rad), np.cos(angle_rad)
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.stack([cos * x - sin * y, sin * x + cos * y, z], axis=-1)


def corotation_m_s(position_m: Vectors) -> Vectors:
    """Inertial velocity of a point fixed to the Earth."""
    return np.cross([0.0, 0.0, EARTH_RATE_RAD_S], position_m)


def gravity_m_s2(position_m: Vectors) -> Vectors:
    """Central term and flattening."""
    radius_m = length(position_m)[..., None]
    flattening = 1.5 * EARTH_J2 * (EARTH_RADIUS_M / radius_m) ** 2
    factor = 1 + flattening * (np.array([1, 1, 3]) - 5 * (position_m[..., 2:] / radius_m) ** 2)
    return -EARTH_GM_M3_S2 * position_m / radius_m**3 * factor


def displacement_m(position_m: Vectors, inertial_velocity_m_s: Vectors, step_s: Scalars) -> Vectors:
    """How far a satellite moves in inertial space within a fraction of a second."""
    step = step_s[..., None]
    return (inertial_velocity_m_s + gravity_m_s2(position_m) * step / 2) * step


def velocity_from_positions(time_ns: Times, position_m: Vectors) -> Vectors:
    """Inertial velocity along Earth-fixed axes, from each epoch's two neighbours.

    It orients the satellite and bridges the receiver clock's offset; it never smooths a position.
    NaN where an epoch has no position, or no neighbour within 1000 s.
    """
    known = np.flatnonzero(np.isfinite(position_m[:, 0]))
    position = position_m[known]
    step_s = np.diff(time_ns[known]) / SECOND_NS
    weight = np.where(step_s <= _NEIGHBOUR_REACH_S, 1 / step_s**2, 0.0)[:, None]

    def towards(here: Vectors, there: Vectors, step_s: Scalars) -> Vectors:
        there = spin(there, EARTH_RATE_RAD_S * step_s)
        step = step_s[:, None]
        middle = (here + there) / 2
        middle *= ((length(here) + length(there)) / 2 / length(middle))[:, None]
        # Simpson's rule for the double integral of the acceleration.
        return (there - here) / step - step * (gravity_m_s2(here) + 2 * gravity_m_s2(middle)) / 6

    total, weights = np.zeros_like(position), np.zeros((len(known), 1))
    forwards = towards(position[:-1], position[1:], step_s)
    backwards = towards(position[1:], position[:-1], -step_s)
    # A force other than gravity cancels between two sides. At an end, the next epoch shows it.
    near = np.pad(weight[:, 0] > 0, 1)
    middle = np.flatnonzero(near[1:-2] & near[2:-1])  # the steps that another one follows
    before_s, after_s = step_s[middle, None], step_s[middle + 1, None]
    half_m_s2 = (forwards[middle + 1] - backwards[middle]) / (before_s + after_s)
    forwards[middle] -= half_m_s2 * before_s * ~near[middle, None]
    backwards[middle + 1] += half_m_s2 * after_s * ~near[middle + 3, None]
    total[:-1] += weight * forwards
    total[1:] += weight * backwards
    weights[:-1] += weight
    weights[1:] += weight
    velocity = np.full_like(position_m, np.nan)
    velocity[known] = total / np.where(weights > 0, weights, np.nan)
    return velocity
