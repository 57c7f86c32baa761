"""Checks of a kinematic orbit against the forces, which need no reference orbit."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from kinorb.dynamics.fit import DynamicOrbit
from kinorb.dynamics.manoeuvres import Manoeuvre
from kinorb.geodesy.arrays import Times, Vectors, length, rms
from kinorb.geodesy.constants import EARTH_GM_M3_S2, EARTH_RATE_RAD_S
from kinorb.geodesy.earth_orientation import REMEDY, installed_table
from kinorb.geodesy.frames import ARCSECOND_RAD
from kinorb.geodesy.time import SECOND_NS, iso, sampling_ns

# Our own bound: the Earth's light and heat, about 350 W/m², push 0.04 m²/kg by this much.
_RADIAL_FORCES_M_S2 = 5e-8

# Beyond those forces, clean real arcs of an hour or more reach 1.4 sigmas.
_SIGMAS = 2.0

# A pole that is more uncertain than this adds over 8 mm to the height offset's sigma. The table of
# Earth orientation reaches it after three weeks of predictions, or two days after its last row.
_MOST_POLE_ERROR_ARCSEC = 0.008

_FEWEST_REVOLUTIONS = 1.5  # in fewer, a track's errors pass for height
_MOST_DRAG_M_S2 = 5e-5  # the most that drag varies by: about that at a height of 200 km
_BACKWARDS_SHARE = 0.8  # of a change by drag; wind and noise turn it aside a little
_SAME_PLACE_REVOLUTIONS = 0.15  # about the length of a pass through perigee


@dataclass(frozen=True)
class HeightOffset:
    """The constant radial error of an orbit, as its constant radial acceleration shows it.

    By Kepler's third law, an orbit too high for its period needs a force that holds it down.
    """

    value_m: float  # too high is positive
    sigma_m: float
    limit_m: float  # what forces and chance can explain; NaN if the pole is too uncertain to judge

    @classmethod
    def of(cls, orbit: DynamicOrbit, common_sigma_m: float) -> "HeightOffset":
        """Estimate the height offset from the orbit's constant radial acceleration.

        `common_sigma_m`, the error that all transmitters share, is added to its sigma. So is the
        error of the pole, whose Coriolis acceleration passes for height. The sigma grows further in
        an arc of under 1.5 revolutions. The limit is NaN if the pole is too uncertain.
        """
        radius_m = np.mean(length(orbit.states.position_m))
        mean_motion_squared = EARTH_GM_M3_S2 / radius_m**3
        height_per_acceleration_s2 = float(1 / (3 * mean_motion_squared))
        sigma_m = float(
            np.hypot(height_per_acceleration_s2 * orbit.constant_sigma_m_s2[0], common_sigma_m)
        )
        revolutions = (
            np.ptp(orbit.states.time_ns) / SECOND_NS * mean_motion_squared**0.5 / (2 * np.pi)
        )
        sigma_m /= min(float(revolutions) / _FEWEST_REVOLUTIONS, 1.0)

        pole_arcsec = installed_table().pole_error_arcsec(int(orbit.states.time_ns[-1]))
        speed_m_s = radius_m * mean_motion_squared**0.5
        # It is 2 w v times the error's part along the orbit's normal, whose RMS share is 1/sqrt(2).
        coriolis_m_s2 = 2**0.5 * EARTH_RATE_RAD_S * speed_m_s * pole_arcsec * ARCSECOND_RAD
        sigma_m = float(np.hypot(sigma_m, height_per_acceleration_s2 * coriolis_m_s2))
        limit_m = height_per_acceleration_s2 * _RADIAL_FORCES_M_S2 + _SIGMAS * sigma_m
        if pole_arcsec > _MOST_POLE_ERROR_ARCSEC:
            limit_m = np.nan
        return cls(-height_per_acceleration_s2 * float(orbit.constant_m_s2[0]), sigma_m, limit_m)

    def describe(self, *, of_antenna: bool) -> str:
        """Return the text of a warning if the offset is beyond its limit, and else "".

        `of_antenna` says that the orbit is that of an undescribed satellite's antenna.
        """
        if not abs(self.value_m) > self.limit_m:
            return ""
        if of_antenna:
            return (
                f"the forces put the antenna {100 * abs(self.value_m):.0f} cm "
                f"{'above' if self.value_m > 0 else 'below'} the centre of mass, give or take "
                f"{100 * self.limit_m:.0f} cm. If you know no better, take {-self.value_m:.2f} as "
                "z of antenna_l1_m"
            )
        return (
            "there is a radial offset that forces cannot explain: the orbit is "
            f"{100 * abs(self.value_m):.1f} cm too {'high' if self.value_m > 0 else 'low'} for its "
            f"period (the limit is {100 * self.limit_m:.1f} cm), kinematic and reduced-dynamic "
            "alike. Its usual causes: a wrong Z offset of the receiver's antenna, GNSS orbits that "
            "refer to the antenna and not to the centre of mass, or an ANTEX other than the "
            "products' own"
        )


def warning_texts(orbit: DynamicOrbit, height: HeightOffset, *, of_antenna: bool) -> list[str]:
    """Return the warning texts about the pole, the height, manoeuvres and large accelerations."""
    messages = []
    if np.isnan(height.limit_m):
        messages.append(
            f"{installed_table().describe_shortfall(int(orbit.states.time_ns[-1]))}. So the check "
            "of the height offset is skipped, and the forces hold the orbit less well, above all "
            f"in gaps. {REMEDY}"
        )
    if finding := height.describe(of_antenna=of_antenna):
        messages.append(finding)
    recurring = _find_recurring_braking(orbit)
    if recurring:
        messages.append(_describe_recurring_braking(recurring))
    starts_ns = {manoeuvre.start_ns for manoeuvre in recurring}
    messages += [
        _describe_manoeuvre(one) for one in orbit.manoeuvres if one.start_ns not in starts_ns
    ]
    size_m_s2 = orbit.size_m_s2.max()
    if size_m_s2 > _MOST_DRAG_M_S2:
        messages.append(
            f"the positions need accelerations of {size_m_s2:.0e} m/s², more than drag explains: "
            "there is thrust in much of the arc, or they are faulty. The orbit follows them, and "
            "is little better than the kinematic one; solve a longer arc, or one without thrust"
        )
    return messages


def _may_be_drag(manoeuvre: Manoeuvre) -> bool:
    """Return whether a change of velocity points backwards, and is gentle enough for drag."""
    size_m_s = float(length(manoeuvre.change_m_s))
    duration_s = (manoeuvre.end_ns - manoeuvre.start_ns) / SECOND_NS
    is_backwards = -manoeuvre.change_m_s[1] > _BACKWARDS_SHARE * size_m_s
    return bool(is_backwards and size_m_s < _MOST_DRAG_M_S2 * duration_s)


def _find_recurring_braking(orbit: DynamicOrbit) -> list[Manoeuvre]:
    """Return the manoeuvres that may be drag, and lie one revolution from another such."""
    braking = [manoeuvre for manoeuvre in orbit.manoeuvres if _may_be_drag(manoeuvre)]
    period_s = 2 * np.pi * np.sqrt(np.mean(length(orbit.states.position_m)) ** 3 / EARTH_GM_M3_S2)
    middle_s = np.array([(one.start_ns + one.end_ns) / 2 / SECOND_NS for one in braking])
    revolutions = np.abs(middle_s[:, None] - middle_s) / period_s
    recurs = (np.abs(revolutions - 1) < _SAME_PLACE_REVOLUTIONS).any(axis=1)
    return list(compress(braking, recurs))


def _describe_recurring_braking(spans: list[Manoeuvre]) -> str:
    """Return the one warning text about all spans in which the satellite brakes each revolution."""
    total_m_s = -sum(span.change_m_s[1] for span in spans)
    return (
        f"between {iso(spans[0].start_ns)} and {iso(spans[-1].end_ns)} the satellite is slowed at "
        f"the same place of successive revolutions, by {1e3 * total_m_s:.1f} mm/s in all: drag "
        "that peaks more sharply than the height explains, or else repeated braking. The orbit "
        f"follows the positions in those {len(spans)} spans, and the column `manoeuvre` marks them"
    )


def _describe_manoeuvre(manoeuvre: Manoeuvre) -> str:
    """Return the warning text about a manoeuvre, with its times and its change of velocity."""
    causes = "a manoeuvre, a peak of drag" if _may_be_drag(manoeuvre) else "a manoeuvre"
    return (
        f"between {iso(manoeuvre.start_ns)} and {iso(manoeuvre.end_ns)} the velocity changes by "
        f"{1e3 * length(manoeuvre.change_m_s):.1f} mm/s more than the forces allow: {causes}, "
        "or a fault of the kinematic positions. The orbit follows them there, and the column "
        "`manoeuvre` marks it"
    )


def epoch_noise_m(time_ns: Times, difference_m: Vectors) -> float:
    """Return the 3D RMS of white noise that would change the differences as much between epochs.

    `difference_m` is one orbit minus another at each time. Changes across a gap do not count.
    """
    neighbours = np.diff(time_ns) < 1.5 * sampling_ns(time_ns)
    return rms(length(np.diff(difference_m, axis=0)[neighbours])) / 2**0.5
