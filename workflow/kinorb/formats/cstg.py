"""Normal points in the ILRS's historic (CSTG) format, in which data before 2012 is archived."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from kinorb.errors import warn
from kinorb.formats.normal_points import TRANSMIT, NormalPoints, pass_times
from kinorb.formats.number_fields import parse_numbers
from kinorb.formats.plurals import count_in_words
from kinorb.formats.records import Origin
from kinorb.formats.source import Source
from kinorb.formats.text import CUT_SHORT, Text
from kinorb.geodesy.arrays import Flags, Integers, Scalars, changes
from kinorb.geodesy.time import DAY_NS, from_calendar, full_year, gps_to_utc, to_datetime

_NORMAL_POINTS, _ENGINEERING = b"99999", b"88888"
_HEADER_EDGES = (0, 7, 9, 12, 16, 18, 20, 24)
# Time of firing, time of flight, pressure, temperature, humidity, release.
_POINT_COLUMNS = ((0, 12), (12, 24), (31, 36), (36, 40), (40, 43), (47, 48))
_SHORTEST_LINE = 43  # what follows may be blank, and so stripped


def read_cstg(source: Source) -> NormalPoints:
    """Read the normal points of all passes in a CSTG file.

    A month's file may hold a few bad lines. They are left out, with a warning.
    """
    text = Text(source)
    rows = np.arange(len(text))
    content = np.char.strip(text.strings(rows, 0, 80))
    rows, content = rows[content != b""], content[content != b""]
    if not text.has_last_line_end:
        text.require(rows[-1:], text.lengths[rows[-1:]] >= 54, CUT_SHORT)
    is_mark = np.isin(content, [_NORMAL_POINTS, _ENGINEERING])
    if is_mark[-2:].any():
        line = text.line_number(rows[-1])
        warn(f"{source.name}, line {line}: the last pass has no points; it may be cut")
    is_mark[0] = True  # a file of one pass may start without a mark
    mark = content[is_mark][np.cumsum(is_mark) - 1]
    wanted = (mark != _ENGINEERING) & (content != _NORMAL_POINTS)
    rows = rows[wanted]
    is_header = changes(np.cumsum(is_mark)[wanted])

    def numbers(columns: Iterable[tuple[int, int]]) -> Scalars:
        """Return a (row, field) array of the numbers in these column ranges, NaN where none is."""
        return np.stack([parse_numbers(text.columns(rows, *at))[0] for at in columns], axis=1)

    # Every line is parsed both ways, and `is_header` says which of the two applies.
    headers = numbers(pairwise(_HEADER_EDGES))
    fields = numbers(_POINT_COLUMNS)
    is_good_header = (headers.min(axis=1) >= 0) & np.isin(headers[:, 2], np.arange(1, 367))
    is_good_header &= headers.max(axis=1) < 1e7
    is_good_point = (fields[:, :2].min(axis=1) >= 0) & (fields[:, :2].max(axis=1) < 1e12)
    is_valid = np.where(is_header, is_good_header, is_good_point) & _checksums_hold(text, rows)
    is_valid &= text.lengths[rows] >= _SHORTEST_LINE
    header_of_row = np.flatnonzero(is_header)[np.cumsum(is_header) - 1]
    kept = np.flatnonzero(~is_header & is_valid & is_valid[header_of_row])
    fault = "the checksum is wrong or a field is missing"
    if not len(kept):
        text.require(rows, is_valid, fault)
        raise source.error("there are no normal points")
    if not is_valid.all():
        lost = count_in_words(
            np.sum(~is_header) - len(kept),
            "normal point of this file is",
            "normal points of this file are",
        )
        warn(
            f"{source.name}, line {text.line_number(rows[~is_valid][0])}: {fault} here; "
            f"{lost} left out for that"
        )

    parts = []
    for points in np.split(kept, np.flatnonzero(changes(header_of_row[kept]))[1:]):
        target, year, day, pad, system, occupancy, colour = map(
            int, headers[header_of_row[points[0]]]
        )
        tenth_us, flight_ps, pressure, temperature, humidity, release = fields[points].T
        day_ns = int(from_calendar(full_year(year), 1, day))
        parts.append(
            NormalPoints.of_pass(
                pass_times(day_ns, tenth_us[0] / 1e7 % 86400, tenth_us / 1e7),
                station=f"{pad:04d}",
                occupancy=f"{pad:04d}{system:02d}{occupancy:02d}",
                target=target,
                release=int(np.nan_to_num(release).max()),
                epoch_event=TRANSMIT,
                flight_s=flight_ps * 1e-12,
                wavelength_m=colour * (1e-10 if colour >= 3000 else 1e-9),
                pressure_pa=pressure * 10,
                temperature_k=temperature / 10,
                humidity=humidity / 100,
                two_way=True,
                troposphere_applied=False,
                centre_of_mass_applied=False,
            )
        )
    return replace(NormalPoints.join(parts), origins=(Origin(source.name, source.sha256),))


def _checksums_hold(text: Text, rows: Integers) -> Flags:
    """Flag the rows whose checksum is right, or is not given.

    Columns 53 and 54 are the sum of the digits before them, modulo 100. Stations that compute
    none leave them blank, or write 00.
    """
    digits = text.columns(rows, 0, 52).astype(np.int64) - ord("0")
    total = np.where((digits >= 0) & (digits <= 9), digits, 0).sum(axis=1) % 100
    stated, blank = parse_numbers(text.columns(rows, 52, 54))
    return blank | (stated == 0) | (stated == total)


def write_cstg(points: NormalPoints) -> bytes:
    """Return normal points as the bytes of a CSTG file, with a pass for each station and `block`.

    The points' epochs must be the times of firing.
    """

    def append_checksum(line: str) -> str:
        """Return the line followed by the sum of its digits, modulo 100."""
        return f"{line}{sum(int(c) for c in line if c.isdigit()) % 100:02d}"

    points = points.take(np.lexsort([points.time_ns, points.station, points.block]))
    utc_ns = gps_to_utc(points.time_ns)
    lines = []
    for i, is_first in enumerate(changes(points.block, points.station)):
        if is_first:
            nm = points.wavelength_m[i] * 1e9
            header = (
                f"{points.target[i]:07d}{to_datetime(utc_ns[i]):%y%j}{points.occupancy[i]}"
                f"{round(nm * 10 if nm < 1000 else nm):04d}{0:018d}14000{0:05d}"
            )
            lines += [_NORMAL_POINTS.decode(), append_checksum(header) + "2"]
        lines.append(
            append_checksum(
                f"{(utc_ns[i] % DAY_NS + 50) // 100:012d}{round(points.flight_s[i] * 1e12):012d}"
                f"{50:07d}{round(points.pressure_pa[i] / 10):05d}"
                f"{round(points.temperature_k[i] * 10):04d}{round(points.humidity[i] * 100):03d}"
                f"{10:04d}{points.release[i]:1d}0000"
            )
        )
    return "\n".join([*lines, ""]).encode()
