"""The simulated GPS products of a day, as the contents of their files."""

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
    """A series of GPS products from one analysis centre, which belong together day by day."""

    agency: str = "IGS"
    model: str = "igs05"  # of the antennas
    orbit_step_s: int = 900
    biases: bool = False  # whether it has bias and attitude files

    @property
    def frame(self) -> str:
        """The name of the terrestrial frame, which is that of the antenna model."""
        return self.model.upper()


def product_file(role: str, day_ns: int, series: Series) -> bytes:
    """Return a day's product file, or no bytes if the series has none of that role."""
    match role:
        case "orbits":
            return _sp3_file(day_ns, series)
        case "clocks":
            return _rinex_clock_file(day_ns, series)
        case "antex":
            return antex_file(series.model)
        case "biases" if series.biases:
            return _bias_sinex_file(day_ns, series)
        case "gps_attitude" if series.biases:
            return _orbex_file(day_ns)
    return b""


def orbit_file(day_ns: int, model: str) -> bytes:
    """Return a day's SP3 file of the default series, labelled with the given antenna model."""
    return _sp3_file(day_ns, Series(model=model))


def clock_file(day_ns: int, model: str) -> bytes:
    """Return a day's RINEX clock file of the default series, labelled with the antenna model."""
    return _rinex_clock_file(day_ns, Series(model=model))


def antex_file(model: str) -> bytes:
    """Return an ANTEX file of all simulated GPS antennas, labelled with the model's name."""
    antennas = [truth.gps_antenna(int(prn)) for prn in truth.PRNS]
    return write_antex(antennas, model=model.upper(), comments=[SIMULATED])


def _prn_time_grid(day_ns: int, step_s: int) -> tuple[Integers, Times]:
    """Return the PRN and the time of every satellite at every step of a day, in order of time."""
    prn, time_ns = np.meshgrid(truth.PRNS, np.arange(day_ns, day_ns + DAY_NS, step_s * SECOND_NS))
    return prn.ravel(), time_ns.ravel()


def _daily_bias_m(prn: Integers, time_ns: Times | int, series: Series) -> Scalars:
    """Return the bias that each satellite's clock product absorbs from its code errors on a day.

    Each series that has bias files gets values of its own.
    """
    purpose = "daily bias"
    if series.biases:
        purpose += f" {series.agency} {series.model}"
    return 0.05 * normal(purpose, prn, time_ns // DAY_NS)


def _clock_s(prn: Integers, time_ns: Times, series: Series) -> Scalars:
    """Return the satellites' clock offsets as the products give them, in seconds.

    They differ from the true clocks by each day's datum, and by each satellite's small bias on that
    day.
    """
    bias_m = 1.0 * normal("datum", time_ns // DAY_NS) + _daily_bias_m(prn, time_ns, series)
    return (truth.gps_clock_m(prn, time_ns) + bias_m) / SPEED_OF_LIGHT_M_S


def _sp3_file(day_ns: int, series: Series) -> bytes:
    """Return the content of a day's SP3 file of the GPS orbits and clocks."""
    prn, time_ns = _prn_time_grid(day_ns, series.orbit_step_s)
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


def _rinex_clock_file(day_ns: int, series: Series) -> bytes:
    """Return the content of a day's RINEX file of the GPS clocks at 30 s.

    Now and then a satellite's clock is missing for ten minutes.
    """
    prn, time_ns = _prn_time_grid(day_ns, 30)
    step_ns = np.full(len(prn), 30 * SECOND_NS)
    offset_s = _clock_s(prn, time_ns, series)
    clocks = Clocks(time_ns=time_ns, prn=prn, offset_s=offset_s, step_ns=step_ns)
    known = uniform("clock gap", prn, time_ns // (600 * SECOND_NS)) > 5e-4
    return write_clocks(
        clocks.take(known), antex=f"{series.model}.atx", comment=SIMULATED, agency=series.agency
    )


def _signal_biases_m(day_ns: int, series: Series) -> dict[str, Scalars]:
    """Return, by signal, the satellites' biases that make ambiguities whole with the day's clocks.

    They are to be subtracted from the observations. The P codes are the datum, as CODE has it. The
    phases take the clocks' daily bias in such shares that LC gets all of it and the wide lane none.
    """
    daily_m = _daily_bias_m(truth.PRNS, day_ns, series)
    first_m = L1_WAVELENGTH_M * truth.phase_bias_cycles(truth.PRNS, 1)
    second_m = L2_WAVELENGTH_M * truth.phase_bias_cycles(truth.PRNS, 2)
    first_m += daily_m * (1 + L2_HZ / L1_HZ)
    second_m += daily_m * (1 + L1_HZ / L2_HZ)
    zero_m = np.zeros(len(truth.PRNS))
    codes_m = {"C1C": truth.civil_code_bias_m(truth.PRNS), "C1W": zero_m, "C2W": zero_m}
    return codes_m | {"L1C": first_m, "L1W": first_m, "L2W": second_m}


def _bias_sinex_file(day_ns: int, series: Series) -> bytes:
    """Return the content of a day's Bias-SINEX file of observable-specific biases."""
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
        *_sinex_block("FILE/COMMENT", [f" {SIMULATED}"]),
        *_sinex_block(
            "BIAS/DESCRIPTION", [f" {key:39} {value}" for key, value in description.items()]
        ),
        *_sinex_block("BIAS/SOLUTION", records),
    ]
    return "\n".join([*lines, "%=ENDBIA", ""]).encode()


def _orbex_file(day_ns: int) -> bytes:
    """Return the content of a day's ORBEX file of the GPS attitudes, which are always nominal."""
    prn, time_ns = _prn_time_grid(day_ns, 30)
    epoch_ns = time_ns[:: len(truth.PRNS)]
    sun = np.repeat(into_frame(earth_axes(epoch_ns), sun_m(epoch_ns)), len(truth.PRNS), axis=0)
    attitudes = SatelliteAttitudes(
        time_ns=time_ns,
        satellite=_NAMES[prn - 1],
        quaternion=axes_quaternion(nominal_yaw_axes(truth.gps_orbit(prn).state(time_ns)[0], sun)),
        step_ns=np.full(len(prn), 30 * SECOND_NS),
    )
    return write_orbex(attitudes, description=SIMULATED)


def _sinex_block(name: str, lines: list[str]) -> list[str]:
    """Return the lines with a SINEX block's opening line before and its closing line after them."""
    return [f"+{name}", *lines, f"-{name}"]
