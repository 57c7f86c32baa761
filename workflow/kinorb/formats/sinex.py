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
from kinorb.formats.text import CUT, Text
from kinorb.geodesy.arrays import Vectors
from kinorb.geodesy.time import ALWAYS, SECOND_NS, from_calendar, full_year, to_datetime

Entry = TypeVar("Entry")
_STATE = ("STAX", "STAY", "STAZ", "VELX", "VELY", "VELZ")


@dataclass(frozen=True)
class Catalogue(Generic[Entry]):
    """A file's entries, by station."""

    entries: dict[str, list[Entry]]
    origin: Origin

    @classmethod
    def of(
        cls, text: Text, pairs: Sequence[tuple[str, Entry]], what: str, frame: str = ""
    ) -> "Catalogue[Entry]":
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
    point: str
    domes: str
    valid_ns: tuple[int, int]
    epoch_ns: int
    position_m: Vectors
    velocity_m_y: Vectors
    sigma_m: float  # of the worst coordinate


@dataclass(frozen=True)
class Eccentricity:
    point: str
    occupancy: str
    valid_ns: tuple[int, int]
    local: bool  # up, north, east; or else x, y, z
    offset_m: Vectors


@dataclass(frozen=True)
class SeismicTerm:
    since_ns: int
    axis: int  # east, north, up
    logarithmic: bool  # or else exponential
    amplitude_m: float
    relaxation_y: float


@dataclass(frozen=True)
class HandlingRule:
    target: str  # the number of the SP3 name; empty for every satellite
    colour: int  # hundreds of nanometres; 0 for every colour
    valid_ns: tuple[int, int]
    code: str  # R range, T time, P pressure, H humidity, X delete
    value: float  # m, s, Pa, or a share of 1
    rate_per_day: float  # about the middle of the span


class _Sinex:
    def __init__(self, source: Source) -> None:
        self.text = text = Text(source)
        if "ENDSNX" not in text.line(len(text) - 1):
            raise text.error(len(text) - 1, f"{CUT}: the last line is not %ENDSNX")
        self.first = text.strings(np.arange(len(text)), 0, 1)

    def block(self, *names: str) -> Iterator[tuple[int, str]]:
        """The data lines of these blocks, padded."""
        edges = np.flatnonzero(np.isin(self.first, [b"+", b"-", b"%"])).tolist()
        for start, end in pairwise(edges):
            if self.text.line(start).strip() in [f"+{name}" for name in names]:
                for row in range(start + 1, end):
                    if self.first[row] == b" " and (line := self.text.line(row)).strip():
                        yield row, line.ljust(100)

    def frame(self) -> str:
        """Such as SLRF2020. The INPUT line and the comments name older frames."""
        lines = [line for _, line in self.block("FILE/REFERENCE")]
        stated = [one for key in ("OUTPUT", "DESCRIPTION") for one in lines if key in one[:19]]
        base_name = re.split(r"[/\\]", self.text.source.name)[-1]
        frames = re.findall(r"(?:SL|IT)RF ?(?:\d{4}|\d\d)(?!\d)", "\n".join([*stated, base_name]))
        return "".join(frames[:1]).replace(" ", "")

    def span(self, row: int, line: str) -> tuple[int, int]:
        return (
            _epoch_ns(self.text, row, line[16:28]) or ALWAYS[0],
            _epoch_ns(self.text, row, line[29:41]) or ALWAYS[1],
        )

    def estimates(self) -> Iterator[tuple[int, str, tuple[str, str, str], int, float]]:
        """Row, type, (station, point, solution), epoch and value."""
        for row, line in self.block("SOLUTION/ESTIMATE"):
            key = (line[14:18], line[19:21].strip(), line[22:26].strip())
            epoch_ns = _epoch_ns(self.text, row, line[27:39])
            yield row, line[7:13].strip(), key, epoch_ns, self.text.number(row, line[46:68])


@cache
def _year_ns(year: int) -> int:
    return int(from_calendar(full_year(year), 1, 1))


def _epoch_ns(text: Text, row: int, field: str) -> int:
    """0 for the all-zero epoch, which leaves a bound open."""
    if not (match := re.fullmatch(r"([0-9]{2}):([0-9]{3}):([0-9]{5})", field)):
        raise text.bad_line(row, f"{field!r} is not a SINEX epoch")
    year, day, second = map(int, match.groups())
    if year == day == 0:
        return 0
    return _year_ns(year) + ((day - 1) * 86400 + second) * SECOND_NS


def read_solutions(source: Source) -> Catalogue[Solution]:
    sinex = _Sinex(source)
    text = sinex.text
    domes = {(line[1:5], line[6:8].strip()): line[9:18] for _, line in sinex.block("SITE/ID")}
    spans = {
        (line[1:5], line[6:8].strip(), line[9:13].strip()): sinex.span(row, line)
        for row, line in sinex.block("SOLUTION/EPOCHS")
    }
    states: dict[tuple[str, str, str], dict[str, tuple[int, int, float]]] = {}
    for row, kind, key, epoch_ns, value in sinex.estimates():
        if kind not in _STATE:
            continue
        _, _, first = states.setdefault(key, {}).setdefault(kind, (row, epoch_ns, value))
        if value != first:
            raise text.bad_line(row, "conflicting duplicates: this parameter stands above too")
    solutions = []
    for key, state in states.items():
        if not all(kind in state for kind in _STATE[:3]):
            raise text.bad_line(min(state.values())[0], "this station lacks a coordinate")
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
    return Catalogue.of(text, solutions, "station coordinates", sinex.frame())


def read_eccentricities(source: Source) -> Catalogue[Eccentricity]:
    sinex = _Sinex(source)
    entries = []
    for row, line in sinex.block("SITE/ECCENTRICITY"):
        # Large offsets fill their fields and run together, so they are found by their form.
        numbers = re.findall(r"-?[0-9]*\.[0-9]+", line[45:])
        if line[42:45] not in ("UNE", "XYZ") or len(numbers) < 3:
            raise sinex.text.bad_line(row, "UNE or XYZ and three offsets were expected")
        entry = Eccentricity(
            point=line[6:8].strip(),
            occupancy="".join(re.findall(r" ([0-9]{8})\b", line[72:])[:1]),
            valid_ns=sinex.span(row, line),
            local=line[42:45] == "UNE",
            offset_m=np.array([sinex.text.number(row, number) for number in numbers[:3]]),
        )
        entries.append((line[1:5], entry))
    return Catalogue.of(sinex.text, entries, "eccentricities")


def read_post_seismic(source: Source) -> Catalogue[SeismicTerm]:
    """Each amplitude (AEXP_E, ALOG_N, ...) is followed by its relaxation time (TEXP_E, ...)."""
    sinex = _Sinex(source)
    terms, amplitudes = [], {}
    for row, kind, key, epoch_ns, value in sinex.estimates():
        if not re.fullmatch(r"[AT](EXP|LOG)_[ENHU]", kind):
            continue
        if kind[0] == "A":
            amplitudes[key, epoch_ns, kind[1:]] = value
        elif (key, epoch_ns, kind[1:]) not in amplitudes or value <= 0:
            raise sinex.text.bad_line(row, "this relaxation time is impossible or has no amplitude")
        else:
            amplitude_m = amplitudes.pop((key, epoch_ns, kind[1:]))
            axis = min("ENHU".index(kind[-1]), 2)
            terms.append((key[0], SeismicTerm(epoch_ns, axis, "LOG" in kind, amplitude_m, value)))
    return Catalogue.of(sinex.text, terms, "post-seismic terms")


def read_post_seismic_table(source: Source) -> Catalogue[SeismicTerm]:
    """The ITRF's .dat form: for each earthquake a line each for E, N and U, with a model number."""
    text = Text(source)
    logarithmic = {"0": "", "1": "y", "2": "n", "3": "yn", "4": "nn", "5": "yy"}
    terms, station, since_ns, count = [], "", 0, 0
    for row in range(len(text)):
        line = text.line(row)
        if not line.strip():
            continue
        if count % 3 == 0:
            station, since_ns = line[1:5], _epoch_ns(text, row, line[19:31])
        axis, model, *numbers = [*line[31:72].split(), "", ""]
        if axis != "ENU"[count % 3] or model not in logarithmic:
            raise text.bad_line(row, f"a model for {'ENU'[count % 3]} was expected")
        for i, shape in enumerate(logarithmic[model]):
            amplitude_mm, relaxation_y = (text.number(row, n) for n in numbers[2 * i : 2 * i + 2])
            if relaxation_y <= 0:
                raise text.bad_line(row, "this relaxation time is impossible")
            term = SeismicTerm(since_ns, count % 3, shape == "y", amplitude_mm / 1e3, relaxation_y)
            terms.append((station, term))
        count += 1
    if count % 3:
        raise text.error(len(text) - 1, CUT)
    return Catalogue.of(text, terms, "post-seismic terms")


def read_data_handling(source: Source) -> Catalogue[HandlingRule]:
    sinex = _Sinex(source)
    text = sinex.text
    usual_unit = {"R": "mm", "T": "us", "U": "us", "P": "mb", "H": "%"}
    to_si = {"mm": 1e-3, "m": 1.0, "us": 1e-6, "ms": 1e-3, "mb": 100.0, "hpa": 100.0, "%": 0.01}
    rules = []
    for row, line in sinex.block("MODEL/RANGE_BIAS", "MODEL/TIME_BIAS", "SOLUTION/DATA_HANDLING"):
        code, solution = line[42], line[9:13].strip()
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
    return Catalogue.of(text, rules, "data handling rules")


def write_stations(
    solutions: dict[str, Solution], eccentricities: dict[str, Eccentricity], frame: str = "SLRF2020"
) -> bytes:
    """One simulated file, which serves as the file of solutions and of eccentricities."""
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
