"""The nominal attitude of GPS satellites, and the times at which they cannot hold it.

The source is Kouba (2009), GPS Solutions 13.
"""

import numpy as np

from kinorb.geodesy.arrays import Axes, Flags, Scalars, Vectors, dot, length, unit

_SHADOW_RAD = np.radians(13.5)  # half the Earth's shadow with its penumbra, after Kouba (2009)


def nominal_yaw_axes(position_m: Vectors, sun_m: Vectors) -> Axes:
    """Return a GPS satellite's body axes under nominal yaw steering.

    This is the IGS's frame: Z to the Earth, Y along the solar panels, and X to the Sun's side.
    """
    z = -unit(position_m)
    y = unit(np.cross(z, sun_m))
    return np.stack([np.cross(y, z), y, z], axis=1)


def yaw_behaviour(block: str) -> tuple[float, float]:
    """Return a GPS block's highest yaw rate (rad/s), and its recovery time after a shadow (s).

    Blocks up to IIA spin in the shadow and then need time to recover. IIF turns steadily through
    the shadow and needs none. The others steer through it as they do at noon, which a recovery time
    of NaN stands for. The values are round ones, after Kouba (2009).
    """
    if block in ("BLOCK I", "BLOCK II", "BLOCK IIA"):
        return np.radians(0.10), 1800.0
    if block.startswith("BLOCK IIR"):
        return np.radians(0.20), np.nan
    if block == "BLOCK IIF":
        return np.radians(0.10), 0.0
    return np.radians(0.10), np.nan


def off_nominal_yaw(
    position_m: Vectors,
    inertial_velocity_m_s: Vectors,
    sun_m: Vectors,
    max_rate_rad_s: Scalars,
    recovery_s: Scalars,
) -> Flags:
    """Flag the states in which a GPS satellite does not hold its nominal yaw.

    It is then in a noon or midnight turn that is too fast for its highest yaw rate, in the Earth's
    shadow, or within `recovery_s` after the shadow. Where `recovery_s` is NaN, the shadow does not
    count.
    """
    sun, radial = unit(sun_m), unit(position_m)
    normal = np.cross(radial, inertial_velocity_m_s)
    motion_rad_s = length(normal) / length(position_m)
    normal = unit(normal)
    beta = np.abs(np.arcsin(dot(normal, sun)))
    from_midnight = np.arctan2(dot(np.cross(normal, radial), sun), -dot(radial, sun))

    from_turn = (from_midnight + np.pi / 2) % np.pi - np.pi / 2
    ratio = motion_rad_s / max_rate_rad_s
    start = -np.sqrt(np.maximum(beta * (ratio - beta), 0))  # where the nominal rate gets too high
    reached_yaw = np.arctan2(np.sin(start), np.tan(beta)) + (from_turn - start) / ratio
    lagging = (beta < ratio) & (from_turn > start)
    lagging &= reached_yaw < np.arctan2(np.sin(from_turn), np.tan(beta))

    shadow_edge = np.arccos(np.minimum(np.cos(_SHADOW_RAD) / np.cos(beta), 1))
    shadowed = (from_midnight > -shadow_edge) & (
        from_midnight < shadow_edge + recovery_s * motion_rad_s
    )
    return lagging | (shadowed & (beta < _SHADOW_RAD))
