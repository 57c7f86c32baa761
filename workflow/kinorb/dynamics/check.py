"""Checks of a kinematic orbit against the forces, which need no reference orbit."""

from dataclasses import dataclass

import numpy as np

from kinorb.dynamics.fit import DynamicOrbit
from kinorb.dynamics.manoeuvres import Manoeuvre
from kinorb.geodesy.arrays import Times, Vectors, length, rms
from kinorb.geodesy.constants import EARTH_GM_M3_S2
from kinorb.geodesy.time import SECOND_NS, iso, sampling_ns

# Our own bound: the Earth's light and heat, about 350 W/m², push 0.04 m²/kg by this much.
_RADIAL_FORCES_M_S2 = 5e-8

# Beyond those forces, clean real arcs of an hour or more reach 1.4 sigmas.
_SIGMAS = 2.0

_FEWEST_REVOLUTIONS = 1.5  # in fewer, a track's errors pass for height
_MOST_DRAG_M_S2 = 5e-5  # the most that drag varies by: about that at a height of 200 km


@dataclass(frozen=True)
class HeightOffset:
    """The constant radial error of an orbit, as its constant radial acceleration shows it.

    By Kepler's third law, an orbit too high for its period needs a force that holds it down.
    """

    value_m: float  # too high is positive
    sigma_m: float
    limit_m: float  # what forces and chance can explain

    @classmethod
    def of(cls, orbit: DynamicOrbit, common_sigma_m: float) -> "HeightOffset":
        """Estimate the height offset from the orbit's constant radial acceleration.

        `common_sigma_m`, the error that all GPS satellites share, is added to its sigma.
        """
        mean_motion_squared = EARTH_GM_M3_S2 / np.mean(length(orbit.states.position_m)) ** 3
        height_per_acceleration_s2 = float(1 / (3 * mean_motion_squared))
        sigma_m = float(
            np.hypot(height_per_acceleration_s2 * orbit.constant_sigma_m_s2[0], common_sigma_m)
        )
        revolutions = (
            np.ptp(orbit.states.time_ns) / SECOND_NS * mean_motion_squared**0.5 / (2 * np.pi)
        )
        sigma_m /= min(float(revolutions) / _FEWEST_REVOLUTIONS, 1.0)
        limit_m = height_per_acceleration_s2 * _RADIAL_FORCES_M_S2 + _SIGMAS * sigma_m
        return cls(-height_per_acceleration_s2 * float(orbit.constant_m_s2[0]), sigma_m, limit_m)

    @property
    def finding(self) -> str:
        """The text of a warning if the offset is beyond its limit, and else an empty string."""
        if abs(self.value_m) <= self.limit_m:
            return ""
        return (
            "there is a radial offset that forces cannot explain: the orbit is "
            f"{100 * abs(self.value_m):.1f} cm too {'high' if self.value_m > 0 else 'low'} for its "
            f"period (the limit is {100 * self.limit_m:.1f} cm), kinematic and reduced-dynamic "
            "alike. Its usual causes: a wrong Z offset of the receiver's antenna, GPS orbits that "
            "refer to the antenna and not to the centre of mass, or an ANTEX other than the "
            "products' own"
        )


def findings(orbit: DynamicOrbit, height: HeightOffset) -> list[str]:
    """Return the warning texts about a height offset, manoeuvres and large accelerations."""
    messages = []
    if height.finding:
        messages.append(height.finding)
    messages += [_describe_manoeuvre(manoeuvre) for manoeuvre in orbit.manoeuvres]
    size_m_s2 = orbit.size_m_s2.max()
    if size_m_s2 > _MOST_DRAG_M_S2:
        messages.append(
            f"the positions need accelerations of {size_m_s2:.0e} m/s², more than drag explains: "
            "there is thrust in much of the arc, or they are faulty. The orbit follows them, and "
            "is little better than the kinematic one; solve a longer arc, or one without thrust"
        )
    return messages


def _describe_manoeuvre(manoeuvre: Manoeuvre) -> str:
    """Return the warning text about a manoeuvre, with its times and its change of velocity."""
    return (
        f"between {iso(manoeuvre.start_ns)} and {iso(manoeuvre.end_ns)} the velocity changes by "
        f"{1e3 * length(manoeuvre.change_m_s):.1f} mm/s more than the forces allow: a manoeuvre, "
        "or a fault of the kinematic positions. The orbit follows them there, and the column "
        "`manoeuvre` marks it"
    )


def epoch_noise_m(time_ns: Times, difference_m: Vectors) -> float:
    """Return the 3D RMS of white noise that would change the differences as much between epochs."""
    neighbours = np.diff(time_ns) < 1.5 * sampling_ns(time_ns)
    return rms(length(np.diff(difference_m, axis=0)[neighbours])) / 2**0.5
