"""The simulated world: orbits, clocks, attitude and antennas as functions of time."""

from dataclasses import dataclass

import numpy as np

from kinorb.formats.antex import Antenna
from kinorb.geodesy.arrays import Axes, Integers, Scalars, Times, Vectors, unit
from kinorb.geodesy.constants import EARTH_GM_M3_S2, EARTH_RATE_RAD_S
from kinorb.geodesy.motion import spin
from kinorb.geodesy.time import DAY_NS, SECOND_NS, parse_time
from kinorb.models.attitude import nominal_axes
from kinorb.models.satellites import Satellite
from kinorb.simulate.chance import normal, uniform, wander

PRNS = np.arange(1, 31)
_EPOCH_NS = parse_time("2008-02-01")
_TWIN_SEPARATION_RAD = 220e3 / 6840e3
# Block, and the antenna's offset along X and Z. Made up, in the range of the real ones.
_BLOCKS = (("BLOCK IIA", 0.28, 2.4), ("BLOCK IIR-A", 0.0, 1.2), ("BLOCK IIR-M", 0.0, 0.8))


@dataclass(frozen=True)
class Kepler:
    """Each element is one number, or one for every time that the orbit is asked for."""

    axis_m: Scalars | float
    eccentricity: Scalars | float
    inclination_rad: float
    node_rad: Scalars | float
    anomaly_rad: Scalars | float

    def state(self, time_ns: Times, later_s: Scalars | float = 0.0) -> tuple[Vectors, Vectors]:
        """Position and inertial velocity `later_s` after a time, in the Earth's axes of it."""
        # Whole days are taken out of the angles first, so that no millimetre is lost to rounding.
        days, rest_ns = np.divmod(time_ns - _EPOCH_NS, DAY_NS)

        def angle(rate_rad_s: Scalars | float) -> Scalars:
            return (rate_rad_s * 86400 % (2 * np.pi)) * days % (
                2 * np.pi
            ) + rate_rad_s * rest_ns / SECOND_NS

        motion_rad_s, e = np.sqrt(EARTH_GM_M3_S2 / self.axis_m**3), self.eccentricity
        anomaly = mean = self.anomaly_rad + angle(motion_rad_s) + motion_rad_s * later_s
        for _ in range(3):
            anomaly = anomaly - (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
        sin, cos, minor = np.sin(anomaly), np.cos(anomaly), np.sqrt(1 - e**2)
        speed = motion_rad_s / (1 - e * cos)
        x, y = self.axis_m * np.array([[cos - e, -speed * sin], [minor * sin, speed * minor * cos]])
        tilted = np.stack(
            [x, y * np.cos(self.inclination_rad), y * np.sin(self.inclination_rad)], axis=-1
        )
        position_m, velocity_m_s = spin(tilted, self.node_rad - angle(EARTH_RATE_RAD_S))
        return position_m, velocity_m_s


def gps_orbit(prn: Integers) -> Kepler:
    """Six planes of five satellites."""
    plane, slot = (prn - 1) % 6, (prn - 1) // 6
    anomaly_rad = 2 * np.pi * (slot + plane / 3) / 5 + 0.15 * normal("slot", prn)
    eccentricity = 0.002 + 0.015 * uniform("eccentricity", prn)
    return Kepler(26_560e3, eccentricity, np.radians(55), np.radians(60) * plane + 0.3, anomaly_rad)


def gps_clock_m(prn: Integers, time_ns: Times) -> Scalars:
    """An offset, a slow drift, and noise like a random walk of 1 cm in 30 s."""
    walk_m = sum(
        0.007 * np.sqrt(step_s / 30) * wander("clock", time_ns, step_s, prn)
        for step_s in (30, 150, 900, 7200)
    )
    return (
        5e4 * normal("clock offset", prn)
        + 500 * wander("clock drift", time_ns, 30 * 86400, prn)
        + walk_m
    )


def phase_bias_cycles(prn: Integers, band: int) -> Scalars:
    return uniform(f"phase bias{band}", prn)


def civil_code_bias_m(prn: Integers) -> Scalars:
    """C1 minus P1."""
    return 0.4 * normal("p1-c1", prn)


def gps_antenna(prn: int) -> Antenna:
    block, x_m, z_m = _BLOCKS[prn // 2 % len(_BLOCKS)]
    nadir_deg = np.arange(15.0)
    variation_m = (0.004 * np.cos(nadir_deg * np.pi / 7 + z_m)).round(5)
    offset_m = np.tile([x_m, 0.0, z_m], (2, 1))
    return Antenna(block, f"G{prn:02d}", offset_m, nadir_deg, np.tile(variation_m, (2, 1, 1)))


def twin_orbit(satellite: Satellite, since_ns: int) -> Kepler:
    """The twin that flies backwards at `since_ns` leads."""
    leads = any(
        parse_time(start) <= since_ns < parse_time(end) for start, end in satellite.backwards
    )
    return Kepler(6840e3, 0.0015, np.radians(89), 1.0, _TWIN_SEPARATION_RAD * leads)


def twin_axes(
    satellite: Satellite, time_ns: Times, position_m: Vectors, velocity_m_s: Vectors
) -> Axes:
    """Nominal, with a slow wobble of a few milliradians about each axis."""
    wobble_rad = 0.004 * np.stack(
        [wander(f"wobble{axis}", time_ns, 600, satellite.ilrs_id) for axis in "xyz"], 1
    )
    axes = nominal_axes(satellite, time_ns, position_m, velocity_m_s)
    x, _, z = (axes + np.cross(wobble_rad[:, None], axes)).swapaxes(0, 1)
    y = unit(np.cross(z, x))
    return np.stack([unit(x), y, np.cross(unit(x), y)], axis=1)


def receiver_pattern_m(azimuth_deg: Scalars, elevation_deg: Scalars) -> Scalars:
    """The receiver antenna's phase pattern, which the solver is not told."""
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    return 0.006 * np.cos(elevation) * np.cos(3 * azimuth) + 0.002 * np.cos(8 * elevation)
