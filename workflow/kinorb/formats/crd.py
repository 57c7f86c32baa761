"""Normal points in the Consolidated Laser Ranging Data (CRD) format, versions 0 to 2."""

from dataclasses import dataclass, field, replace

import numpy as np

from kinorb.formats.normal_points import NormalPoints, pass_times
from kinorb.formats.records import SIMULATED, Origin
from kinorb.formats.source import Source
from kinorb.formats.text import CUT_SHORT, Text
from kinorb.geodesy.arrays import Scalars
from kinorb.geodesy.time import DAY_NS, SECOND_NS

# How many words each type of record must have for what is read from it.
_MIN_WORDS = {"H1": 3, "H2": 5, "H3": 3, "H4": 21, "C0": 4, "11": 5, "20": 5}
Record = tuple[int, list[str]]  # row and words


@dataclass
class _Pass:
    """The unparsed records of one satellite pass over a station."""

    headers: dict[str, Record]
    wavelength_nm: dict[str, float]  # by system configuration
    points: list[Record] = field(default_factory=list)
    weather: list[Record] = field(default_factory=list)


def read_crd(source: Source) -> NormalPoints:
    """Read the normal points of all passes in a CRD file."""
    text = Text(source)
    headers: dict[str, Record] = {}
    wavelength_nm: dict[str, float] = {}
    passes: list[_Pass] = []
    in_pass = False
    for row in range(len(text)):
        words = text.line(row).split()
        kind = words[0].upper() if words else "00"
        if len(kind) != 2 or len(words) < _MIN_WORDS.get(kind, 0):
            raise text.line_error(row, "not a whole CRD record")
        if kind in ("H1", "H2", "H3", "H4"):
            headers[kind] = (row, words)
            in_pass = False  # in mid-file, the H8 that ends a pass may be missing
        # Version 0 is that of the trials from 2007 on; its records are those of version 1.
        if kind == "H1" and int(text.number(row, words[2])) not in (0, 1, 2):
            raise text.line_error(row, "only CRD versions 0 to 2 are read")
        if kind == "H4":
            if len(headers) < 4:
                raise text.line_error(row, "H1, H2 and H3 must come before H4")
            wavelength_nm = dict(wavelength_nm)  # a configuration holds until it is given anew
            passes.append(_Pass(dict(headers), wavelength_nm))
            in_pass = True
        elif kind == "C0":
            wavelength_nm[words[3]] = text.number(row, words[2])
        elif kind in ("11", "20"):
            if not in_pass:
                raise text.line_error(row, "this record is outside a pass")
            if kind == "11":
                passes[-1].points.append((row, words))
            else:
                passes[-1].weather.append((row, words))
        elif kind == "H8":
            in_pass = False
    if in_pass or not passes or kind in ("H1", "H2", "H3"):
        raise text.error(len(text) - 1, f"{CUT_SHORT}: the last pass has no H8 record")
    parts = [_read_pass(text, records) for records in passes if records.points]
    if not parts:
        raise source.error("there are no normal points, only full-rate or engineering data")
    origin = Origin(source.name, source.sha256, simulated=SIMULATED.encode() in text.data)
    return replace(NormalPoints.join(parts), origins=(origin,))


def _read_pass(text: Text, satellite_pass: _Pass) -> NormalPoints:
    """Parse one pass's records into normal points, with the weather interpolated to each."""

    def header(kind: str, *indices: int) -> list[int]:
        """Return the integers at these word indices in the pass's header record of this kind."""
        row, words = satellite_pass.headers[kind]
        return [text.integer(row, words[index]) for index in indices]

    def column(records: list[Record], index: int, limit: float = np.inf) -> Scalars:
        """Return each record's number at this word index; one as large as `limit` is an error."""
        values = np.array([text.number(row, words[index]) for row, words in records])
        rows = np.array([row for row, _ in records])
        text.require(rows, np.abs(values) < limit, "a value is out of range")
        return values

    # Station names may hold blanks, so the numbers are counted from the first numeric word.
    _, words = satellite_pass.headers["H2"]
    at = next((i for i in range(2, len(words) - 2) if words[i].isdecimal()), 2)
    pad, system, occupancy = header("H2", at, at + 1, at + 2)
    start = np.array([header("H4", *range(2, 8))], dtype=float)
    start_row, _ = satellite_pass.headers["H4"]
    # The start is in UTC. Reading it as "GPS" leaves it unconverted.
    start_ns = int(text.calendar_times(np.array([start_row]), start, "GPS")[0])
    day_ns = start_ns - start_ns % DAY_NS
    start_s = start_ns % DAY_NS / SECOND_NS
    # The flag for the system delay is not read. Normal points always have the delay applied, some
    # stations set the flag wrongly, and a delay that is left in makes a gross outlier.
    release, troposphere, centre_of_mass, range_type = header("H4", 14, 15, 16, 20)
    time_ns = pass_times(day_ns, start_s, column(satellite_pass.points, 1, 2 * 86400))

    def weather(index: int) -> Scalars | float:
        """Interpolate the weather records' value at this word index to the normal points' times.

        Return NaN if no record has that value.
        """
        records = [
            (row, words)
            for row, words in satellite_pass.weather
            if "na" not in words[index].lower()
        ]
        values = column(records, index)
        at_ns = pass_times(day_ns, start_s, column(records, 1, 2 * 86400))
        order = [i for i in np.argsort(at_ns) if values[i] >= 0]  # -1 is "unknown" in version 1
        if not order:
            return np.nan
        return np.interp(time_ns - start_ns, at_ns[order] - start_ns, values[order])

    wavelength_nm = [
        satellite_pass.wavelength_nm.get(words[3], np.nan) for _, words in satellite_pass.points
    ]
    return NormalPoints.of_pass(
        time_ns,
        station=f"{pad:04d}",
        occupancy=f"{pad:04d}{system:02d}{occupancy:02d}",
        target=header("H3", 2)[0],
        release=release,
        epoch_event=column(satellite_pass.points, 4, 100).astype(np.int64),
        flight_s=column(satellite_pass.points, 2, 1e6),
        wavelength_m=np.array(wavelength_nm) * 1e-9,
        pressure_pa=weather(2) * 100,
        temperature_k=weather(3),
        humidity=weather(4) / 100,
        two_way=range_type == 2,
        troposphere_applied=troposphere == 1,
        centre_of_mass_applied=centre_of_mass == 1,
    )
