"""Dates and times as people, programs and spreadsheets spell them in a table."""

import datetime as dt
import re
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from kinorb.geodesy.arrays import Scalars
from kinorb.geodesy.time import (
    ALWAYS,
    DAY_NS,
    HOUR_NS,
    MJD_OF_1970,
    from_calendar,
    full_year,
    is_calendar_time,
    nanoseconds,
    to_datetime,
)

# Where the year, the month and the day stand among three numbers.
ORDERS = {"dmy": [2, 1, 0], "mdy": [2, 0, 1], "ymd": [0, 1, 2]}
# How the months' names start in English, German, French, Spanish, Italian and Dutch.
_MONTHS = (
    *["j[aä]n|ene|gen", "f[eé][bv]", "m[aä]r|maar|mr[zt]", "a[bpv]r", "ma[giy]|mei"],
    *["jun|juin|giu", "jul|juil|lug", "aug|ago|ao[uû]", "se[pt]", "o[ckt]t", "nov", "d[eéi][cz]"],
)
_NAME = rf"(?P<name>(?:{'|'.join(_MONTHS)})[^\W\d_]{{0,7}})\.?"
_YEAR = r"(?P<year>(?:19|20)\d\d)"
_ANY_YEAR = r"(?P<year>\d{4}|\d\d)"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_GAP = "[-/ ]{0,2}"  # between the parts of a date that names its month
_CELL = "[ ,;\t]+"  # between two cells
_SECOND = r"(?P<second>\d\d?(?:\.\d*|,\d+(?=[;\t \"Z]))?)"
_CLOCK = rf"(?P<hour>\d\d?):(?P<minute>\d\d?)(?::{_SECOND})?(?:\s?(?P<half>[ap])\.?m\b\.?)?"
_PACKED_CLOCK = r"(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d(?:\.\d*)?)"
_THEN = r"(?:[T_:/-]| at |\"?[\s,;]+\"?)"  # between the date and the time of day
_OFFSET = r"(?: ?UTC| ?GMT| )?[+-]\d\d:?\d\d(?![\d.])|[+-]\d\d(?![\d.])"
_ZONE = rf"(?P<zone>{_OFFSET}| ?(?:Z|UTC|GMT|GPST?|TAI)\b)?"
_DATES = (
    rf"{_YEAR}[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)[.日]?",
    rf"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<middle>\d\d?)(?P=mark) ?{_ANY_YEAR}",
    rf"{_YEAR}{_GAP}{_NAME}{_GAP}{_DAY}",
    rf"{_DAY}{_GAP}{_NAME},?{_GAP}{_ANY_YEAR}",
    rf"{_NAME}{_GAP}{_DAY}(?:, ?|[-/ ]){_ANY_YEAR}",
    rf"{_YEAR}(?P<month>[01]\d)(?P<day>[0-3]\d)",
    rf"{_YEAR}[-/:. ]?(?P<of_year>[0-3]\d\d)",
)
_SPELLINGS = (  # the first that a line holds counts
    *(f"{date}{_THEN}{_CLOCK}{_ZONE}" for date in _DATES[:2]),
    rf"{_NAME} +{_DAY} {_CLOCK}{_ZONE} {_YEAR}",  # C's asctime
    *(f"{date}{_THEN}{_CLOCK}{_ZONE}" for date in _DATES[2:]),
    rf"{_DATES[5]}[T_ -]?{_PACKED_CLOCK}{_ZONE}",
    rf"{_DATES[0]}[T_]{_PACKED_CLOCK}{_ZONE}",
    rf"{_YEAR}:(?P<of_year>[0-3]\d\d):(?P<of_day>\d{{5}}(?:\.\d*)?)",  # SINEX
    _CELL.join([_YEAR, *(rf"(?P<{n}>\d\d?)" for n in ("month", "day", "hour", "minute")), _SECOND]),
    *(rf"{date}(?=\"?(?:[,;\t]| +[-+]?[01]?[.,]\d))" for date in _DATES[:5]),  # a sheet's midnight
)


class Stamp(NamedTuple):
    """A date and time as a line spells it, before the order of day and month is decided."""

    numbers: tuple[float, ...]  # year to second; the first three as written, if `mark` is set
    mark: str = ""  # the separator, if the date is three numbers whose order is undecided
    zone: str = ""  # a time zone, or the name of a time scale
    has_clock: bool = True  # the line gives a time of day
    spelling: re.Pattern[str] | None = None  # the pattern that matched


@cache
def _patterns() -> list[re.Pattern[str]]:
    """Return the compiled pattern of each spelling of a date, which a weekday may precede."""
    weekday = r"(?:\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? +)?"
    return [re.compile(rf"(?i){weekday}(?<![\d.]){spelling}(?![\d:])") for spelling in _SPELLINGS]


def find_stamp(line: str, above: Stamp | None = None) -> tuple[Stamp, int, int] | None:
    """Return a line's date and time with the indices at which they start and end, or None.

    `above` is the date and time of the record before. If it has a time of day, its spelling is
    tried first.
    """
    match = _search_spellings(line, above)
    if not match:
        return None
    groups = match.groupdict("")
    stamp = Stamp(
        numbers=(*_parse_date(groups), *_parse_time_of_day(groups)),
        mark=groups.get("mark", ""),
        zone=groups.get("zone", "").strip().upper(),
        has_clock="hour" in groups or "of_day" in groups,
        spelling=match.re,
    )
    return stamp, *match.span()


def _search_spellings(line: str, above: Stamp | None) -> re.Match[str] | None:
    """Return the match of the first date spelling found in a line, or None.

    `above` is the date and time of the record before. If it has a time of day, its spelling is
    tried first.
    """
    if above and above.spelling and above.has_clock and (match := above.spelling.search(line)):
        return match
    for pattern in _patterns():
        if match := pattern.search(line):
            return match
    return None


def _parse_date(groups: dict[str, str]) -> tuple[int, int, int]:
    """Return the year, month and day from a spelling's matched groups.

    Three numbers whose order is undecided are returned in the order in which they are written.
    """
    year = int(groups["year"])
    if "mark" in groups:
        return int(groups["first"]), int(groups["middle"]), year
    if "of_year" in groups:
        date = dt.date(year, 1, 1) + dt.timedelta(int(groups["of_year"]) - 1)
        month = date.month if date.year == year else 0  # month 0 is refused later, with its line
        return year, month, date.day
    month = _month_number(groups["name"]) if "name" in groups else int(groups["month"])
    return year, month, int(groups["day"])


def _parse_time_of_day(groups: dict[str, str]) -> tuple[float, float, float]:
    """Return the hour, minute and second from a spelling's matched groups; midnight if none."""
    if "hour" not in groups:
        minutes, second = divmod(float(groups.get("of_day", 0)), 60)
        return *divmod(minutes, 60), second
    hour = int(groups["hour"])
    if groups.get("half") and hour <= 12:
        hour %= 12
        if groups["half"] in "pP":
            hour += 12
    return hour, int(groups["minute"]), float(groups["second"].replace(",", ".") or 0)


@cache
def _month_number(name: str) -> int:
    """Return the number, 1 to 12, of the month with this name or abbreviation; 0 if it is none."""
    return next((at for at, start in enumerate(_MONTHS, 1) if re.match(start, name.lower())), 0)


def stamp_from_mjd(modified_julian: float) -> Stamp:
    """Return the stamp of a modified Julian date, to the millisecond.

    A date outside 1970 to 2100 gives a stamp of zeros, which is no valid date.
    """
    day_ns = (modified_julian - MJD_OF_1970) * DAY_NS
    if not ALWAYS[0] <= day_ns < ALWAYS[1]:
        return Stamp((0,) * 6)
    moment = to_datetime(round(day_ns / 1e6) * 10**6)  # a float's day holds no more than that
    return Stamp((*moment.timetuple()[:5], moment.second + moment.microsecond / 1e6))


def interpret_dates(stamps: Sequence[Stamp], orders: Sequence[str]) -> dict[str, Scalars]:
    """Return the stamps as rows of year to second, for each of `orders` that remains plausible.

    An order, such as "dmy", must give dates that exist. Of those, orders whose times continue over
    midnight without a jump are preferred. If that does not decide, dates with dots start with the
    day, as they do wherever they are used. If no order fits, the one that fits best is returned.
    """
    numbers = np.array([stamp.numbers for stamp in stamps], dtype=float)
    is_undecided = np.array([bool(stamp.mark) for stamp in stamps])
    found: dict[str, Scalars] = {}
    for order in orders:
        fields = numbers.copy()
        fields[is_undecided, :3] = numbers[is_undecided][:, ORDERS[order]]
        fields[:, 0] = full_year(fields[:, 0])
        if not any(np.array_equal(fields, other) for other in found.values()):
            found[order] = fields
    valid_share = {order: is_calendar_time(fields).mean() for order, fields in found.items()}
    best = max(valid_share, key=valid_share.__getitem__)
    if valid_share[best] < 1:  # the caller names the line whose date does not exist
        return {best: found[best]}
    found = {order: fields for order, fields in found.items() if valid_share[order] == 1}
    continuous = {order: fields for order, fields in found.items() if _is_continuous(fields)}
    if continuous:
        found = continuous
    if "dmy" in found and {stamp.mark for stamp in stamps} <= {".", ""}:
        return {"dmy": found["dmy"]}
    return found


def _is_continuous(fields: Scalars) -> bool:
    """Return whether rows of year to second, once sorted, have no gap of 23 hours or more."""
    time_ns = from_calendar(*fields.T[:3]) + nanoseconds(fields[:, 3:] @ [3600, 60, 1])
    return bool((np.diff(np.sort(time_ns)) < 23 * HOUR_NS).all())
