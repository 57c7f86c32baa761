"""SINEX files of the ILRS: station solutions, eccentricities, post-seismic terms, data handling.

Their times stay on the UTC scale, as they only bound spans of validity.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Generic, TypeVar

import numpy as np

from kinorb.formats.records import SIMULATED, Origin
from kinorb.formats.source import Source
from kinorb.formats.text import CUT_SHORT, Text
from kinorb.geodesy.arrays import Vectors
from kinorb.geodesy.time import ALWAYS, SECOND_NS, from_calendar, full_year, to_datetime

Entry = TypeVar("Entry")
_STATE = ("STAX", "STAY", "STAZ", "VELX", "VELY", "VELZ")
# The logarithmic and exponential terms of each model number in the ITRF's post-seismic table.
_SEISMIC_MODELS = {
    "0": [],
    "1": ["log"],
    "2": ["exp"],
    "3": ["log", "exp"],
    "4": ["exp", "exp"],
    "5": ["log", "log"],
}


@dataclass(frozen=True)
class Catalogue(Generic[Entry]):
    """The entries of one file, grouped by station."""

    entries: dict[str, list[Entry]]
    origin: Origin

    @classmethod
    def from_pairs(
        cls, text: Text, pairs: Sequence[tuple[str, Entry]], what: str, frame: str = ""
    ) -> "Catalogue[Entry]":
        """Group a file's (station, entry) pairs; without any, raise an error that names `what`."""
        if not pairs:
            raise text.source.error(f"the file holds no {what}")
        entries: dict[str, list[Entry]] = {}
        for station, entry in pairs:
            entries.setdefault(station, []).append(entry)
        simulated = SIMULATED.encode() in text.data
        origin = Origin(text.source.name, text.source.sha256, frame=frame, simulated=simulated)
        return cls(entries, origin)


@dataclass(frozen=True)
class Solution:
    """A station's position at an epoch and its velocity, valid for one span of time."""

    point: str
    domes: str
    valid_ns: tuple[int, int]
    epoch_ns: int
    position_m: Vectors
    velocity_m_y: Vectors
    sigma_m: float  # of the worst coordinate


@dataclass(frozen=True)
class Eccentricity:
    """The offset from a station's marker to its laser's reference point, for one span of time."""

    point: str
    occupancy: str
    valid_ns: tuple[int, int]
    local: bool  # up, north, east; or else x, y, z
    offset_m: Vectors


@dataclass(frozen=True)
class SeismicTerm:
    """One logarithmic or exponential term of a station's motion after an earthquake."""

    since_ns: int
    axis: int  # east, north, up
    logarithmic: bool  # or else exponential
    amplitude_m: float
    relaxation_y: float


@dataclass(frozen=True)
class HandlingRule:
    """An ILRS rule to correct or delete a station's data during one span of time."""

    target: str  # the number of the SP3 name; empty for every satellite
    colour: int  # hundreds of nanometres; 0 for every colour
    valid_ns: tuple[int, int]
    code: str  # R range, T time, P pressure, H humidity, X delete
    value: float  # m, s, Pa, or a share of 1
    rate_per_day: float  # about the middle of the span


class _Sinex:
    """The text of a SINEX file, for reading block by block."""

    def __init__(self, source: Source) -> None:
        """Find the file's lines, and raise an error if the last is not %ENDSNX."""
        self.text = text = Text(source)
        if "ENDSNX" not in text.line(len(text) - 1):
            raise text.error(len(text) - 1, f"{CUT_SHORT}: the last line is not %ENDSNX")
        self.first_character = text.strings(np.arange(len(text)), 0, 1)

    def block(self, *names: str) -> Iterator[tuple[int, str]]:
        """Yield the row and the text, padded to 100 columns, of each data line in these blocks."""
        edges = np.flatnonzero(np.isin(self.first_character, [b"+", b"-", b"%"])).tolist()
        for start, end in pairwise(edges):
            if self.text.line(start).strip() in [f"+{name}" for name in names]:
                for row in range(start + 1, end):
                    if self.first_character[row] == b" " and (line := self.text.line(row)).strip():
                        yield row, line.ljust(100)

    def frame(self) -> str:
        """Return the name of the file's reference frame, such as SLRF2020, or "" if it has none.

        It is sought in the OUTPUT and DESCRIPTION lines, and then in the file's name. The INPUT
        line and the comments are ignored, because they name older frames.
        """
        lines = [line for _, line in self.block("FILE/REFERENCE")]
        stated = [line for key in ("OUTPUT", "DESCRIPTION") for line in lines if key in line[:19]]
        base_name = re.split(r"[/\\]", self.text.source.name)[-1]
        frame = re.search(r"(?:SL|IT)RF ?(?:\d{4}|\d\d)(?!\d)", "\n".join([*stated, base_name]))
        return frame[0].replace(" ", "") if frame else ""

    def span(self, row: int, line: str) -> tuple[int, int]:
        """Return the start and end of a line's validity in ns; an open bound is that of ALWAYS."""
        return (
            _parse_epoch_ns(self.text, row, line[16:28]) or ALWAYS[0],
            _parse_epoch_ns(self.text, row, line[29:41]) or ALWAYS[1],
        )

    def estimates(self) -> Iterator[tuple[int, str, tuple[str, str, str], int, float]]:
        """Yield each estimate's row, type, (station, point, solution), epoch in ns, and value."""
        for row, line in self.block("SOLUTION/ESTIMATE"):
            key = (line[14:18], line[19:21].strip(), line[22:26].strip())
            epoch_ns = _parse_epoch_ns(self.text, row, line[27:39])
            yield row, line[7:13].strip(), key, epoch_ns, self.text.number(row, line[46:68])


@cache
def _year_start_ns(year: int) -> int:
    """Return the time at which a year starts. The year may have two digits."""
    return int(from_calendar(full_year(year), 1, 1))


def _parse_epoch_ns(text: Text, row: int, field: str) -> int:
    """Return the time in a YY:DDD:SSSSS field, or 0 for all zeros, which leave a bound open."""
    if not (match := re.fullmatch(r"([0-9]{2}):([0-9]{3}):([0-9]{5})", field)):
        raise text.line_error(row, f"{field!r} is not a SINEX epoch")
    year, day, second = map(int, match.groups())
    if year == day == 0:
        return 0
    return _year_start_ns(year) + ((day - 1) * 86400 + second) * SECOND_NS


def read_solutions(source: Source) -> Catalogue[Solution]:
    """Read the stations' positions and velocities from a SINEX file."""
    sinex = _Sinex(source)
    text = sinex.text
    domes = {(line[1:5], line[6:8].strip()): line[9:18] for _, line in sinex.block("SITE/ID")}
    spans = {
        (line[1:5], line[6:8].strip(), line[9:13].strip()): sinex.span(row, line)
        for row, line in sinex.block("SOLUTION/EPOCHS")
    }
    # For each station, point and solution: the row, epoch and value of each of _STATE.
    states: dict[tuple[str, str, str], dict[str, tuple[int, int, float]]] = {}
    for row, kind, key, epoch_ns, value in sinex.estimates():
        if kind not in _STATE:
            continue
        state = states.setdefault(key, {})
        if kind not in state:
            state[kind] = (row, epoch_ns, value)
        elif value != state[kind][2]:
            cause = "conflicting duplicates: an earlier line gives this parameter another value"
            raise text.line_error(row, cause)
    solutions = []
    for key, state in states.items():
        if not all(kind in state for kind in _STATE[:3]):
            raise text.line_error(min(state.values())[0], "a coordinate of this station is missing")
        values = np.array([state[kind][2] if kind in state else 0.0 for kind in _STATE])
        rows = [state[kind][0] for kind in _STATE[:3]]
        solution = Solution(
            point=key[1],
            domes=domes.get(key[:2], ""),
            valid_ns=spans.get(key, ALWAYS),
            epoch_ns=state["STAX"][1],
            position_m=values[:3],
            velocity_m_y=values[3:],
            sigma_m=max(text.number(row, text.line(row)[68:80]) for row in rows),
        )
        solutions.append((key[0], solution))
    return Catalogue.from_pairs(text, solutions, "station coordinates", sinex.frame())


def read_eccentricities(source: Source) -> Catalogue[Eccentricity]:
    """Read the stations' eccentricities from a SINEX file."""
    sinex = _Sinex(source)
    entries = []
    for row, line in sinex.block("SITE/ECCENTRICITY"):
        # Large offsets fill their fields and run together, so they are found by their form.
        numbers = re.findall(r"-?[0-9]*\.[0-9]+", line[45:])
        if line[42:45] not in ("UNE", "XYZ") or len(numbers) < 3:
            raise sinex.text.line_error(row, "UNE or XYZ and three offsets were expected")
        occupancy = re.search(r" ([0-9]{8})\b", line[72:])
        entry = Eccentricity(
            point=line[6:8].strip(),
            occupancy=occupancy[1] if occupancy else "",
            valid_ns=sinex.span(row, line),
            local=line[42:45] == "UNE",
            offset_m=np.array([sinex.text.number(row, number) for number in numbers[:3]]),
        )
        entries.append((line[1:5], entry))
    return Catalogue.from_pairs(sinex.text, entries, "eccentricities")


def read_post_seismic(source: Source) -> Catalogue[SeismicTerm]:
    """Read the stations' post-seismic terms from a SINEX file.

    Each amplitude (AEXP_E, ALOG_N, ...) is followed by its relaxation time (TEXP_E, ...).
    """
    sinex = _Sinex(source)
    terms, amplitudes = [], {}
    for row, kind, key, epoch_ns, value in sinex.estimates():
        if not re.fullmatch(r"[AT](EXP|LOG)_[ENHU]", kind):
            continue
        if kind[0] == "A":
            amplitudes[key, epoch_ns, kind[1:]] = value
        elif (key, epoch_ns, kind[1:]) not in amplitudes or value <= 0:
            raise sinex.text.line_error(
                row, "this relaxation time is impossible or has no amplitude"
            )
        else:
            amplitude_m = amplitudes.pop((key, epoch_ns, kind[1:]))
            axis = min("ENHU".index(kind[-1]), 2)
            terms.append((key[0], SeismicTerm(epoch_ns, axis, "LOG" in kind, amplitude_m, value)))
    return Catalogue.from_pairs(sinex.text, terms, "post-seismic terms")


def read_post_seismic_table(source: Source) -> Catalogue[SeismicTerm]:
    """Read the stations' post-seismic terms from a table in the ITRF's .dat form.

    Each earthquake has three lines, for east, north and up, each with a model number.
    """
    text = Text(source)
    terms = []
    station = ""
    since_ns = 0
    count = 0
    for row in range(len(text)):
        line = text.line(row)
        if not line.strip():
            continue
        axis = count % 3
        if axis == 0:
            station = line[1:5]
            since_ns = _parse_epoch_ns(text, row, line[19:31])
        # The two empty words make a short line fail the checks below, with their messages.
        letter, model, *numbers = [*line[31:72].split(), "", ""]
        if letter != "ENU"[axis] or model not in _SEISMIC_MODELS:
            raise text.line_error(row, f"a model for {'ENU'[axis]} was expected")
        for i, shape in enumerate(_SEISMIC_MODELS[model]):
            amplitude_mm, relaxation_y = (text.number(row, n) for n in numbers[2 * i : 2 * i + 2])
            if relaxation_y <= 0:
                raise text.line_error(row, "this relaxation time is impossible")
            term = SeismicTerm(since_ns, axis, shape == "log", amplitude_mm / 1e3, relaxation_y)
            terms.append((station, term))
        count += 1
    if count % 3:
        raise text.error(len(text) - 1, CUT_SHORT)
    return Catalogue.from_pairs(text, terms, "post-seismic terms")


def read_data_handling(source: Source) -> Catalogue[HandlingRule]:
    """Read the rules that correct or delete data from an ILRS data handling file, in SI units."""
    sinex = _Sinex(source)
    text = sinex.text
    usual_unit = {"R": "mm", "T": "us", "U": "us", "P": "mb", "H": "%"}
    to_si = {"mm": 1e-3, "m": 1.0, "us": 1e-6, "ms": 1e-3, "mb": 100.0, "hpa": 100.0, "%": 0.01}
    rules = []
    for row, line in sinex.block("MODEL/RANGE_BIAS", "MODEL/TIME_BIAS", "SOLUTION/DATA_HANDLING"):
        code = line[42]
        solution = line[9:13].strip()
        value = rate = 0.0
        if code in usual_unit and line[44:56].strip():
            # The unit stands in columns 76 to 79; files before 2020 have it in columns 10 to 13.
            units = [line[74:79].strip().lower(), solution.lower(), usual_unit[code]]
            scale = next(to_si[unit] for unit in units if unit in to_si)
            value = text.number(row, line[44:56]) * scale
            if re.fullmatch(r" *-?[0-9]*\.[0-9]+ *", line[65:74]):
                rate = float(line[65:74]) * scale
        elif code != "X":
            continue  # advice, such as E (estimate a bias), changes no range
        rule = HandlingRule(
            target=line[6:8].strip("- "),
            colour=int(solution) // 100 if re.fullmatch(r"[0-9]+", solution) else 0,
            valid_ns=sinex.span(row, line),
            code=code.replace("U", "T"),
            value=value,
            rate_per_day=rate,
        )
        rules.append((line[1:5], rule))
    return Catalogue.from_pairs(text, rules, "data handling rules")


def write_stations(
    solutions: dict[str, Solution], eccentricities: dict[str, Eccentricity], frame: str = "SLRF2020"
) -> bytes:
    """Return the bytes of a simulated SINEX file of station solutions and eccentricities."""
    always = "00:000:00000 00:000:00000"
    sites, spans, offsets = [], [], []
    estimates: list[str] = []
    for station, solution in solutions.items():
        name = f"{station} {solution.point:>2}"
        sites.append(f" {name} {solution.domes:9} L")
        spans.append(f" {name}    1 C {always}")
        epoch = f"{to_datetime(solution.epoch_ns):%y:%j}:00000"
        for kind, value in zip(_STATE, [*solution.position_m, *solution.velocity_m_y], strict=True):
            unit = "m" if kind.startswith("STA") else "m/y"
            estimates.append(
                f"{len(estimates) + 1:6d} {kind:6} {name}    1 {epoch} {unit:4} 2 {value:21.14E} "
                f"{solution.sigma_m:11.5E}"
            )
        offset = eccentricities[station]
        offsets.append(
            f" {name}    1 L {always} {'UNE' if offset.local else 'XYZ'}"
            + "".join(f"{value:9.4f}" for value in offset.offset_m)
            + f"        {offset.occupancy}"
        )
    blocks = {
        "FILE/REFERENCE": [f" OUTPUT             {frame}"],
        "FILE/COMMENT": [f" {SIMULATED}"],
        "SITE/ID": sites,
        "SITE/ECCENTRICITY": offsets,
        "SOLUTION/EPOCHS": spans,
        "SOLUTION/ESTIMATE": estimates,
    }
    lines = [line for name, body in blocks.items() for line in (f"+{name}", *body, f"-{name}")]
    header = f"%=SNX 2.02 SIM 00:000:00000 SIM {always} C {len(estimates):05d} 2 S"
    return "\n".join([header, *lines, "%ENDSNX", ""]).encode()
