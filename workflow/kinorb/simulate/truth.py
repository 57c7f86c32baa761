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
    """A Keplerian orbit whose perigee lies at the ascending node.

    Each element is one number, or an array with one for every time that the orbit is asked for.
    """

    axis_m: Scalars | float
    eccentricity: Scalars | float
    inclination_rad: float
    node_rad: Scalars | float
    anomaly_rad: Scalars | float

    def state(self, time_ns: Times, later_s: Scalars | float = 0.0) -> tuple[Vectors, Vectors]:
        """Return the position and the inertial velocity `later_s` seconds after each time.

        Both are given in the Earth-fixed axes of `time_ns` itself.
        """
        # Whole days are taken out of the angles first, so that no millimetre is lost to rounding.
        days, rest_ns = np.divmod(time_ns - _EPOCH_NS, DAY_NS)

        def angle_rad(rate_rad_s: Scalars | float) -> Scalars:
            """Return the angle turned at this rate since the epoch, less some whole turns."""
            whole_days_rad = (rate_rad_s * 86400 % (2 * np.pi)) * days % (2 * np.pi)
            return whole_days_rad + rate_rad_s * rest_ns / SECOND_NS

        motion_rad_s = np.sqrt(EARTH_GM_M3_S2 / self.axis_m**3)
        e = self.eccentricity
        mean = self.anomaly_rad + angle_rad(motion_rad_s) + motion_rad_s * later_s
        anomaly = mean
        for _ in range(3):  # Newton's method on Kepler's equation gives the eccentric anomaly
            anomaly = anomaly - (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
        sin, cos = np.sin(anomaly), np.cos(anomaly)
        minor = np.sqrt(1 - e**2)
        speed = motion_rad_s / (1 - e * cos)
        # Both x and y, in the orbit's plane, hold a position and its rate.
        x, y = self.axis_m * np.array([[cos - e, -speed * sin], [minor * sin, speed * minor * cos]])
        tilted = np.stack(
            [x, y * np.cos(self.inclination_rad), y * np.sin(self.inclination_rad)], axis=-1
        )
        position_m, velocity_m_s = spin(tilted, self.node_rad - angle_rad(EARTH_RATE_RAD_S))
        return position_m, velocity_m_s


def gps_orbit(prn: Integers) -> Kepler:
    """Return the simulated orbits of GPS satellites, which lie in six planes of five satellites."""
    plane, slot = (prn - 1) % 6, (prn - 1) // 6
    anomaly_rad = 2 * np.pi * (slot + plane / 3) / 5 + 0.15 * normal("slot", prn)
    eccentricity = 0.002 + 0.015 * uniform("eccentricity", prn)
    return Kepler(26_560e3, eccentricity, np.radians(55), np.radians(60) * plane + 0.3, anomaly_rad)


def gps_clock_m(prn: Integers, time_ns: Times) -> Scalars:
    """Return the true clock offsets of GPS satellites, in metres.

    Each is a constant, a slow drift, and noise like a random walk of 1 cm in 30 s.
    """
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
    """Return each GPS satellite's constant phase bias on band 1 or 2, between 0 and 1 cycle."""
    return uniform(f"phase bias{band}", prn)


def civil_code_bias_m(prn: Integers) -> Scalars:
    """Return each GPS satellite's constant code bias, C1 minus P1."""
    return 0.4 * normal("p1-c1", prn)


def gps_antenna(prn: int) -> Antenna:
    """Return a GPS satellite's simulated antenna: its offset, and its variation by nadir angle."""
    block, x_m, z_m = _BLOCKS[prn // 2 % len(_BLOCKS)]
    nadir_deg = np.arange(15.0)
    variation_m = (0.004 * np.cos(nadir_deg * np.pi / 7 + z_m)).round(5)
    offset_m = np.tile([x_m, 0.0, z_m], (2, 1))
    return Antenna(block, f"G{prn:02d}", offset_m, nadir_deg, np.tile(variation_m, (2, 1, 1)))


def twin_orbit(satellite: Satellite, since_ns: int) -> Kepler:
    """Return the simulated orbit of a GRACE or GRACE-FO twin.

    The twin that flies backwards at `since_ns` leads the other by 220 km.
    """
    leads = any(
        parse_time(start) <= since_ns < parse_time(end) for start, end in satellite.backwards
    )
    anomaly_rad = _TWIN_SEPARATION_RAD if leads else 0.0
    return Kepler(6840e3, 0.0015, np.radians(89), 1.0, anomaly_rad)


def twin_axes(
    satellite: Satellite, time_ns: Times, position_m: Vectors, velocity_m_s: Vectors
) -> Axes:
    """Return a twin's true body axes: nominal, with a slow wobble of a few milliradians."""
    wobble_rad = 0.004 * np.stack(
        [wander(f"wobble{axis}", time_ns, 600, satellite.ilrs_id) for axis in "xyz"], 1
    )
    axes = nominal_axes(satellite, time_ns, position_m, velocity_m_s)
    x, _, z = (axes + np.cross(wobble_rad[:, None], axes)).swapaxes(0, 1)
    y = unit(np.cross(z, x))
    return np.stack([unit(x), y, np.cross(unit(x), y)], axis=1)


def receiver_pattern_m(azimuth_deg: Scalars, elevation_deg: Scalars) -> Scalars:
    """Return the receiver antenna's true phase centre variation, which the solver is not given."""
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    return 0.006 * np.cos(elevation) * np.cos(3 * azimuth) + 0.002 * np.cos(8 * elevation)
