"""The lines and fixed columns of a text file, as arrays. Every text reader starts here."""

import warnings
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from kinorb.errors import InputError
from kinorb.formats.encoding import decode, normalise_text, strip_leading_blank_lines
from kinorb.formats.number_fields import BLANK, Characters, parse_numbers, to_float
from kinorb.formats.source import Source
from kinorb.geodesy import time
from kinorb.geodesy.arrays import Flags, Integers, Labels, Scalars, Times, changes, number_runs

MAX_LINE_BYTES = 4096  # a RINEX line with 99 types has 1587
MAX_LINES = 30_000_000  # a day of 1 s multi-GNSS data has 4 million in RINEX 3, 20 in RINEX 2
CUT_SHORT = "the file is cut short here"


class Text:
    """A text file without its leading and trailing blank lines, for reading by row and column.

    Rows count from 0 at the first line that is left; messages count the file's lines from 1.
    Columns count from 0, and a range of columns excludes its `stop`.
    """

    def __init__(self, source: Source) -> None:
        """Find a source's lines. Binary bytes, overlong lines and too many lines are errors."""
        self.source = source
        whole = normalise_text(source.data)
        self.data = data = strip_leading_blank_lines(whole)
        self._skipped_lines = whole.count(b"\n", 0, len(whole) - len(data))
        if (nul := data.find(b"\0")) >= 0:
            raise self.error(data.count(b"\n", 0, nul), "binary bytes in a text file")
        end = len(data[-65536:].rstrip()) + max(len(data) - 65536, 0)
        # Without that line end, the file may have been cut inside its last line.
        self.has_last_line_end = data.find(b"\n", end) >= 0
        # The padding lets a window of any line's width start anywhere.
        self._bytes = np.frombuffer(data + b"\n".ljust(2 * MAX_LINE_BYTES + 1), np.uint8)
        is_end = self._bytes[: data.find(b"\n", end) + 1 or len(data) + 1] == ord("\n")
        if np.count_nonzero(is_end) > MAX_LINES:
            raise source.error(f"more than {MAX_LINES} lines")
        ends = np.flatnonzero(is_end)
        self.starts = np.append(0, ends[:-1] + 1)
        self.lengths = ends - self.starts
        self._starts, self._ends = self.starts.data, ends.data  # quicker to read one by one
        self.require(
            np.arange(len(ends)),
            self.lengths <= MAX_LINE_BYTES,
            f"the line is longer than {MAX_LINE_BYTES} characters",
        )

    def __len__(self) -> int:
        """Return the number of rows."""
        return len(self.starts)

    def raw(self, row: int) -> bytes:
        """Return a row as bytes, without its line end."""
        return self.data[self._starts[row] : self._ends[row]]

    def line(self, row: int) -> str:
        """Return a row as a string, without its line end."""
        return decode(self.raw(row))

    def row_at(self, offset: int) -> int:
        """Return the row that holds the byte at this offset in `data`."""
        return int(np.searchsorted(self.starts, offset, "right")) - 1

    def line_number(self, row: int | np.integer) -> int:
        """Return a row's line number in the file, counted from 1."""
        return self._skipped_lines + int(row) + 1

    def error(self, row: int | np.integer, cause: str) -> InputError:
        """Return, without raising it, an error with the file, the row's line and the cause."""
        return self.source.error(cause, self.line_number(row))

    def line_error(self, row: int | np.integer, cause: str) -> InputError:
        """Return, without raising it, an error that names the cause and quotes the row.

        If the file ends inside that row, the error says instead that the file is cut short.
        """
        if row == len(self) - 1 and not self.has_last_line_end:
            cause = CUT_SHORT
        return self.error(row, f"{cause}: {self.line(int(row)).strip()[:80]!r}")

    def require(self, rows: Integers, holds: Flags, cause: str) -> None:
        """Raise an error that quotes the first of `rows` for which `holds` is false, if any."""
        if not holds.all():
            raise self.line_error(rows[np.argmin(holds)], cause)

    def number(self, row: int, field: str) -> float:
        """Return the number in a field taken from `row`, or raise an error that quotes the row."""
        value = to_float(field)
        if value != value:  # NaN
            raise self.line_error(row, f"{field.strip()!r} is not a number")
        return value

    def integer(self, row: int, field: str) -> int:
        """Return the integer in a field taken from `row`, or raise an error that quotes the row."""
        value = self.number(row, field)
        if value != int(value) or abs(value) > 1e15:
            raise self.line_error(row, f"{field.strip()!r} is not a whole number")
        return int(value)

    def columns(self, rows: Integers, start: int, stop: int) -> Characters:
        """Return a range of columns as a (row, column) array of bytes, blank past a line's end."""
        width = stop - start
        # With a window as one element, NumPy copies it at once and not byte by byte.
        windows = np.lib.stride_tricks.sliding_window_view(self._bytes, width).view(f"V{width}")
        chosen = windows[:, 0][np.minimum(self.starts[rows] + start, len(windows) - 1)]
        characters = chosen.view(np.uint8).reshape(-1, width)
        remaining = self.lengths[rows] - start
        short = np.flatnonzero(remaining < width)
        remaining = remaining[short]
        for column in range(max(remaining.min(initial=width), 0), width):
            characters[short[remaining <= column], column] = BLANK
        return characters

    def strings(self, rows: Integers, start: int, stop: int) -> NDArray[np.bytes_]:
        """Return a range of columns as one byte string for each row, padded with blanks."""
        return self.columns(rows, start, stop).view(f"S{stop - start}")[:, 0]

    def satellites(self, rows: Integers, start: int) -> Labels:
        """Return each row's satellite name, such as G05, from the three columns at `start`."""
        names = self.columns(rows, start, start + 3)
        self.require(rows, names.max(axis=1) < 128, "a satellite was expected")
        names[:, 0][names[:, 0] == BLANK] = ord("G")  # SP3-a has GPS numbers alone
        names[names == BLANK] = ord("0")
        return names.astype(np.uint32).view("U3")[:, 0]

    def numbers(self, rows: Integers, start: int, stop: int, *, optional: bool = False) -> Scalars:
        """Return each row's number in a range of columns; a row without one raises an error.

        If the field is `optional`, a blank one gives NaN.
        """
        values, blank = parse_numbers(self.columns(rows, start, stop))
        valid = np.isfinite(values) | (blank & optional)
        self.require(rows, valid, f"no number in columns {start + 1} to {stop}")
        return values

    def nonblank_rows(self, first: int) -> Integers:
        """Return the rows from `first` on that are not blank."""
        rows = np.arange(first, len(self))
        doubtful = np.flatnonzero(self._bytes[self.starts[rows]] <= BLANK)
        return np.delete(rows, [at for at in doubtful.tolist() if not self.raw(first + at).strip()])

    def table(
        self, rows: Integers, layout: np.dtype[np.void], cause: str, columns: Sequence[int] = ()
    ) -> NDArray[np.void]:
        """Parse rows of blank-separated words into a structured array with this layout.

        All words are read, or only those whose indices are in `columns`. The first row that does
        not fit raises an error with `cause`.
        """
        spans = zip(self.starts[rows].tolist(), self.lengths[rows].tolist(), strict=True)
        lines = [self.data[start : start + length] for start, length in spans]

        def try_parse(lines: list[bytes]) -> NDArray[np.void] | None:
            """Return the lines as a structured array, or None if any of them does not fit."""
            try:
                with warnings.catch_warnings(action="ignore"):  # NumPy warns of empty lines
                    table = np.loadtxt(
                        lines, layout, None, usecols=columns or None, ndmin=1, encoding="latin-1"
                    )
            except ValueError:
                return None
            return table if len(table) == len(lines) else None

        if (table := try_parse(lines)) is None:
            # The first bad line ends the shortest run of lines that cannot be parsed.
            at = bisect_left(
                range(len(lines)), True, key=lambda n: try_parse(lines[: n + 1]) is None
            )
            raise self.line_error(rows[at], cause)
        return table

    def times(self, rows: Integers, edges: Sequence[int], system: str) -> Times:
        """Return each row's GPS time, from year to second between seven column edges.

        `system` is the time system in which the file is written.
        """
        # Files repeat an epoch on many lines, so each is parsed once.
        is_new_epoch = changes(self.strings(rows, edges[0], edges[-1]))
        rows = rows[is_new_epoch]
        fields = np.stack([self.numbers(rows, *edges[i : i + 2]) for i in range(6)], axis=1)
        return self.calendar_times(rows, fields, system)[number_runs(is_new_epoch)]

    def calendar_times(
        self, rows: Integers, fields: Scalars, system: str, *, is_series: bool = True
    ) -> Times:
        """Convert `fields` of year, month, day, hour, minute and second in `system` to GPS time.

        A date that does not exist raises an error for its entry in `rows`. If the times are a
        series, hour 24 is put at that end of its day which lies nearer to its neighbours.
        """
        fields = np.column_stack([time.full_year(fields[:, 0]), fields[:, 1:]])
        self.require(rows, time.is_calendar_time(fields), "no such date")
        year, month, day, hour, minute, second = fields.T
        minute_ns = time.from_calendar(year, month, day) + time.nanoseconds(
            hour * 3600 + minute * 60
        )
        if is_series and (hour == 24).any():
            # Hour 24 is the end of a day, but some programs write it for the day's first hour.
            early_ns = minute_ns - time.DAY_NS * (hour == 24)
            minute_ns = min(minute_ns, early_ns, key=lambda ns: np.abs(np.diff(ns)).sum())
        # The seconds are added after the change of scale: in UTC they may be a leap second.
        return time.to_gps(minute_ns, system) + time.nanoseconds(second)

    def time_system(self, row: int, field: str) -> str:
        """Return the time system that a field of `row` names: GPS if blank, an error if unknown."""
        system = field.strip().upper() or "GPS"
        if system not in time.TIME_SYSTEMS:
            raise self.line_error(row, f"unknown time system {system!r}")
        return system

    def header(self) -> tuple[dict[str, list[int]], int]:
        """Return the rows of each label in a RINEX-style header, and the first row after it."""
        end = self.data.find(b"END OF HEADER")
        while end >= 0 and self.raw(self.row_at(end)).rstrip().endswith(b"COMMENT"):
            end = self.data.find(b"END OF HEADER", end + 1)
        if end < 0:
            raise self.error(len(self) - 1, f"{CUT_SHORT}: there is no END OF HEADER")
        return self.labels(range(self.row_at(end))), self.row_at(end) + 1

    def labels(self, rows: range) -> dict[str, list[int]]:
        """Group rows by their RINEX-style header label, which stands from column 61 on."""
        found: dict[str, list[int]] = {}
        for row in rows:
            # Clock files of version 3.04 have their labels five columns further right.
            label = self.line(row)[60:].rstrip().rpartition("  ")[2].strip()
            found.setdefault(label, []).append(row)
        return found
