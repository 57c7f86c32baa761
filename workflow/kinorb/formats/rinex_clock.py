"""RINEX clock files, versions 2 and 3. Only the transmitters' clocks are kept."""

import re

import numpy as np

from kinorb.errors import warn
from kinorb.formats.records import SIMULATED, Clocks, Origin
from kinorb.formats.source import Source
from kinorb.formats.text import CUT_SHORT, Text
from kinorb.geodesy.arrays import Integers, Scalars, Times, changes
from kinorb.geodesy.constellations import (
    ANY_SYSTEM,
    BY_LETTER,
    CONSTELLATIONS,
    transmitter_names,
)
from kinorb.geodesy.time import DAY_NS, iso, sampling_ns, span_text, to_datetime


def read_clocks(source: Source) -> Clocks:
    """Read the transmitters' clock offsets, and any wide-lane biases, from a RINEX clock file."""
    text = Text(source)
    labels, first = text.header()
    system = "GPS"
    for row in labels.get("TIME SYSTEM ID", []):
        system = text.time_system(row, text.line(row)[:60])
    body = np.arange(first, len(text))
    start = text.strings(body, 0, 4)
    first_prn = np.full(len(body), -1)
    for constellation in CONSTELLATIONS:
        first_prn[start == f"AS {constellation.letter}".encode()] = constellation.first_prn
    rows = body[first_prn >= 0]
    if not len(rows):
        raise text.error(len(text) - 1, f"there are no satellite clocks of {ANY_SYSTEM}")
    # Records start with two letters, their continuation lines with a blank or a sign.
    kind = start.astype("S2")
    is_record = np.isin(kind, [b"AS", b"AR", b"CR", b"DR", b"MS"])
    text.require(body, is_record | np.isin(kind.astype("S1"), [b" ", b"-"]), "not a clock record")

    # Version 3.04 widens the name from 4 to 9 columns; not every file that says 3.04 does so.
    time_column = 13 if text.raw(rows[0])[7:13].isspace() else 8
    records = body[is_record]
    text.require(records, text.lengths[records] >= time_column + 50, "the record is too short")
    if not text.has_last_line_end and not re.search(
        rb"[EeDd][+-]\d\d\s*$", text.raw(len(text) - 1)
    ):
        raise text.line_error(len(text) - 1, CUT_SHORT)
    time_ns = text.times(rows, [time_column + edge for edge in (0, 4, 7, 10, 13, 16, 26)], system)
    offset_s = text.numbers(rows, time_column + 29, time_column + 52)
    number = text.numbers(rows, 4, 6).astype(np.int64)
    text.require(rows, number >= 0, "a satellite was expected")
    prn = first_prn[first_prn >= 0] + number
    antex = ""
    for row in labels.get("SYS / PCVS APPLIED", []):
        if not antex and text.line(row)[0] in BY_LETTER:
            antex = text.line(row)[19:60].strip()
    simulated = any(SIMULATED in text.line(row) for row in labels.get("COMMENT", []))
    agency = ""
    if "ANALYSIS CENTER" in labels:
        agency = text.line(labels["ANALYSIS CENTER"][0])[:3].strip()
    origin = Origin(source.name, source.sha256, antex=antex, simulated=simulated, agency=agency)
    clocks = Clocks(
        time_ns=time_ns,
        prn=prn,
        offset_s=offset_s,
        step_ns=np.full(len(rows), sampling_ns(time_ns[changes(time_ns)])),
        wide_lane_cycles=_read_wide_lane_biases(text, first, prn, time_ns),
        origins=(origin,),
    )
    # Some producers mark a missing clock as SP3 does, with 999999.999999 microseconds.
    known = np.abs(offset_s) < 0.99
    return clocks if known.all() else clocks.take(known)


def _read_wide_lane_biases(text: Text, header_rows: int, prn: Integers, time_ns: Times) -> Scalars:
    """Return the wide-lane bias in cycles for each clock record's satellite and day, or NaN.

    GRG writes these biases as header comments `WL G01`, with a date and a value. `header_rows` is
    the number of lines in the header. If no bias fits a record, a warning says so.
    """
    cycles = np.full(len(prn), np.nan)
    rows = np.arange(header_rows)
    rows = rows[np.isin(text.strings(rows, 0, 4), [f"WL {one}".encode() for one in BY_LETTER])]
    for row in rows.tolist():
        words = text.line(row)[4:60].split()
        if len(words) < 9:
            raise text.line_error(row, "a satellite, a date and a wide-lane bias were expected")
        number, *date, _, value = (text.number(row, word) for word in words[:9])
        number += BY_LETTER[text.line(row)[3]].first_prn
        day_ns = text.calendar_times(np.array([row]), np.array([date]), "GPS")[0] // DAY_NS * DAY_NS
        cycles[(prn == number) & (time_ns >= day_ns) & (time_ns < day_ns + DAY_NS)] = value
    if len(rows) and np.isnan(cycles).all():
        warn(
            f"the wide-lane biases in the header of {text.source.name} are of {iso(day_ns)[:10]}, "
            f"but its clocks cover {span_text(time_ns)}. They are not used, so ambiguities stay "
            "float: fetch the file again"
        )
    return cycles


def write_clocks(clocks: Clocks, *, antex: str, comment: str, agency: str = "") -> bytes:
    """Return the clock offsets as the bytes of a RINEX clock file of version 3.00.

    The header names `antex` as the antenna model applied, and any `agency` as the analysis centre.
    """
    header = [
        ("     3.00           C", "RINEX VERSION / TYPE"),
        ("kinorb", "PGM / RUN BY / DATE"),
        (comment, "COMMENT"),
        ("   GPS", "TIME SYSTEM ID"),
        (f"G {'kinorb':17} {antex}", "SYS / PCVS APPLIED"),
        ("     1    AS", "# / TYPES OF DATA"),
    ]
    if agency:
        header.append((agency, "ANALYSIS CENTER"))
    header.append(("", "END OF HEADER"))
    lines = [f"{content:60}{label}" for content, label in header]
    clocks = clocks.take(np.lexsort([clocks.prn, clocks.time_ns]))
    epochs = {}
    for time_ns in set(clocks.time_ns.tolist()):
        moment = to_datetime(time_ns)
        epochs[time_ns] = f"{moment:%Y %m %d %H %M} {moment.second:2d}.{moment.microsecond:06d}"
    names = transmitter_names(clocks.prn).tolist()
    records = zip(names, clocks.time_ns.tolist(), clocks.offset_s.tolist(), strict=True)
    lines += [f"AS {name}  {epochs[t]}  1   {offset:19.12E}" for name, t, offset in records]
    return "\n".join([*lines, ""]).encode()
