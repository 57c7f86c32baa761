"""CODE's tables of differential code biases, such as P1C1YYMM.DCB, in the Bernese format."""

import re

import numpy as np

from kinorb.formats.bias_sinex import NANOSECOND_M, Biases
from kinorb.formats.records import SIMULATED, Origin
from kinorb.formats.source import Source
from kinorb.formats.text import CUT_SHORT, Text
from kinorb.geodesy.time import ALWAYS, DAY_NS, FIRST_YEAR, LAST_YEAR, from_calendar

_SIGNALS = {b"P1-C1": "C1W-C1C", b"P2-C2": "C2W-C2X"}
_RUNNING_MEAN_NS = 30 * DAY_NS  # a table "ending" at a day serves this long on both sides of it


def read_dcb(source: Source) -> Biases:
    """Read the GPS satellites' P1-C1 or P2-C2 differential code biases (DCB) from CODE's table."""
    text = Text(source)
    kind = re.search(rb"DIFFERENTIAL \((.{5})\) CODE BIASES", text.data)
    if not kind or kind[1] not in _SIGNALS:
        raise source.error(
            "only P1-C1 and P2-C2 tables are of use: P1-P2 biases cancel with precise clocks"
        )
    rows = np.arange(text.row_at(kind.start()) + 1, len(text))
    rows = rows[(text.strings(rows, 0, 1) == b"G") & (text.strings(rows, 1, 2) != b" ")]
    if not len(rows):
        raise source.error("there are no biases of GPS satellites")
    text.require(rows, text.lengths[rows] >= 47, CUT_SHORT)
    start_ns, end_ns = _read_validity(text)
    return Biases(
        time_ns=np.full(len(rows), start_ns),
        end_ns=np.full(len(rows), end_ns),
        prn=text.numbers(rows, 1, 3).astype(np.int64),
        signal=np.full(len(rows), _SIGNALS[kind[1]]),
        bias_m=text.numbers(rows, 26, 35) * NANOSECOND_M,
        antenna_applied=np.zeros(len(rows), dtype=bool),
        origins=(Origin(source.name, source.sha256, simulated=SIMULATED.encode() in text.data),),
    )


def _read_validity(text: Text) -> tuple[int, int]:
    """Return the start and the end of a table's validity in nanoseconds, from its title.

    A table that names no date is always valid: the user who gave it is trusted.
    """
    title = text.line(0).upper()
    if found := re.search(r"YEAR (\d{4}), MONTH (\d\d)|YEAR-MONTH (\d\d)-(\d\d)", title):
        year, month = (int(group) for group in found.groups() if group)
        if year < 100:
            year += 2000
        if not (FIRST_YEAR <= year <= LAST_YEAR and 1 <= month <= 12):
            raise text.line_error(0, "no such date")
        return int(from_calendar(year, month, 1)), int(from_calendar(year, month + 1, 1))
    if found := re.search(r"ENDING (?:DAY |D)(\d{3}), (20\d\d)", title):
        last_ns = int(from_calendar(int(found[2]), 1, int(found[1])))
        return last_ns - _RUNNING_MEAN_NS, last_ns + _RUNNING_MEAN_NS
    return ALWAYS
