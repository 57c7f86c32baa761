"""Signal biases in Bias-SINEX 1.00.

Only the satellites' biases on the bands in use are kept. GLONASS's are not: they differ from one
receiver to the next, and so are estimated from the data.
"""

import re
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from kinorb.formats.number_fields import parse_numbers
from kinorb.formats.records import SIMULATED, Origin, Rows
from kinorb.formats.source import Source
from kinorb.formats.text import CUT_SHORT, Text
from kinorb.geodesy.arrays import Flags, Integers, Labels, Scalars, Times
from kinorb.geodesy.constants import SPEED_OF_LIGHT_M_S
from kinorb.geodesy.constellations import (
    CONSTELLATIONS,
    carriers_of,
    name_systems,
    prn_from_names,
)
from kinorb.geodesy.time import (
    ALWAYS,
    DAY_NS,
    FIRST_YEAR,
    GPS_START_NS,
    LAST_YEAR,
    MINUTE_NS,
    SECOND_NS,
    WEEK_NS,
    from_calendar,
    nanoseconds,
)

NANOSECOND_M = SPEED_OF_LIGHT_M_S / SECOND_NS
# With igs20, the IGS began to take the satellites' antenna offsets out of Melbourne-Wübbena
# (CODE's IAR_README).
ANTENNA_IN_WIDE_LANE_SINCE_NS = GPS_START_NS + 2238 * WEEK_NS
_SYSTEMS = [system for system in CONSTELLATIONS if not system.channel_step]
_LAST_SAMPLE_NS = 15 * MINUTE_NS  # some producers end a day at its last sample


@dataclass(frozen=True, kw_only=True)
class Biases(Rows):
    """Biases to subtract from transmitters' signals, each valid from `time_ns` until `end_ns`.

    The instant `end_ns` itself is excluded.
    """

    end_ns: Times
    prn: Integers
    # C1C or L2W as in RINEX 3; C1W-C1C for a difference; WL for Melbourne-Wübbena with P codes.
    signal: Labels
    bias_m: Scalars
    antenna_applied: Flags  # the producer took the antenna's offsets out of Melbourne-Wübbena
    # True if the header states `antenna_applied`; otherwise that is a guess from the date.
    antenna_stated: Flags = field(default_factory=lambda: np.zeros(0, dtype=bool))

    KEY = ("signal", "prn", "time_ns")
    TOLERANCES: ClassVar = {"bias_m": 0.001}

    def __post_init__(self) -> None:
        """Set `antenna_stated` to false in every row, if it was not given."""
        if len(self.antenna_stated) != len(self):
            object.__setattr__(self, "antenna_stated", np.zeros(len(self), dtype=bool))


def read_bias_sinex(source: Source) -> Biases:
    """Read the GPS and Galileo satellites' biases from a Bias-SINEX file.

    The time system is ignored, because the times only bound spans of validity. A span that ends
    within 15 minutes before midnight is extended to it, and a bias that is NaN is skipped.
    """
    text = Text(source)
    rows = _find_satellite_bias_rows(text)
    prn = prn_from_names(text.satellites(rows, 11))
    first, second = (np.char.strip(text.strings(rows, at, at + 4)) for at in (25, 30))
    is_difference = text.strings(rows, 1, 4) == b"DSB"
    signal = np.where(is_difference, np.char.add(np.char.add(first, b"-"), second), first)
    name_length = np.where(is_difference, len("C1W-C1C"), len("C1C"))
    text.require(rows, np.char.str_len(signal) == name_length, "a signal was expected")

    unit = np.char.strip(text.strings(rows, 65, 69))
    in_cycles = (unit == b"cyc") & np.char.startswith(first, b"L") & ~is_difference
    text.require(rows, in_cycles | (unit == b"ns"), "the unit must be ns, or cyc for a phase")
    carriers = carriers_of(prn)
    hertz = np.where(np.char.startswith(first, b"L1"), carriers.first_hz, carriers.second_hz)
    wavelength_m = SPEED_OF_LIGHT_M_S / hertz
    value, _ = parse_numbers(text.columns(rows, 70, 91))
    missing = np.char.find(np.char.lower(text.strings(rows, 70, 91)), b"nan") >= 0
    text.require(rows, np.isfinite(value) | missing, "no number in columns 71 to 91")

    start_ns, end_ns = (
        _read_times(text, rows, 35, ALWAYS[0]),
        _read_times(text, rows, 50, ALWAYS[1]),
    )
    text.require(rows, end_ns >= start_ns, "the bias ends before it starts")
    to_midnight_ns = -end_ns % DAY_NS
    stated = _read_antenna_applied(text)
    by_date = start_ns >= ANTENNA_IN_WIDE_LANE_SINCE_NS
    biases = Biases(
        time_ns=start_ns,
        end_ns=end_ns + to_midnight_ns * (to_midnight_ns <= _LAST_SAMPLE_NS),
        prn=prn,
        signal=np.char.decode(signal, "latin-1"),
        bias_m=value * np.where(in_cycles, wavelength_m, NANOSECOND_M),
        antenna_applied=by_date if stated is None else np.full(len(rows), stated),
        antenna_stated=np.full(len(rows), stated is not None),
        origins=(Origin(source.name, source.sha256, simulated=SIMULATED.encode() in text.data),),
    )
    return biases.take(~missing)


def _find_satellite_bias_rows(text: Text) -> Integers:
    """Return the rows of BIAS/SOLUTION that hold a satellite's bias on a band in use."""
    start, end = (text.data.find(b"\n" + sign + b"BIAS/SOLUTION") for sign in (b"+", b"-"))
    if end < 0 or "ENDBIA" not in text.line(len(text) - 1):
        raise text.error(len(text) - 1, f"{CUT_SHORT}: it must end with BIAS/SOLUTION and %=ENDBIA")
    if not 0 <= start < end:
        raise text.error(text.row_at(end + 1), "the block BIAS/SOLUTION ends but never starts")
    rows = np.arange(text.row_at(start + 1) + 1, text.row_at(end + 1))
    rows = rows[(text.strings(rows, 0, 1) != b"*") & (text.lengths[rows] > 0)]
    kind = text.strings(rows, 0, 5)
    text.require(rows, np.isin(kind, [b" OSB ", b" DSB ", b" ISB "]), "not a bias record")
    wanted = kind != b" ISB "
    wanted &= np.char.isspace(text.strings(rows, 15, 24))  # no station
    bands = [(system.letter + band).encode() for system in _SYSTEMS for band in system.bands]
    wanted &= np.isin(np.char.add(text.strings(rows, 11, 12), text.strings(rows, 26, 27)), bands)
    if not wanted.any():
        systems = name_systems(_SYSTEMS, "or")
        raise text.source.error(f"there are no biases of {systems} satellites on the bands in use")
    return rows[wanted]


def _read_times(text: Text, rows: Integers, column: int, open_ns: int) -> Times:
    """Read each row's time as YYYY:DDD:SSSSS from `column` on; all zeros give `open_ns`."""
    year, day, second = (
        text.numbers(rows, column + a, column + b) for a, b in ((0, 4), (5, 8), (9, 14))
    )
    is_open = (year == 0) & (day == 0)
    exists = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (day >= 1) & (day <= 367)
    text.require(rows, is_open | (exists & (second >= 0) & (second <= 86400)), "no such date")
    time_ns = from_calendar(np.where(is_open, FIRST_YEAR, year), 1, day) + nanoseconds(second)
    return np.where(is_open, open_ns, time_ns)


def _read_antenna_applied(text: Text) -> bool | None:
    """Return whether the header says that Melbourne-Wübbena was corrected for antenna offsets.

    Return None if it says nothing of that. CODE states it in a comment.
    """
    if stated := re.search(rb"PCC_APPLIED_TO_MW_LC +(YES|NO)", text.data):
        return stated[1] == b"YES"
    if model := re.search(rb"\n APC_MODEL +(\S+)", text.data):
        return model[1].upper() not in (b"NONE", b"NO")
    return None
