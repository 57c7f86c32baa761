"""The nominal attitude of navigation satellites, and the times at which they do not hold it."""

from typing import NamedTuple

import numpy as np

from kinorb.geodesy.arrays import Axes, Flags, Scalars, Vectors, dot, length, unit


class YawRule(NamedTuple):
    """How one type of satellite departs from nominal yaw, or how that of each observation does."""

    max_rate_deg_s: Scalars | float = np.inf  # a noon or midnight turn is no faster than this
    anticipates: Scalars | float = 0  # 1 if such a turn starts early, and is half done at noon
    shadow_deg: Scalars | float = 0.0  # half the Earth's shadow, if the yaw is not nominal in it
    recovery_s: Scalars | float = 0.0  # the time that it needs after the shadow
    # It steers a smoother curve while the Sun is within `smooth_beta_deg` of the orbit's plane, and
    # noon or midnight within `smooth_turn_deg` along the orbit.
    smooth_beta_deg: Scalars | float = 0.0
    smooth_turn_deg: Scalars | float = 0.0


# By the start of the antenna's type in ANTEX; the first that fits counts.
_RULES = {
    # GPS, in round values after Kouba (2009), GPS Solutions 13. Blocks up to IIA spin in the
    # shadow, IIF turns steadily through it, and the others steer through it as they do at noon.
    "BLOCK IIR": YawRule(0.20),
    "BLOCK IIF": YawRule(0.10, shadow_deg=13.5),
    "BLOCK III": YawRule(0.10),
    "BLOCK I": YawRule(0.10, shadow_deg=13.5, recovery_s=1800.0),
    # GLONASS-M, after Dilssner et al. (2011), Advances in Space Research 47. It stands for the
    # other GLONASS types too.
    "GLONASS": YawRule(0.25, anticipates=1, shadow_deg=14.2),
    # The IOV and the FOC satellites, after the Galileo Satellite Metadata, section 3.1.
    "GALILEO-1": YawRule(smooth_beta_deg=2.0, smooth_turn_deg=15.0),
    "GALILEO": YawRule(smooth_beta_deg=4.1, smooth_turn_deg=10.0),
    "": YawRule(0.10),
}


def nominal_yaw_axes(position_m: Vectors, sun_m: Vectors) -> Axes:
    """Return a transmitter's body axes under nominal yaw steering.

    This is the IGS's frame for all constellations: Z to the Earth, Y along the solar panels, and X
    to the Sun's side.
    """
    z = -unit(position_m)
    y = unit(np.cross(z, sun_m))
    return np.stack([np.cross(y, z), y, z], axis=1)


def yaw_behaviour(antenna_type: str) -> YawRule:
    """Return the yaw rule of a satellite, from its antenna's type in ANTEX, such as "BLOCK IIF"."""
    return next(rule for start, rule in _RULES.items() if antenna_type.startswith(start))


def off_nominal_yaw(
    position_m: Vectors, inertial_velocity_m_s: Vectors, sun_m: Vectors, rule: YawRule
) -> Flags:
    """Flag the states in which a transmitter does not hold its nominal yaw.

    Under its `rule`, it is then in a noon or midnight turn that it slows or smooths, or in the
    Earth's shadow, or recovering from the shadow.
    """
    sun, radial = unit(sun_m), unit(position_m)
    normal = np.cross(radial, inertial_velocity_m_s)
    motion_rad_s = length(normal) / length(position_m)
    normal = unit(normal)
    beta = np.abs(np.arcsin(dot(normal, sun)))
    from_midnight = np.arctan2(dot(np.cross(normal, radial), sun), -dot(radial, sun))
    from_turn = (from_midnight + np.pi / 2) % np.pi - np.pi / 2

    slowed = _flag_slowed_turns(
        beta, from_turn, np.radians(rule.max_rate_deg_s) / motion_rad_s, rule
    )
    smoothed = beta < np.radians(rule.smooth_beta_deg)
    smoothed &= np.abs(from_turn) < np.radians(rule.smooth_turn_deg)
    shadow = np.radians(rule.shadow_deg)
    shadow_edge = np.arccos(np.minimum(np.cos(shadow) / np.cos(beta), 1))
    shadowed = (beta < shadow) & (from_midnight > -shadow_edge)
    shadowed &= from_midnight < shadow_edge + rule.recovery_s * motion_rad_s
    return slowed | smoothed | shadowed


def _flag_slowed_turns(beta: Scalars, from_turn: Scalars, fastest: Scalars, rule: YawRule) -> Flags:
    """Flag the states in a noon or midnight turn that is too fast for the highest yaw rate.

    `beta` is the Sun's angle from the orbit's plane, and `from_turn` the angle along the orbit
    since that noon or midnight. `fastest` is the highest yaw rate over the orbital rate.
    """
    nominal_yaw = np.arctan2(np.sin(from_turn), np.tan(beta))
    start = -np.sqrt(np.maximum(beta * (1 / fastest - beta), 0))  # where the rate gets too high
    with np.errstate(invalid="ignore"):  # a satellite without a highest rate
        reached_yaw = np.arctan2(np.sin(start), np.tan(beta)) + (from_turn - start) * fastest
        centred = np.abs(from_turn) * fastest < np.abs(nominal_yaw)
    lagging = (from_turn > start) & (reached_yaw < nominal_yaw)
    return (beta < 1 / fastest) & np.where(rule.anticipates, centred, lagging)
