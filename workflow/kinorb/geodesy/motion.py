"""Short-term motion in orbit: enough to orient a satellite and to bridge a light time."""

import numpy as np

from kinorb.geodesy.arrays import Scalars, Times, Vectors, length
from kinorb.geodesy.constants import EARTH_GM_M3_S2, EARTH_J2, EARTH_RADIUS_M, EARTH_RATE_RAD_S
from kinorb.geodesy.time import SECOND_NS

_NEIGHBOUR_REACH_S = 1000.0


def spin(vectors: Vectors, angle_rad: Scalars) -> Vectors:
    """Rotate each vector about the Z axis by its angle, from +X towards +Y."""
    sin, cos = np.sin(angle_rad), np.cos(angle_rad)
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.stack([cos * x - sin * y, sin * x + cos * y, z], axis=-1)


def corotation_m_s(position_m: Vectors) -> Vectors:
    """Return the inertial velocity of a point that is fixed to the Earth."""
    return np.cross([0.0, 0.0, EARTH_RATE_RAD_S], position_m)


def gravity_m_s2(position_m: Vectors) -> Vectors:
    """Return the Earth's gravitational acceleration from its central term and flattening (J2)."""
    radius_m = length(position_m)[..., None]
    flattening = 1.5 * EARTH_J2 * (EARTH_RADIUS_M / radius_m) ** 2
    factor = 1 + flattening * (np.array([1, 1, 3]) - 5 * (position_m[..., 2:] / radius_m) ** 2)
    return -EARTH_GM_M3_S2 * position_m / radius_m**3 * factor


def displacement_m(position_m: Vectors, inertial_velocity_m_s: Vectors, step_s: Scalars) -> Vectors:
    """Return the vector by which a satellite moves in inertial space during `step_s`.

    The acceleration is held constant, so the step should be a fraction of a second.
    """
    step = step_s[..., None]
    return (inertial_velocity_m_s + gravity_m_s2(position_m) * step / 2) * step


def velocity_from_positions(time_ns: Times, position_m: Vectors) -> Vectors:
    """Estimate the inertial velocity at each epoch from its position and its two neighbours.

    Positions are Earth-fixed, and the velocity is given along the Earth-fixed axes. It is NaN where
    an epoch has no position, or no neighbour within 1000 s. It serves to orient the satellite and
    to bridge the receiver clock's offset; it never smooths a position.
    """
    known = np.flatnonzero(np.isfinite(position_m[:, 0]))
    position = position_m[known]
    step_s = np.diff(time_ns[known]) / SECOND_NS
    weight = np.where(step_s <= _NEIGHBOUR_REACH_S, 1 / step_s**2, 0.0)[:, None]
    forwards = _velocity_to_reach(position[:-1], position[1:], step_s)
    backwards = _velocity_to_reach(position[1:], position[:-1], -step_s)

    # A force other than gravity cancels between an epoch's two sides. The first and the last epoch
    # of a stretch have only one side, so they are corrected by the force at the epoch next to them.
    near = np.pad(weight[:, 0] > 0, 1)
    followed = np.flatnonzero(near[1:-2] & near[2:-1])  # the steps that another one follows
    before_s, after_s = step_s[followed, None], step_s[followed + 1, None]
    half_force_m_s2 = (forwards[followed + 1] - backwards[followed]) / (before_s + after_s)
    forwards[followed] -= half_force_m_s2 * before_s * ~near[followed, None]
    backwards[followed + 1] += half_force_m_s2 * after_s * ~near[followed + 3, None]

    total = np.zeros_like(position)
    total[:-1] += weight * forwards
    total[1:] += weight * backwards
    total_weight = np.zeros((len(known), 1))
    total_weight[:-1] += weight
    total_weight[1:] += weight
    velocity = np.full_like(position_m, np.nan)
    velocity[known] = total / np.where(total_weight > 0, total_weight, np.nan)
    return velocity


def _velocity_to_reach(here: Vectors, there: Vectors, step_s: Scalars) -> Vectors:
    """Return the inertial velocity at `here` with which free fall reaches `there` after `step_s`.

    Both positions are Earth-fixed, and the step may be negative.
    """
    there = spin(there, EARTH_RATE_RAD_S * step_s)
    step = step_s[:, None]
    middle = (here + there) / 2
    middle *= ((length(here) + length(there)) / 2 / length(middle))[:, None]
    # Simpson's rule for the double integral of the acceleration.
    return (there - here) / step - step * (gravity_m_s2(here) + 2 * gravity_m_s2(middle)) / 6
