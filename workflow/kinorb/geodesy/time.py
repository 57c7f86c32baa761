"""Time scales and calendar dates.

A time is an int64 count of nanoseconds since 1970-01-01 00:00 on the GPS scale. Viewed as
datetime64[ns], such a count shows the GPS calendar date. UTC is used only in input and output.
"""

import datetime as dt
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from kinorb.errors import KinorbError
from kinorb.geodesy.arrays import Flags, Scalars, Times

SECOND_NS = 10**9
MINUTE_NS = 60 * SECOND_NS
HOUR_NS = 60 * MINUTE_NS
DAY_NS = 24 * HOUR_NS
WEEK_NS = 7 * DAY_NS
YEAR_NS = 36525 * DAY_NS // 100
GPS_START_NS = 3657 * DAY_NS  # 1980-01-06
J2000_NS = 10957 * DAY_NS + 12 * HOUR_NS  # 2000-01-01 12:00
MJD_OF_1970 = 40587
FIRST_YEAR, LAST_YEAR = 1972, 2099
ALWAYS = (0, 47482 * DAY_NS)  # 1970 to 2100

# TT - TAI = 32.184 s (IERS 2010, 10.1), and TAI - GPS = 19 s (IS-GPS-200).
_TT_MINUS_GPS_NS = 51_184_000_000
# GPS time minus each uniform scale. The formats use GLO for UTC, without Moscow's three hours.
_GPS_MINUS_SCALE_S = {"GPS": 0, "GAL": 0, "QZS": 0, "IRN": 0, "BDT": 14, "BDS": 14, "TAI": -19}
TIME_SYSTEMS = (*_GPS_MINUS_SCALE_S, "UTC", "GLO")


def nanoseconds(seconds: ArrayLike) -> Times:
    """Convert seconds to the nearest whole nanoseconds."""
    return np.rint(np.multiply(seconds, 1e9)).astype(np.int64)


def from_calendar(year: ArrayLike, month: ArrayLike, day: ArrayLike) -> Times:
    """Return the time (ns) at which each calendar day starts.

    Days past the month's end run on into the next months, so `day` may be a day of the year.
    """
    months = (np.asarray(year, np.int64) - 1970) * 12 + np.asarray(month, np.int64) - 1
    first = months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    return (first + np.asarray(day, np.int64) - 1) * DAY_NS


def is_calendar_time(fields: Scalars) -> Flags:
    """Flag the rows of year, month, day, hour, minute and second that are a valid time."""
    low, high = [FIRST_YEAR, 1, 1, 0, 0, 0], [LAST_YEAR, 12, 31, 24, 60, 61]
    valid = np.logical_and.reduce((fields >= low) & (fields <= high), axis=1)
    valid &= np.logical_and.reduce(fields[:, :5] == np.floor(fields[:, :5]), axis=1)
    year, month, day = np.where(valid[:, None], fields, low).T[:3]
    return valid & (from_calendar(year, month, day) < from_calendar(year, month + 1, 1))


def full_year(two_digits: ArrayLike) -> Scalars:
    """Expand two-digit years to the years 1972 to 2071, and leave full years as they are."""
    year = np.asarray(two_digits, dtype=np.float64)
    return np.where(year < 72, year + 2000, np.where(year < 100, year + 1900, year))


def parse_time(value: str | dt.date | np.datetime64) -> int:
    """Convert an ISO date or time, taken as GPS time, to nanoseconds since 1970.

    Raise KinorbError if it is no ISO time, has a time zone, or lies outside 1972 to 2099.
    """
    text = str(value).strip()
    try:
        moment = dt.datetime.fromisoformat(text)
    except ValueError:
        raise KinorbError(f"{text!r} is not an ISO time such as 2008-02-01T12:00") from None
    if moment.tzinfo is not None:
        raise KinorbError(f"{text!r} has a time zone; times are GPS time, so leave the zone out")
    if not FIRST_YEAR <= moment.year <= LAST_YEAR:
        raise KinorbError(f"{text!r} is not between the years {FIRST_YEAR} and {LAST_YEAR}")
    return int(np.datetime64(moment, "ns").astype(np.int64))


def to_datetime(time_ns: int | np.integer) -> dt.datetime:
    """Convert a time to a datetime on the same scale, rounded to the nearest microsecond.

    Rounding here keeps a file format from rounding a second up to 60.
    """
    return dt.datetime(1970, 1, 1) + dt.timedelta(microseconds=(int(time_ns) + 500) // 1000)


def iso(time_ns: int | np.integer) -> str:
    """Format a time as ISO text in whole seconds, such as 2008-02-01T12:00:00."""
    return to_datetime(time_ns).isoformat(timespec="seconds")


def span_text(time_ns: Times) -> str:
    """Return "EARLIEST to LATEST" of these times in ISO form, or "nothing" if there are none."""
    return f"{iso(time_ns.min())} to {iso(time_ns.max())}" if len(time_ns) else "nothing"


def gps_week(time_ns: int) -> tuple[int, float]:
    """Return the GPS week of a time, and the seconds since that week began."""
    week, rest_ns = divmod(time_ns - GPS_START_NS, WEEK_NS)
    return week, rest_ns / SECOND_NS


@cache
def _leap_seconds() -> tuple[Times, Times]:
    """Return the leap-second table: the UTC from which each offset holds, and GPS - UTC, in ns."""
    from astropy_iers_data import IERS_LEAP_SECOND_FILE

    lines = Path(IERS_LEAP_SECOND_FILE).read_text().splitlines()
    rows = np.array([line.split() for line in lines if line.strip() and "#" not in line], float)
    days = rows[:, 0].astype(np.int64) - MJD_OF_1970
    return days * DAY_NS, nanoseconds(rows[:, 4] - 19)


def utc_to_gps(utc_ns: Times) -> Times:
    """Convert UTC to GPS time, by the installed table of leap seconds.

    Beyond either end of the table, the offset at that end holds.
    """
    since_ns, offset_ns = _leap_seconds()
    return utc_ns + offset_ns.take(np.searchsorted(since_ns, utc_ns, "right") - 1, mode="clip")


def gps_to_utc(time_ns: Times) -> Times:
    """Convert GPS time to UTC.

    A time inside a leap second reads as second 59 again, because time stamps have no second 60.
    """
    since_ns, offset_ns = _leap_seconds()
    row = np.searchsorted(since_ns + offset_ns - SECOND_NS, time_ns, "right") - 1
    return time_ns - offset_ns.take(row, mode="clip")


def to_gps(time_ns: Times, system: str) -> Times:
    """Convert times from the named time system, which is one of TIME_SYSTEMS, to GPS time."""
    if system in _GPS_MINUS_SCALE_S:
        return time_ns + _GPS_MINUS_SCALE_S[system] * SECOND_NS
    return utc_to_gps(time_ns)


def julian_date(time_ns: Times) -> tuple[Scalars, Scalars]:
    """Return the two-part Julian date that ERFA takes: the day's start, and the day's fraction.

    The time scale stays that of the input.
    """
    day, rest_ns = np.divmod(time_ns, DAY_NS)
    return day + (2400000.5 + MJD_OF_1970), rest_ns / DAY_NS


def terrestrial_time(time_ns: Times) -> tuple[Scalars, Scalars]:
    """Convert GPS time to a two-part Julian date in Terrestrial Time (TT)."""
    return julian_date(time_ns + _TT_MINUS_GPS_NS)


def sampling_ns(time_ns: Times) -> int:
    """Return the median interval between distinct times, or 0 if there are fewer than two."""
    steps = np.diff(np.sort(time_ns))
    steps = np.sort(steps[steps > 0])
    return int(steps[(len(steps) - 1) // 2]) if len(steps) else 0
