"""The GPS products of a day, as files."""

import numpy as np

from kinorb.formats.antex import write_antex
from kinorb.formats.records import SIMULATED, Clocks, Ephemeris
from kinorb.formats.rinex_clock import write_clocks
from kinorb.formats.sp3 import write_sp3
from kinorb.geodesy.arrays import Integers, Scalars, Times
from kinorb.geodesy.constants import SPEED_OF_LIGHT_M_S
from kinorb.geodesy.time import DAY_NS, SECOND_NS
from kinorb.simulate import truth
from kinorb.simulate.chance import normal, uniform


def _grid(day_ns: int, step_s: int) -> tuple[Integers, Times]:
    prn, time_ns = np.meshgrid(truth.PRNS, np.arange(day_ns, day_ns + DAY_NS, step_s * SECOND_NS))
    return prn.ravel(), time_ns.ravel()


def _clock_s(prn: Integers, time_ns: Times) -> Scalars:
    """Each day has its own datum, and each satellite its own small bias on that day."""
    day = time_ns // DAY_NS
    bias_m = 1.0 * normal("datum", day) + 0.05 * normal("daily bias", prn, day)
    return (truth.gps_clock_m(prn, time_ns) + bias_m) / SPEED_OF_LIGHT_M_S


def orbit_file(day_ns: int, model: str) -> bytes:
    prn, time_ns = _grid(day_ns, 900)
    position_m, velocity_m_s = truth.gps_orbit(prn).state(time_ns)
    orbits = Ephemeris(
        time_ns=time_ns,
        satellite=np.array([f"G{number:02d}" for number in truth.PRNS])[prn - 1],
        position_m=position_m,
        velocity_m_s=velocity_m_s,
        clock_s=_clock_s(prn, time_ns),
        manoeuvre=np.zeros(len(prn), dtype=bool),
        step_ns=np.full(len(prn), 900 * SECOND_NS),
    )
    return write_sp3(
        orbits, frame=model.upper(), orbit_type="FIT", comments=[SIMULATED, f"PCV:{model.upper()}"]
    )


def clock_file(day_ns: int, model: str) -> bytes:
    """Now and then a satellite's clock is missing for ten minutes."""
    prn, time_ns = _grid(day_ns, 30)
    step_ns = np.full(len(prn), 30 * SECOND_NS)
    clocks = Clocks(time_ns=time_ns, prn=prn, offset_s=_clock_s(prn, time_ns), step_ns=step_ns)
    known = uniform("clock gap", prn, time_ns // (600 * SECOND_NS)) > 5e-4
    return write_clocks(clocks.take(known), antex=f"{model}.atx", comment=SIMULATED)


def antex_file(model: str) -> bytes:
    antennas = [truth.gps_antenna(int(prn)) for prn in truth.PRNS]
    return write_antex(antennas, model=model.upper(), comments=[SIMULATED])
