"""The accelerations of a satellite that do not depend on its shape, in the celestial frame."""

import numpy as np

from kinorb.dynamics.field import LOVE_NUMBER, Field
from kinorb.geodesy.arrays import Axes, Times, Vectors, dot, length, unit
from kinorb.geodesy.constants import EARTH_GM_M3_S2, EARTH_RADIUS_M, SPEED_OF_LIGHT_M_S
from kinorb.geodesy.frames import moon_m, sun_m

SUN_GM_M3_S2 = 1.32712442099e20  # IERS Conventions 2010, table 1.1
MOON_GM_M3_S2 = 0.0123000371 * EARTH_GM_M3_S2


def third_body_m_s2(position_m: Vectors, body_m: Vectors, gm_m3_s2: float) -> Vectors:
    """Return a third body's pull on the satellite, less its pull on the Earth."""
    towards_m = body_m - position_m
    return gm_m3_s2 * (
        towards_m / length(towards_m)[:, None] ** 3 - body_m / length(body_m)[:, None] ** 3
    )


def solid_tide_m_s2(position_m: Vectors, body_m: Vectors, gm_m3_s2: float) -> Vectors:
    """Return the pull of the degree 2 solid Earth tide that a body raises.

    The tide's permanent part is included.
    """
    up = unit(position_m)
    towards = unit(body_m)
    cosine = dot(up, towards)[:, None]
    size = LOVE_NUMBER * gm_m3_s2 * EARTH_RADIUS_M**5 / length(body_m) ** 3
    size /= length(position_m) ** 4
    return 1.5 * size[:, None] * ((1 - 5 * cosine**2) * up + 2 * cosine * towards)


def core_resonance_m_s2(position_m: Vectors) -> Vectors:
    """Return the correction to the solid tides' pull for the lower Love number of the tide K1.

    See IERS 2010, table 6.5a. That tide stands still in space, so no time is needed.
    """
    coefficients = np.zeros((2, 3, 3))
    coefficients[:, 2, 1] = 30.2e-12, -470.9e-12
    return Field(EARTH_GM_M3_S2, EARTH_RADIUS_M, coefficients).acceleration_m_s2(position_m)


def relativity_m_s2(position_m: Vectors, velocity_m_s: Vectors) -> Vectors:
    """Return the relativistic acceleration: the Schwarzschild term of IERS 2010, equation 10.12.

    The other terms are a hundredth of it.
    """
    radius_m = length(position_m)[:, None]
    outwards = 4 * EARTH_GM_M3_S2 / radius_m - dot(velocity_m_s, velocity_m_s)[:, None]
    forwards = 4 * dot(position_m, velocity_m_s)[:, None]
    size = EARTH_GM_M3_S2 / (SPEED_OF_LIGHT_M_S**2 * radius_m**3)
    return size * (outwards * position_m + forwards * velocity_m_s)


def lunisolar_and_relativistic_m_s2(
    time_ns: Times, position_m: Vectors, velocity_m_s: Vectors
) -> Vectors:
    """Return the sum of the accelerations by Sun, Moon, their solid tides, and relativity."""
    total = relativity_m_s2(position_m, velocity_m_s) + core_resonance_m_s2(position_m)
    for body_m, gm_m3_s2 in ((sun_m(time_ns), SUN_GM_M3_S2), (moon_m(time_ns), MOON_GM_M3_S2)):
        total += third_body_m_s2(position_m, body_m, gm_m3_s2)
        total += solid_tide_m_s2(position_m, body_m, gm_m3_s2)
    return total


def central_gradient(position_m: Vectors) -> Axes:
    """Return the 3 x 3 derivative of the Earth's central acceleration by the position, in 1/s²."""
    up = unit(position_m)
    size = EARTH_GM_M3_S2 / length(position_m) ** 3
    return size[:, None, None] * (3 * up[:, :, None] * up[:, None, :] - np.eye(3))
