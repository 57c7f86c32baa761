"""A plain table of times and quaternions, as docs/your-own-data.md describes it."""

import re
from dataclasses import dataclass

import numpy as np

from kinorb.errors import warn
from kinorb.formats.quaternions import Convention, attitude_from, is_rotation
from kinorb.formats.records import SIMULATED, Origin, Quaternions
from kinorb.formats.source import Source
from kinorb.formats.text import Text, to_floats
from kinorb.geodesy.arrays import Integers, Scalars, Times
from kinorb.geodesy.time import MINUTE_NS, TIME_SYSTEMS

_TIME = re.compile(
    r"(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[T ]+|[,;\t] *)(\d\d?):(\d\d)(?::(\d\d(?:\.\d*)?))?"
    r"( ?(?:Z|UTC)| ?[+-]\d\d:\d\d|[+-]\d{4}(?![\d.]))?",
    re.ASCII | re.IGNORECASE,
)
_STATEMENT = re.compile(r"[\W_]*(time[ _-]?(?:scale|system)|frame|rotation|order)\s*[:=,;\t](.*)")
_COMMENT = ("#", "%", "//")
_GAPS = ("", "nan", "na", "n/a", "null", "none", "-", "#n/a")
_COMPONENT = re.compile(r"(?:q|quat|quaternion|qcomp)?([0-4wxyzijksr]|scalar)")
# Scalar, x, y and z, as column names end.
_NAMINGS = ("0123", "4123", "wxyz", "sxyz", "0xyz", "wijk", "rijk", "r123", "s123")
# Each statement's values, without their punctuation; the first is the default.
_MEANINGS = {
    "frame": {
        **dict.fromkeys(
            ["inertial", "celestial", "gcrf", "gcrs", "icrf", "j2000", "eme2000"], False
        ),
        **{"eci": False, "earthfixed": True, "terrestrial": True, "ecef": True, "itrf": True},
    },
    "rotation": {"bodytoframe": False, "frametobody": True},
    "order": {"scalarfirst": False, "scalarlast": True},
}
_CHOICES = {
    "time_scale": "GPS, UTC or TAI",
    "frame": "inertial or earth-fixed",
    "rotation": "body-to-frame or frame-to-body",
    "order": "scalar-first or scalar-last",
}


@dataclass(frozen=True)
class _Table:
    text: Text
    stated: dict[str, tuple[int, str]]  # each statement's row and value
    header: list[str]  # the columns' bare names; empty if there is none
    rows: Integers
    times: list[tuple[str, ...]]  # year to second, and zone
    cells: list[list[str]]  # with T in the place of the time

    def meaning(self, key: str) -> bool:
        row, value = self.stated.get(key, (0, next(iter(_MEANINGS[key]))))
        value = re.sub(r"^(itrf)\d+$", r"\1", value)
        if value not in _MEANINGS[key]:
            raise self.text.bad_line(row, f"the {key} must be {_CHOICES[key]}")
        return _MEANINGS[key][value]

    def require_stated(self, key: str) -> None:
        if key not in self.stated:
            line = f"# {key}: {_CHOICES[key].split()[0].rstrip(',')}"
            raise self.text.source.error(
                f"the table does not state its {key.replace('_', ' ')} ({_CHOICES[key]}): "
                f"add a line such as {line!r}"
            )


def read_quaternion_table(source: Source) -> Quaternions:
    text = Text(source)
    text.terminated = True  # a typed table often lacks its last line end, so that shows no cut
    table = _split(text)
    time_ns = _times(table)
    table.require_stated("frame")
    columns, scalar_last = _columns(table)
    convention = Convention(table.meaning("frame"), table.meaning("rotation"), scalar_last)
    origin = Origin(source.name, source.sha256, simulated=SIMULATED.encode() in table.text.data)
    return attitude_from(time_ns, _numbers(table, columns), convention, origin)


def _bare(word: str) -> str:
    return re.sub(r"[^a-z0-9]", "", word.lower())


def _cells(line: str) -> list[str]:
    """Between semicolons or tabs, a comma is a decimal one."""
    line = line.partition(" #")[0].replace('"', "").replace("'", "")
    for mark in ";\t":
        if mark in line.strip():
            return [cell.strip() for cell in line.replace(",", ".").split(mark)]
    return [cell.strip() for cell in line.split(",")] if "," in line else line.split()


def _split(text: Text) -> _Table:
    """Before the first record any line may stand; after it only comments, or the header again."""
    stated: dict[str, tuple[int, str]] = {}
    rows: list[int] = []
    above, times, cells = [], [], []
    for row in range(len(text)):
        line = text.line(row)
        is_comment = line.lstrip(" \t\"'").startswith(_COMMENT)
        time = None if is_comment else _TIME.search(line)
        # A title may hold a date too, but after a word, and without the numbers.
        is_numeric = bool(rows) or len(re.findall(r"\d[.,]\d", line)) >= 4
        if time and (is_numeric or not re.search("[A-Za-z]", line[: time.start()])):
            rows.append(row)
            times.append(time.groups(""))
            cells.append(_cells(f"{line[: time.start()]}T{line[time.end() :]}"))
        elif statement := _STATEMENT.fullmatch(line.lower()):
            key = "time_scale" if statement[1].startswith("time") else statement[1]
            value = _bare(re.split("[(#]", statement[2])[0])
            if stated.setdefault(key, (row, value))[1] != value:
                raise text.bad_line(row, f"another {key.replace('_', ' ')} is stated above")
        elif not rows and (is_comment or not is_numeric):
            above.append(line)
        elif not is_comment and _bare(line) and line not in above:
            raise text.bad_line(row, "a time such as 2008-02-01T12:00:00 was expected")
    if not rows:
        raise text.source.error("no line has a time such as 2008-02-01T12:00:00")
    names = ([_name(cell) for cell in _cells(line.lstrip("#%/ "))] for line in reversed(above))
    header = next((one for one in names if len(_components(one)) >= 4), [])
    return _Table(text, stated, header, np.array(rows), times, cells)


def _name(cell: str) -> str:
    return _bare(cell if re.search("(?i)time|date|epoch", cell) else re.split(r"[(\[]", cell)[0])


def _components(header: list[str]) -> dict[str, int]:
    """Columns whose names start with q come before such as x, which may be a position."""
    ranked = sorted(enumerate(header), key=lambda column: column[1].startswith("q"))
    return {m[1][0]: at for at, name in ranked if (m := _COMPONENT.fullmatch(name))}


def _columns(table: _Table) -> tuple[list[int], bool]:
    """The quaternion's four cells, and whether the scalar is the last of them."""
    after_time = next((at for at, cell in enumerate(table.cells[0]) if cell == "T"), 0) + 1
    in_turn, named = list(range(after_time, after_time + 4)), _components(table.header)
    naming = next((one for one in _NAMINGS if set(one) <= set(named)), "")
    # q1 to q4 have the scalar last, as a rule; a stated order may say that it is not so.
    if not naming or (naming == "4123" and "order" in table.stated):
        return in_turn, table.meaning("order")
    columns = [named[letter] for letter in naming]
    if {"date", "time"} <= {name[:4] for name in table.header[after_time - 1 : after_time + 1]}:
        columns = [at - (at > after_time) for at in columns]  # the two are one cell in a record
    scalar_last = columns[0] == max(columns)
    if "order" in table.stated and table.meaning("order") != scalar_last:
        raise table.text.bad_line(table.stated["order"][0], "the columns' names say otherwise")
    return (columns[1:] + columns[:1] if scalar_last else columns), scalar_last


def _times(table: _Table) -> Times:
    """The scale is stated in a line, in the time column's name, or by a zone, which means UTC."""
    zones = [one[6].strip().upper() for one in table.times]
    named = [re.sub("time|date|epoch|iso", "", name).upper() for name in table.header]
    scales = {name for name in named if name in TIME_SYSTEMS} | {"UTC" for zone in zones if zone}
    if not scales:
        table.require_stated("time_scale")
    if "time_scale" in table.stated:
        row, value = table.stated["time_scale"]
        scales.add(table.text.time_system(row, re.sub("(?<=gps)t$|time$", "", value) or "?"))
    if len(scales) > 1:
        cause = f"the times are said to be both {' and '.join(sorted(scales))}"
        raise table.text.source.error(cause + " (a zone such as Z means UTC)" * any(zones))
    fields = np.array([[word or 0 for word in one[:6]] for one in table.times], dtype=float)
    ahead_ns = np.array([_zone_minutes(zone) for zone in zones]) * MINUTE_NS
    return table.text.calendar(table.rows, fields, scales.pop()) - ahead_ns


def _zone_minutes(zone: str) -> int:
    if not zone.startswith(("+", "-")):
        return 0
    return int(zone[0] + "1") * (60 * int(zone[1:3]) + int(zone[-2:]))


def _numbers(table: _Table, columns: list[int]) -> Scalars:
    """NaN where a cell is empty or says that it has no value."""
    text, rows = table.text, table.rows
    whole = np.array([len(cells) > max(columns) for cells in table.cells])
    text.require(rows, whole, "a time and four numbers were expected")
    words = [cells[at].replace("\N{MINUS SIGN}", "-") for cells in table.cells for at in columns]
    gap = np.array([word.lower() in _GAPS for word in words])
    numbers = to_floats(np.array([word.encode()[:60] for word in words], "S60"))
    valid = (np.isfinite(numbers) | gap).reshape(-1, 4).all(axis=1)
    text.require(rows, valid, "a component of the quaternion is not a number")
    numbers = numbers.reshape(-1, 4)
    odd = ~is_rotation(numbers) & np.isfinite(numbers).all(axis=1) & numbers.any(axis=1)
    if odd.any() and not odd.all():
        warn(
            f"{text.source.name}, line {text.line_number(rows[odd][0])}: this quaternion and "
            f"{odd.sum() - 1} more do not have the length 1, and are left out"
        )
    return numbers
