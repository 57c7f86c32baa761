"""The GPS products of a day, as files."""

from dataclasses import dataclass

import numpy as np

from kinorb.formats.antex import write_antex
from kinorb.formats.orbex import SatelliteAttitudes, write_orbex
from kinorb.formats.records import SIMULATED, Clocks, Ephemeris
from kinorb.formats.rinex_clock import write_clocks
from kinorb.formats.sp3 import write_sp3
from kinorb.geodesy.arrays import Integers, Scalars, Times, into_frame
from kinorb.geodesy.constants import (
    L1_HZ,
    L1_WAVELENGTH_M,
    L2_HZ,
    L2_WAVELENGTH_M,
    SPEED_OF_LIGHT_M_S,
)
from kinorb.geodesy.frames import axes_quaternion, earth_axes, sun_m
from kinorb.geodesy.time import DAY_NS, SECOND_NS, to_datetime
from kinorb.models.gps_yaw import nominal_yaw_axes
from kinorb.simulate import truth
from kinorb.simulate.chance import normal, uniform

_NAMES = np.array([f"G{number:02d}" for number in truth.PRNS])


@dataclass(frozen=True)
class Series:
    """One centre's products. Those of a series belong together, day by day."""

    agency: str = "IGS"
    model: str = "igs05"  # of the antennas
    orbit_step_s: int = 900
    biases: bool = False

    @property
    def frame(self) -> str:
        return self.model.upper()


def product_file(role: str, day_ns: int, series: Series) -> bytes:
    """Nothing for a role that the series does not have."""
    match role:
        case "orbits":
            return _orbits(day_ns, series)
        case "clocks":
            return _clocks(day_ns, series)
        case "antex":
            return antex_file(series.model)
        case "biases" if series.biases:
            return _bias_sinex(day_ns, series)
        case "gps_attitude" if series.biases:
            return _orbex(day_ns)
    return b""


def orbit_file(day_ns: int, model: str) -> bytes:
    return _orbits(day_ns, Series(model=model))


def clock_file(day_ns: int, model: str) -> bytes:
    return _clocks(day_ns, Series(model=model))


def antex_file(model: str) -> bytes:
    antennas = [truth.gps_antenna(int(prn)) for prn in truth.PRNS]
    return write_antex(antennas, model=model.upper(), comments=[SIMULATED])


def _grid(day_ns: int, step_s: int) -> tuple[Integers, Times]:
    prn, time_ns = np.meshgrid(truth.PRNS, np.arange(day_ns, day_ns + DAY_NS, step_s * SECOND_NS))
    return prn.ravel(), time_ns.ravel()


def _daily_bias_m(prn: Integers, time_ns: Times | int, series: Series) -> Scalars:
    """What a satellite's clock takes up of its codes' errors on a day."""
    own = f" {series.agency} {series.model}" * series.biases
    return 0.05 * normal(f"daily bias{own}", prn, time_ns // DAY_NS)


def _clock_s(prn: Integers, time_ns: Times, series: Series) -> Scalars:
    """Each day has its own datum, and each satellite its own small bias on that day."""
    bias_m = 1.0 * normal("datum", time_ns // DAY_NS) + _daily_bias_m(prn, time_ns, series)
    return (truth.gps_clock_m(prn, time_ns) + bias_m) / SPEED_OF_LIGHT_M_S


def _orbits(day_ns: int, series: Series) -> bytes:
    prn, time_ns = _grid(day_ns, series.orbit_step_s)
    position_m, velocity_m_s = truth.gps_orbit(prn).state(time_ns)
    orbits = Ephemeris(
        time_ns=time_ns,
        satellite=_NAMES[prn - 1],
        position_m=position_m,
        velocity_m_s=velocity_m_s,
        clock_s=_clock_s(prn, time_ns, series),
        manoeuvre=np.zeros(len(prn), dtype=bool),
        step_ns=np.full(len(prn), series.orbit_step_s * SECOND_NS),
    )
    comments = [SIMULATED, f"PCV:{series.model.upper()}"]
    return write_sp3(
        orbits, frame=series.frame, orbit_type="FIT", comments=comments, agency=series.agency
    )


def _clocks(day_ns: int, series: Series) -> bytes:
    """Now and then a satellite's clock is missing for ten minutes."""
    prn, time_ns = _grid(day_ns, 30)
    step_ns = np.full(len(prn), 30 * SECOND_NS)
    offset_s = _clock_s(prn, time_ns, series)
    clocks = Clocks(time_ns=time_ns, prn=prn, offset_s=offset_s, step_ns=step_ns)
    known = uniform("clock gap", prn, time_ns // (600 * SECOND_NS)) > 5e-4
    return write_clocks(
        clocks.take(known), antex=f"{series.model}.atx", comment=SIMULATED, agency=series.agency
    )


def _signal_biases_m(day_ns: int, series: Series) -> dict[str, Scalars]:
    """What to subtract from each signal, so that with the day's clocks its cycles are whole.

    The P codes are the datum, as CODE has it. The phases take the clocks' daily bias in such shares
    that LC gets all of it and the wide lane none.
    """
    daily_m, zero_m = _daily_bias_m(truth.PRNS, day_ns, series), np.zeros(len(truth.PRNS))
    first_m = L1_WAVELENGTH_M * truth.phase_bias_cycles(truth.PRNS, 1)
    second_m = L2_WAVELENGTH_M * truth.phase_bias_cycles(truth.PRNS, 2)
    first_m, second_m = (
        first_m + daily_m * (1 + L2_HZ / L1_HZ),
        second_m + daily_m * (1 + L1_HZ / L2_HZ),
    )
    codes_m = {"C1C": truth.civil_code_bias_m(truth.PRNS), "C1W": zero_m, "C2W": zero_m}
    return codes_m | {"L1C": first_m, "L1W": first_m, "L2W": second_m}


def _bias_sinex(day_ns: int, series: Series) -> bytes:
    start, end = (f"{to_datetime(time_ns):%Y:%j}:00000" for time_ns in (day_ns, day_ns + DAY_NS))
    biases_m = _signal_biases_m(day_ns, series)
    records = [
        f" OSB  G{prn:03d} G{prn:02d} {'':9} {signal:9} {start} {end} ns   "
        f"{bias_m[row] / SPEED_OF_LIGHT_M_S * SECOND_NS:21.5f} {0:11.5f}"
        for row, prn in enumerate(truth.PRNS)
        for signal, bias_m in biases_m.items()
    ]
    description = {"PARAMETER_SPACING": "86400", "BIAS_MODE": "ABSOLUTE", "TIME_SYSTEM": "G"}
    lines = [
        f"%=BIA 1.00 {series.agency} {end} {series.agency} {start} {end} A {len(records):08d}",
        *_block("FILE/COMMENT", [f" {SIMULATED}"]),
        *_block("BIAS/DESCRIPTION", [f" {key:39} {value}" for key, value in description.items()]),
        *_block("BIAS/SOLUTION", records),
    ]
    return "\n".join([*lines, "%=ENDBIA", ""]).encode()


def _orbex(day_ns: int) -> bytes:
    """The nominal yaw, which the simulated satellites always hold."""
    prn, time_ns = _grid(day_ns, 30)
    epoch_ns = time_ns[:: len(truth.PRNS)]
    sun = np.repeat(into_frame(earth_axes(epoch_ns), sun_m(epoch_ns)), len(truth.PRNS), axis=0)
    attitudes = SatelliteAttitudes(
        time_ns=time_ns,
        satellite=_NAMES[prn - 1],
        quaternion=axes_quaternion(nominal_yaw_axes(truth.gps_orbit(prn).state(time_ns)[0], sun)),
        step_ns=np.full(len(prn), 30 * SECOND_NS),
    )
    return write_orbex(attitudes, description=SIMULATED)


def _block(name: str, lines: list[str]) -> list[str]:
    return [f"+{name}", *lines, f"-{name}"]
