"""The installed table of Earth orientation: its daily values, its edition, and how far it holds.

The table is the IERS's finals2000A, from the package astropy-iers-data. Its measured rows are
followed by a year of predictions. A campaign reads it while planning, so NumPy is not imported.
"""

import datetime as dt
import hashlib
import math
from bisect import bisect_left
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import astropy_iers_data

if TYPE_CHECKING:
    from kinorb.geodesy.arrays import Scalars

Years = TypeVar("Years", float, "Scalars")

REMEDY = "Update the table with `pip install --upgrade astropy-iers-data`, and run again"

_DAY_NS = 86_400 * 10**9
_MARGIN_NS = 300 * 10**9  # a job's nodes and light times reach this little beyond its span

# The columns of a row, as ReadMe.finals2000A gives them.
_MJD, _FLAG = slice(7, 15), slice(16, 17)
_POLE_X, _POLE_Y, _UT1 = slice(18, 27), slice(37, 46), slice(58, 68)
_MJD_OF_1970 = 40_587

# The pole circles its secular place in about 400 days, at a distance of up to 0.25".
_QUARTER_TURN_DAYS = 100
_WOBBLE_ARCSEC = 0.25
_POLE_RATE_ARCSEC_PER_DAY = _WOBBLE_ARCSEC * math.pi / 2 / _QUARTER_TURN_DAYS


class DailyOrientation(NamedTuple):
    """The Earth's orientation at the start of a day."""

    pole_x_arcsec: float
    pole_y_arcsec: float
    ut1_minus_utc_s: float
    row_day: int  # the day of the row that gave the values, whose leap seconds UTC has here


def secular_pole_arcsec(years: Years) -> tuple[Years, Years]:
    """Return x and y of the secular pole, `years` after 2000 (IERS 2010, 7.1.4, as of 2018)."""
    return 0.0550 + 0.001677 * years, 0.3205 + 0.003460 * years


class OrientationTable:
    """The content of a file finals2000A. Days are counted from 1970-01-01.

    The file's lines have one length, so each day is found by its position.
    """

    def __init__(self, content: bytes, version: str) -> None:
        self._content = content
        self._width = content.index(b"\n") + 1
        self.version = version
        self.first_day = int(float(content[_MJD])) - _MJD_OF_1970
        days = range(self.first_day, self.first_day + len(content) // self._width)
        filled = bisect_left(days, True, key=lambda day: not self._row(day)[_UT1].strip())
        measured = bisect_left(days, True, hi=filled, key=lambda day: self._row(day)[_FLAG] != b"I")
        self.last_day = self.first_day + filled - 1
        self.last_measured_day = self.first_day + measured - 1

    def _row(self, day: int) -> bytes:
        """Return the file's line for a day, which must lie within the file."""
        start = (day - self.first_day) * self._width
        return self._content[start : start + self._width]

    def on_day(self, day: int) -> DailyOrientation:
        """Return the values of a day, which may lie outside the table.

        There, UT1 is held. The pole is held at first, and then fades into the secular pole, which
        is the better guess after a quarter turn. A sudden change would act as a force on an orbit.
        """
        row_day = min(max(day, self.first_day), self.last_day)
        row = self._row(row_day)
        x, y = float(row[_POLE_X]), float(row[_POLE_Y])
        faded = 1 - math.cos(math.pi / 2 * min(abs(day - row_day) / _QUARTER_TURN_DAYS, 1))
        mean_x, mean_y = secular_pole_arcsec(day / 365.25 - 30)
        return DailyOrientation(
            x + faded * (mean_x - x), y + faded * (mean_y - y), float(row[_UT1]), row_day
        )

    def pole_error_arcsec(self, time_ns: int) -> float:
        """Return how wrong the pole may be at a time. It is zero among the measured rows."""
        day = time_ns / _DAY_NS
        predicted_days = max(min(day, self.last_day) - self.last_measured_day, 0)
        outside_days = max(day - self.last_day, self.first_day - day, 0)
        predicted_arcsec = 0.00068 * predicted_days**0.8  # as IERS Bulletin A states its accuracy
        return min(predicted_arcsec + _POLE_RATE_ARCSEC_PER_DAY * outside_days, _WOBBLE_ARCSEC)

    def describe_shortfall(self, time_ns: int) -> str:
        """Return the start of a warning that the table does not give the pole at this time."""
        return (
            f"the installed table of Earth orientation ({self.edition}) leaves the pole of "
            f'{_date(time_ns // _DAY_NS)} uncertain by {self.pole_error_arcsec(time_ns):.2g}"'
        )

    @property
    def edition(self) -> str:
        """The table's name and version, and how far it reaches."""
        reach = f"measured to {_date(self.last_measured_day)}"
        if self.last_day > self.last_measured_day:
            reach += f", predicted to {_date(self.last_day)}"
        return f"IERS finals2000A of astropy-iers-data {self.version}, {reach}"


def _date(day: int) -> dt.date:
    """Return the date of a day that is counted from 1970-01-01."""
    return dt.date(1970, 1, 1) + dt.timedelta(days=day)


@cache
def installed_table() -> OrientationTable:
    """Read the table of Earth orientation from the package astropy-iers-data, once."""
    content = Path(astropy_iers_data.IERS_A_FILE).read_bytes()
    return OrientationTable(content, astropy_iers_data.__version__)


def orientation_digest(start_ns: int, end_ns: int) -> str:
    """Return a short hash of the Earth orientation that a job over this span uses.

    It covers the days' values and how well they are known. So a new edition of the table gives the
    same hash unless it changes these days.
    """
    table = installed_table()
    days = range((start_ns - _MARGIN_NS) // _DAY_NS, (end_ns + _MARGIN_NS) // _DAY_NS + 2)
    used = [(*table.on_day(day), table.pole_error_arcsec(day * _DAY_NS)) for day in days]
    # Rounding keeps the hash the same on machines whose cosines differ in the last digit.
    text = " ".join(f"{value:.7f}" for values in used for value in values)
    return hashlib.sha256(text.encode()).hexdigest()[:12]
