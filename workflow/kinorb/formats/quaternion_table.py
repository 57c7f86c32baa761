"""A plain table of times and quaternions, as docs/your-own-data.md describes it."""

import re
from dataclasses import dataclass

import numpy as np

from kinorb.errors import warn
from kinorb.formats.dates import ORDERS, Stamp, find_stamp, interpret_dates, stamp_from_mjd
from kinorb.formats.number_fields import to_floats
from kinorb.formats.quaternions import Convention, build_attitude, is_rotation
from kinorb.formats.records import SIMULATED, Origin, Quaternions
from kinorb.formats.source import Source
from kinorb.formats.text import Text
from kinorb.geodesy.arrays import Integers, Scalars, Times
from kinorb.geodesy.time import MINUTE_NS, TIME_SYSTEMS

_STATEMENT = re.compile(
    r"[\W_]*(time[ _-]?(?:scale|system)|date[ _-]?order|frame|rotation|order)\s*[:=,;\t](.*)"
)
# Columns that count days, and the modified Julian date of their day 0.
_DAY_COUNTS = {"mjd": 0.0, "jd": -2400000.5}
_DATE_ORDERS = {"dayfirst": "dmy", "monthfirst": "mdy", "yearfirst": "ymd"}
_EXPECTED = "a time such as 2008-02-01T12:00:00"
_COMMENT = ("#", "%", "//")
# What a cell may say when it has no value.
_GAPS = ("", "nan", "na", "n/a", "null", "none", "-", "#n/a")
_COMPONENT = re.compile(r"(?:q|quat|quaternion|qcomp)?([0-4wxyzijksr]|scalar)")
# The ways to name the components: the last characters of the names of scalar, x, y and z.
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
    """A table of quaternions, split into its statements, its header and its records.

    A statement is a line such as "# frame: inertial".
    """

    text: Text
    stated: dict[str, tuple[int, str]]  # each statement's row and value
    header: list[str]  # the columns' simplified names; empty if there is no header
    rows: Integers
    times: list[Stamp]
    cells: list[list[str]]  # with T in the place of the time

    def stated_flag(self, key: str) -> bool:
        """Return the flag of `Convention` that the statement "frame", "rotation" or "order" sets.

        True means Earth-fixed, frame-to-body or scalar-last. A missing statement gives false.
        """
        row, value = self.stated.get(key, (0, next(iter(_MEANINGS[key]))))
        value = re.sub(r"^(itrf)\d+$", r"\1", value)
        if value not in _MEANINGS[key]:
            raise self.text.line_error(row, f"the {key} must be {_CHOICES[key]}")
        return _MEANINGS[key][value]

    def require_stated(self, key: str) -> None:
        """Raise an error that suggests a line to add, if the table has no statement of this key."""
        if key not in self.stated:
            line = f"# {key}: {_CHOICES[key].split()[0].rstrip(',')}"
            raise self.text.source.error(
                f"the table does not state its {key.replace('_', ' ')} ({_CHOICES[key]}): "
                f"add a line such as {line!r}"
            )


def read_quaternion_table(source: Source) -> Quaternions:
    """Read a satellite's attitude from a plain text table of times and quaternions."""
    text = Text(source)
    # A typed table often has no last line end, so here that is no sign of a cut.
    text.has_last_line_end = True
    table = _split_table(text)
    time_ns = _read_times(table)
    table.require_stated("frame")
    columns, scalar_last = _find_quaternion_cells(table)
    convention = Convention(table.stated_flag("frame"), table.stated_flag("rotation"), scalar_last)
    origin = Origin(source.name, source.sha256, simulated=SIMULATED.encode() in table.text.data)
    return build_attitude(time_ns, _read_quaternions(table, columns), convention, origin)


def _simplify_word(word: str) -> str:
    """Return a word in lower case, with only its ASCII letters and digits."""
    return re.sub(r"[^a-z0-9]", "", word.lower())


def _split_cells(line: str) -> list[str]:
    """Split a line into cells at semicolons, tabs, commas or blanks, without quotes or comment.

    Between semicolons or tabs, a comma is a decimal comma, and becomes a point.
    """
    line = line.partition(" #")[0].replace('"', "").replace("'", "")
    for mark in ";\t":
        if mark in line.strip():
            return [cell.strip() for cell in line.replace(",", ".").split(mark)]
    return [cell.strip() for cell in line.split(",")] if "," in line else line.split()


def _split_table(text: Text) -> _Table:
    """Sort a file's lines into statements, the header and records.

    Before the first record any line is allowed. After it, the only other lines allowed are
    comments, statements, and repeats of the lines before it, such as the header.
    """
    stated: dict[str, tuple[int, str]] = {}
    rows: list[int] = []
    header: list[str] = []
    times: list[Stamp] = []
    cells: list[list[str]] = []
    preamble: list[str] = []
    for row in range(len(text)):
        line = text.line(row)
        is_comment = line.lstrip(" \t\"'").startswith(_COMMENT)
        is_numeric = bool(rows) or len(re.findall(r"\d[.,]\d", line)) >= 4
        record = None if is_comment else _parse_record(line, header, times, is_numeric=is_numeric)
        if record:
            rows.append(row)
            times.append(record[0])
            cells.append(record[1])
        elif statement := _STATEMENT.fullmatch(line.lower()):
            key = {"time": "time_scale", "date": "date_order"}.get(statement[1][:4], statement[1])
            value = _simplify_word(re.split("[(#]", statement[2])[0])
            if key not in stated:
                stated[key] = (row, value)
            elif stated[key][1] != value:
                raise text.line_error(row, f"another {key.replace('_', ' ')} is stated above")
        elif not rows and (is_comment or not is_numeric):
            preamble.append(line)
            names = [_column_name(cell) for cell in _split_cells(line.lstrip("#%/ "))]
            if len(_find_components(names)) >= 4:
                header = names
        elif not is_comment and _simplify_word(line) and line not in preamble:
            raise text.line_error(row, f"{_EXPECTED} was expected")
    if not any(stamp.has_clock for stamp in times):
        raise text.source.error(f"no line has {_EXPECTED}")
    return _Table(text, stated, header, np.array(rows), times, cells)


def _parse_record(
    line: str, header: list[str], above: list[Stamp], *, is_numeric: bool
) -> tuple[Stamp, list[str]] | None:
    """Return a line's time and its cells, with "T" in the time's place; None if it is no record.

    `header` has the columns' names, by which a column of (modified) Julian dates is found. `above`
    has the times of the records so far. Unless `is_numeric`, the line may be a title.
    """
    line = line.partition(" #")[0]
    if found := find_stamp(line, above[-1] if above else None):
        stamp, start, end = found
        # A title may hold a date too, but among words or without a clock, and without the numbers.
        if not is_numeric and (
            not stamp.has_clock
            or re.search("[A-Za-z]", line[:start])
            or re.fullmatch(r"\D*[A-Za-z]\D*", line[end:])
        ):
            return None
        return stamp, _split_cells(f"{line[:start]}T{line[end:]}")
    cells = _split_cells(line)
    for at, (name, cell) in enumerate(zip(header, cells, strict=False)):
        count = re.match("m?jd", name)
        if count and re.fullmatch(r"[0-9]+\.?[0-9]*", cell):
            stamp = stamp_from_mjd(float(cell) + _DAY_COUNTS[count[0]])
            return stamp, [*cells[:at], "T", *cells[at + 1 :]]
    return None


def _column_name(cell: str) -> str:
    """Return a header cell in lower-case letters and digits, without a unit in brackets.

    A time column keeps what is in its brackets, which may be its time scale or its date order.
    """
    if re.search("(?i)time|date|epoch|jd", cell):
        return _simplify_word(cell)
    return _simplify_word(re.split(r"[(\[]", cell)[0])


def _find_components(header: list[str]) -> dict[str, int]:
    """Return the column index of each quaternion component in a header, by its letter or digit.

    A name that starts with q is preferred to one such as x, which may be a position.
    """
    components = {}
    for index, name in sorted(enumerate(header), key=lambda column: column[1].startswith("q")):
        if match := _COMPONENT.fullmatch(name):
            components[match[1][0]] = index
    return components


def _find_quaternion_cells(table: _Table) -> tuple[list[int], bool]:
    """Return the indices of the quaternion's four cells, and whether the scalar is their last."""
    after_time = next((at for at, cell in enumerate(table.cells[0]) if cell == "T"), 0) + 1
    named = _find_components(table.header)
    naming = next((letters for letters in _NAMINGS if set(letters) <= set(named)), "")
    # q1 to q4 have the scalar last, as a rule; a stated order may say that it is not so.
    if not naming or (naming == "4123" and "order" in table.stated):
        return list(range(after_time, after_time + 4)), table.stated_flag("order")
    columns = [named[letter] for letter in naming]
    # A date and a time, or their six parts, are several columns but only one cell in a record.
    extra_columns = 0
    if {"date", "time"} <= {name[:4] for name in table.header[after_time - 1 : after_time + 1]}:
        extra_columns = 1
    elif _starts_with_year_to_second(table.header[after_time - 1 :]):
        extra_columns = 5
    columns = [at - extra_columns if at > after_time else at for at in columns]
    scalar_last = columns[0] == max(columns)
    if "order" in table.stated and table.stated_flag("order") != scalar_last:
        raise table.text.line_error(table.stated["order"][0], "the columns' names say otherwise")
    if scalar_last:
        columns = columns[1:] + columns[:1]
    return columns, scalar_last


def _starts_with_year_to_second(names: list[str]) -> bool:
    """Return whether the first six names start with y, m, d, h, m and s, as year to second do."""
    return "".join(name[:1] for name in names[:6]) == "ymdhms"


def _read_times(table: _Table) -> Times:
    """Return the GPS time of each record.

    The time scale is stated in a line, in the time column's name, or after each time.
    """
    zones = {stamp.zone for stamp in table.times} - {""}
    named = [re.sub("time|date|epoch|iso|m?jd", "", name).upper() for name in table.header]
    scales = {name for name in named if name in TIME_SYSTEMS}
    scales |= {zone[:3] if zone[:3] in TIME_SYSTEMS else "UTC" for zone in zones}
    if not scales:
        table.require_stated("time_scale")
    if "time_scale" in table.stated:
        row, value = table.stated["time_scale"]
        scales.add(table.text.time_system(row, re.sub("(?<=gps)t$|time$", "", value) or "?"))
    if len(scales) > 1:
        cause = f"the times are said to be both {' and '.join(sorted(scales))}"
        if zones:
            cause += " (a zone such as Z means UTC)"
        raise table.text.source.error(cause)
    ahead_ns = np.array([_zone_minutes(stamp.zone) for stamp in table.times]) * MINUTE_NS
    return table.text.calendar_times(table.rows, _calendar_fields(table), scales.pop()) - ahead_ns


def _calendar_fields(table: _Table) -> Scalars:
    """Return each record's year, month, day, hour, minute and second, as an (n, 6) array.

    The order of day and month is stated in a line or in a column's name, or else must be evident
    from the dates. If it stays ambiguous, an error says which line to add.
    """
    orders = list(ORDERS)
    if in_header := re.search("ddmmyy|mmddyy|yymmdd", " ".join(table.header)):
        orders = [in_header[0][::2]]  # ddmmyy is dmy
    if "date_order" in table.stated:
        row, value = table.stated["date_order"]
        orders = [_DATE_ORDERS.get(value, re.sub(r"(.)\1+", r"\1", value))]
        if orders[0] not in ORDERS:
            raise table.text.line_error(
                row, "the order must be day-first, month-first or year-first"
            )
    found = interpret_dates(table.times, orders)
    if len(found) > 1:
        at = next(at for at, stamp in enumerate(table.times) if stamp.mark)
        names = {order: name.replace("first", "-first") for name, order in _DATE_ORDERS.items()}
        choices = " or ".join(
            "'# date_order: {}' for {:.0f}-{:02.0f}-{:02.0f}".format(names[order], *fields[at, :3])
            for order, fields in found.items()
        )
        raise table.text.line_error(
            table.rows[at], f"the date is ambiguous; add the line {choices}"
        )
    return next(iter(found.values()))


def _zone_minutes(zone: str) -> int:
    """Return how many minutes a zone such as +01:00 is ahead of UTC; 0 if it has no offset."""
    offset = re.search(r"([+-])(\d\d):?(\d\d)?", zone) if zone else None
    if not offset:
        return 0
    minutes = 60 * int(offset[2]) + int(offset[3] or 0)
    return -minutes if offset[1] == "-" else minutes


def _read_quaternions(table: _Table, columns: list[int]) -> Scalars:
    """Return the numbers in these four cells of each record, NaN where a cell has no value.

    Warn of quaternions whose length is not 1, which `build_attitude` then leaves out.
    """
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
        fault = f"and {odd.sum() - 1} more do not have the length 1, and are left out"
        if odd.sum() == 1:
            fault = "does not have the length 1, and is left out"
        warn(f"{text.source.name}, line {text.line_number(rows[odd][0])}: this quaternion {fault}")
    return numbers
