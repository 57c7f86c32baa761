"""Normal points in the ILRS's historic (CSTG) format, in which data before 2012 is archived."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from kinorb.errors import warn
from kinorb.formats.normal_points import TRANSMIT, NormalPoints, pass_times
from kinorb.formats.records import Origin
from kinorb.formats.source import Source
from kinorb.formats.text import CUT, Text
from kinorb.geodesy.arrays import Flags, Integers, changes
from kinorb.geodesy.time import DAY_NS, from_calendar, full_year, gps_to_utc, to_datetime

_NORMAL_POINTS, _ENGINEERING = b"99999", b"88888"
_HEADER_EDGES = (0, 7, 9, 12, 16, 18, 20, 24)
_POINT_FIELDS = {
    "tenth_us": (0, 12),
    "ps": (12, 24),
    "hpa": (31, 36),
    "k": (36, 40),
    "rh": (40, 43),
}


def read_cstg(source: Source) -> NormalPoints:
    """Lines that fail their checksum are left out with a warning, as archives do hold some."""
    text = Text(source)
    rows = np.arange(len(text))
    content = np.char.strip(text.strings(rows, 0, 80))
    rows, content = rows[content != b""], content[content != b""]
    is_mark = np.isin(content, [_NORMAL_POINTS, _ENGINEERING])
    if is_mark[-1] or is_mark[-2:].any():
        raise text.error(rows[-1], f"{CUT}: the last pass has no points")
    is_mark[0] = True  # a file of one pass may lack its mark
    mark = content[is_mark][np.cumsum(is_mark) - 1]
    wanted = (mark != _ENGINEERING) & (content != _NORMAL_POINTS)
    rows, block = rows[wanted], np.cumsum(is_mark)[wanted]
    if not len(rows):
        raise source.error("there are no normal points, only engineering data")
    text.require(rows, text.lengths[rows] >= 52, "the line is too short")
    if not text.terminated:
        text.require(rows[-1:], text.lengths[rows[-1:]] >= 54, CUT)

    sound = _checksums_hold(text, rows)
    is_header = changes(block)
    lost = ~sound | ~sound[is_header][np.cumsum(is_header) - 1]
    if not (~lost & ~is_header).any():
        text.require(rows, sound, "the checksum is wrong")
        raise source.error("there are no normal points")
    if lost.any():
        warn(
            f"{source.name}, line {rows[~sound][0] + 1}: the checksum is wrong here; "
            f"{np.sum(lost & ~is_header)} normal points are left out of this file for that reason"
        )
    rows, is_header = rows[~lost], is_header[~lost]
    fields = np.stack([text.numbers(rows[~is_header], *at) for at in _POINT_FIELDS.values()])
    release = np.nan_to_num(text.numbers(rows[~is_header], 47, 48, optional=True)).astype(int)
    owner = (np.cumsum(is_header) - 1)[~is_header]
    edges = pairwise(_HEADER_EDGES)
    headers = np.stack([text.numbers(rows[is_header], *at) for at in edges], axis=1).astype(int)
    text.require(rows[is_header], headers.min(axis=1) >= 0, "a header field is negative")
    text.require(rows[is_header], np.isin(headers[:, 2], np.arange(1, 367)), "no such day")

    parts = []
    for points in np.split(np.arange(len(owner)), np.flatnonzero(changes(owner))[1:]):
        target, year, day, pad, system, occupancy, colour = headers[owner[points[0]]].tolist()
        tenth_us, flight_ps, pressure, temperature, humidity = fields[:, points]
        day_ns = int(from_calendar(full_year(year), 1, day))
        parts.append(
            NormalPoints.of_pass(
                pass_times(day_ns, tenth_us[0] / 1e7 % 86400, tenth_us / 1e7),
                station=f"{pad:04d}",
                occupancy=f"{pad:04d}{system:02d}{occupancy:02d}",
                target=target,
                release=release[points].max(),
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
    """Columns 53 and 54, where filled, are the sum of the digits before them, modulo 100."""
    digits = text.columns(rows, 0, 52).astype(np.int64) - ord("0")
    total = np.where((digits >= 0) & (digits <= 9), digits, 0).sum(axis=1) % 100
    stated = text.numbers(rows, 52, 54, optional=True)
    return np.isnan(stated) | (stated == total)


def write_cstg(points: NormalPoints) -> bytes:
    """Points whose epoch is the time of firing, a pass for each station and `block`."""

    def summed(line: str) -> str:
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
            lines += [_NORMAL_POINTS.decode(), summed(header) + "2"]
        lines.append(
            summed(
                f"{(utc_ns[i] % DAY_NS + 50) // 100:012d}{round(points.flight_s[i] * 1e12):012d}"
                f"{50:07d}{round(points.pressure_pa[i] / 10):05d}"
                f"{round(points.temperature_k[i] * 10):04d}{round(points.humidity[i] * 100):03d}"
                f"{10:04d}{points.release[i]:1d}0000"
            )
        )
    return "\n".join([*lines, ""]).encode()
