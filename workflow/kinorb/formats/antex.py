"""ANTEX antenna calibrations, for each constellation's two bands."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from kinorb.errors import warn
from kinorb.formats.number_fields import to_floats
from kinorb.formats.records import GNSS_LETTERS, SIMULATED, Origin
from kinorb.formats.source import Source
from kinorb.formats.text import CUT_SHORT, Text
from kinorb.geodesy.arrays import Integers, Scalars, Vectors
from kinorb.geodesy.constellations import ANY_SYSTEM, BY_LETTER, GPS, LETTERS, Constellation
from kinorb.geodesy.time import ALWAYS, DAY_NS, to_datetime

_DATE_COLUMNS = tuple(pairwise((0, 6, 12, 18, 24, 30, 43)))
_Labels = dict[str, list[int]]  # the rows of each header label


@dataclass(frozen=True)
class Antenna:
    """One antenna's phase centre offsets and variations (PCV).

    It has two frequencies for each of its `systems`, in their order.
    """

    type: str  # for a transmitter, its block
    serial: str  # for a transmitter, its name, such as G05
    offset_m: Vectors  # (frequency, axis): a satellite's x, y, z; a receiver's north, east, up
    zenith_deg: Scalars  # for a satellite, nadir angles
    variation_m: Scalars  # (frequency, azimuth, zenith); azimuths divide 0 to 360 evenly, or one
    valid_ns: tuple[int, int] = ALWAYS
    systems: tuple[Constellation, ...] = (GPS,)  # those for which it is calibrated

    def bands_of(self, system: Constellation) -> slice:
        """Return where the two frequencies of one of its systems are in its offsets and PCV."""
        first = 2 * self.systems.index(system)
        return slice(first, first + 2)


@dataclass(frozen=True)
class Antex:
    """The antennas that were read from one ANTEX file."""

    antennas: tuple[Antenna, ...]
    origin: Origin  # its `antex` is the model's name, such as IGS05_1402


def read_antex(source: Source, *, receivers: bool = False) -> Antex:
    """Read the transmitters' antennas from an ANTEX file, or with `receivers` the receivers'.

    Antennas that are not calibrated on both bands of any constellation are skipped.
    """
    text = Text(source)
    labels, first = text.header()
    for row in labels.get("PCV TYPE / REFANT", []):
        if not text.line(row).startswith("A"):
            raise text.line_error(row, "relative calibrations do not fit precise products")
    rows = np.arange(first, len(text))
    label = text.strings(rows, 60, 74)
    starts, ends = rows[label == b"START OF ANTEN"], rows[label == b"END OF ANTENNA"]
    _require_paired(text, starts, ends)

    antennas, labels_by_antenna = [], []
    for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
        serial = text.line(start + 1)[20:40].strip()
        is_satellite = re.fullmatch(rf"[{GNSS_LETTERS}]\d\d", serial) is not None
        if is_satellite == receivers or (is_satellite and serial[0] not in LETTERS):
            continue
        letters = serial[0] if is_satellite else LETTERS
        antenna_rows = range(start + 1, end)
        antenna_labels = text.labels(antenna_rows)
        if antenna := _read_antenna(text, antenna_rows, antenna_labels, letters):
            antennas.append(antenna)
            labels_by_antenna.append(antenna_labels)
    if not antennas:
        owner = "receiver" if receivers else f"{ANY_SYSTEM} satellite"
        raise source.error(f"there is no {owner} antenna")
    from_ns = _read_validity_ns(text, labels_by_antenna, "VALID FROM", ALWAYS[0])
    until_ns = _read_validity_ns(text, labels_by_antenna, "VALID UNTIL", ALWAYS[1])
    antennas = [
        replace(antenna, valid_ns=(start_ns, end_ns))
        for antenna, start_ns, end_ns in zip(antennas, from_ns, until_ns, strict=True)
    ]
    _warn_of_conflicts(source, antennas)
    model_rows = rows[label == b"SINEX CODE    "]
    model = text.line(model_rows[0])[:10].strip() if len(model_rows) else ""
    simulated = any(SIMULATED in text.line(row) for row in labels.get("COMMENT", []))
    origin = Origin(source.name, source.sha256, antex=model, simulated=simulated)
    return Antex(tuple(antennas), origin)


def read_receiver_antex(source: Source) -> Antex:
    """Read the receivers' antennas from an ANTEX file."""
    return read_antex(source, receivers=True)


def _require_paired(text: Text, starts: Integers, ends: Integers) -> None:
    """Raise an error unless the rows that start and end antennas alternate to the file's end."""
    if not len(ends) or ends[-1] != len(text) - 1:
        raise text.error(len(text) - 1, f"{CUT_SHORT}: the last line is not END OF ANTENNA")
    if len(starts) != len(ends) or (starts >= ends).any() or (starts[1:] < ends[:-1]).any():
        count = min(len(starts), len(ends))
        next_starts = np.append(starts, len(text))[1 : count + 1]
        unpaired = (starts[:count] >= ends[:count]) | (next_starts < ends[:count])
        row = starts[np.argmax(unpaired)] if unpaired.any() else ends[-1]
        raise text.line_error(row, "START OF ANTENNA and END OF ANTENNA do not pair up")


def _warn_of_conflicts(source: Source, antennas: list[Antenna]) -> None:
    """Warn of transmitters that have two entries with different offsets for the same days.

    Entries that overlap by a day or less pass. `source` only names the file in the warning.
    """
    entries = sorted(antennas, key=lambda entry: (entry.serial, entry.valid_ns))
    names = {
        entry.serial
        for entry, following in pairwise(entries)
        if re.fullmatch(rf"[{LETTERS}]\d\d", entry.serial)
        and entry.serial == following.serial
        and following.valid_ns[0] < entry.valid_ns[1] - DAY_NS
        and not np.array_equal(entry.offset_m, following.offset_m)
    }
    if names:
        warn(
            f"{source.name} holds conflicting duplicates: {', '.join(sorted(names))} have two "
            "entries with different offsets for the same days. Remove the wrong ones"
        )


def _read_antenna(text: Text, rows: range, labels: _Labels, letters: str) -> Antenna | None:
    """Read one antenna's rows, except for its validity, for the constellations with these letters.

    Return None if it has both bands of none of them.
    """

    def numbers(label: str, *edges: int) -> list[float]:
        """Return the numbers between these column edges in the antenna's line with this label."""
        if label not in labels:
            raise text.line_error(rows[0], f"this antenna has no {label}")
        row = labels[label][0]
        line = text.line(row)
        return [text.number(row, line[a:b]) for a, b in pairwise(edges)]

    (azimuth_step,) = numbers("DAZI", 2, 8)
    low, high, step = numbers("ZEN1 / ZEN2 / DZEN", 2, 8, 14, 20)
    if not (0 <= low < high <= 180 and 0.1 <= step <= high - low) or (
        azimuth_step != 0 and not 0.1 <= azimuth_step <= 360
    ):
        raise text.line_error(rows[0], "this antenna's grid of angles is impossible")
    zenith_deg = low + step * np.arange(round((high - low) / step) + 1)
    azimuths = round(360 / azimuth_step) + 1 if azimuth_step else 0

    starts = {
        text.line(row)[3:6].replace(" ", "0"): row for row in labels.get("START OF FREQUENCY", [])
    }
    wanted = [BY_LETTER[letter] for letter in letters]
    systems = tuple(system for system in wanted if starts.keys() >= set(system.antex_frequencies))
    if not systems:
        return None
    offsets, variations = [], []
    for row in (starts[frequency] for frequency in _frequency_names(systems)):
        grid = range(row + 3, row + 3 + azimuths) if azimuths else range(row + 2, row + 3)
        if grid[-1] not in rows:
            raise text.line_error(row, "this frequency's pattern is incomplete")
        offsets.append([text.number(row + 1, text.line(row + 1)[a : a + 10]) for a in (0, 10, 20)])
        variations.append(_read_pattern_mm(text, grid, len(zenith_deg)))
    name = text.line(rows[0])
    return Antenna(
        type=name[:20].strip(),
        serial=name[20:40].strip(),
        offset_m=np.array(offsets) / 1e3,
        zenith_deg=zenith_deg,
        variation_m=np.array(variations) / 1e3,
        systems=systems,
    )


def _frequency_names(systems: Sequence[Constellation]) -> list[str]:
    """Return the ANTEX names of these constellations' bands, such as G01, G02, E01 and E05."""
    return [name for system in systems for name in system.antex_frequencies]


def _read_pattern_mm(text: Text, rows: range, count: int) -> Scalars:
    """Read `count` phase centre variations from each row, as an (azimuth, zenith) array in mm."""
    fields = b"".join(text.raw(row)[8 : 8 + 8 * count].ljust(8 * count) for row in rows)
    values = to_floats(np.frombuffer(fields, "S8")).reshape(len(rows), count)
    text.require(np.repeat(rows, count), np.isfinite(values).ravel(), "a value is not a number")
    return values


def _read_validity_ns(text: Text, labels: list[_Labels], label: str, default_ns: int) -> list[int]:
    """Return each antenna's time under `label` (VALID FROM or VALID UNTIL), or else `default_ns`.

    The dates are converted together, because one by one they slow the reading by a third.
    """
    stated = np.array([label in antenna for antenna in labels])
    rows = [antenna[label][0] for antenna in labels if label in antenna]
    fields = [[text.number(row, text.line(row)[a:b]) for a, b in _DATE_COLUMNS] for row in rows]
    time_ns = np.full(len(labels), default_ns)
    time_ns[stated] = text.calendar_times(
        np.array(rows), np.reshape(fields, (-1, 6)), "GPS", is_series=False
    )
    return list(time_ns.tolist())


def write_antex(antennas: Sequence[Antenna], *, model: str, comments: Sequence[str]) -> bytes:
    """Return the antennas as the bytes of an ANTEX 1.4 file, with `model` as their SINEX code."""
    lines: list[str] = []

    def add_line(content: str, label: str) -> None:
        """Append a line with 60 columns of content and then its label."""
        lines.append(f"{content[:60]:60}{label}")

    def format_pattern(values_m: Scalars) -> str:
        """Format one row of phase centre variations in mm, eight columns each."""
        return "".join(f"{value:8.2f}" for value in (values_m * 1e3).tolist())

    letters = {system.letter for antenna in antennas for system in antenna.systems}
    add_line(f"     1.4{letters.pop() if len(letters) == 1 else 'M':>13}", "ANTEX VERSION / SYST")
    add_line("A", "PCV TYPE / REFANT")
    for comment in comments:
        add_line(comment, "COMMENT")
    add_line("", "END OF HEADER")
    for antenna in antennas:
        zenith = antenna.zenith_deg
        azimuths = antenna.variation_m.shape[1] - 1
        add_line("", "START OF ANTENNA")
        add_line(f"{antenna.type[:20]:20}{antenna.serial:20}", "TYPE / SERIAL NO")
        add_line(f"{'FIELD':20}{'kinorb':20}{1:6d}", "METH / BY / # / DATE")
        add_line(f"  {360 / azimuths if azimuths else 0:6.1f}", "DAZI")
        add_line(
            f"  {zenith[0]:6.1f}{zenith[-1]:6.1f}{zenith[1] - zenith[0]:6.1f}", "ZEN1 / ZEN2 / DZEN"
        )
        frequencies = _frequency_names(antenna.systems)
        add_line(f"{len(frequencies):6d}", "# OF FREQUENCIES")
        for label, time_ns in zip(("VALID FROM", "VALID UNTIL"), antenna.valid_ns, strict=True):
            if time_ns not in ALWAYS:
                moment = to_datetime(time_ns)
                year_to_minute = "".join(f"{n:6d}" for n in moment.timetuple()[:5])
                add_line(f"{year_to_minute}{moment.second:13.7f}", label)
        add_line(model, "SINEX CODE")
        for name, offset, grid in zip(
            frequencies, antenna.offset_m, antenna.variation_m, strict=True
        ):
            add_line(f"   {name}", "START OF FREQUENCY")
            add_line("".join(f"{value * 1e3:10.2f}" for value in offset), "NORTH / EAST / UP")
            lines.append("   NOAZI" + format_pattern(grid[: max(azimuths, 1)].mean(axis=0)))
            if azimuths:
                lines += [
                    f"{360 * i / azimuths:8.1f}{format_pattern(row)}" for i, row in enumerate(grid)
                ]
            add_line(f"   {name}", "END OF FREQUENCY")
        add_line("", "END OF ANTENNA")
    return "\n".join([*lines, ""]).encode("ascii", errors="replace")
