"""Attitude records of ORBEX 0.09, of the navigation satellites or of a low orbiter."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from kinorb.formats.quaternions import Convention, build_attitude, is_rotation
from kinorb.formats.records import (
    GNSS_LETTERS,
    SIMULATED,
    Origin,
    Quaternions,
    Rows,
    attitudes_differ,
)
from kinorb.formats.source import Source
from kinorb.formats.text import CUT_SHORT, Text
from kinorb.geodesy.arrays import Flags, Integers, Labels, Scalars, Times, changes, unit
from kinorb.geodesy.constellations import ANY_SYSTEM, TRANSMITTER_NAMES
from kinorb.geodesy.frames import axes_quaternion, conjugate
from kinorb.geodesy.time import SECOND_NS, sampling_ns, to_datetime

_EARTH_FIXED = {"ECEF": True, "ECI": False}
_GNSS_NAME = re.compile(rf"[{GNSS_LETTERS}][0-9]{{2}}")  # not S3A, GRA or CHA


@dataclass(frozen=True, kw_only=True)
class SatelliteAttitudes(Rows):
    """Quaternions of transmitters, scalar first, from body to Earth-fixed coordinates.

    That is, v_ECEF = R(q) v_body, so `quaternion_axes` gives the body axes along Earth-fixed axes.
    ORBEX holds the conjugate.
    """

    satellite: Labels  # as in SP3: G05
    quaternion: Scalars
    step_ns: Times  # the file's interval, by which gaps are detected

    KEY = ("satellite", "time_ns")

    def conflicts(self, other: Self, same_file: Flags) -> Flags:
        """Flag the rows whose attitude differs from that in `other` by over 0.1 degrees."""
        return attitudes_differ(self.quaternion, other.quaternion)


class _Orbex:
    """An ORBEX file's description, and the rows, satellites and times of its attitude records."""

    def __init__(self, source: Source) -> None:
        """Read and check the description and the epochs, but not yet the quaternions."""
        self.text = text = Text(source)
        rows = np.arange(len(text))
        start = text.strings(rows, 0, 4)
        if not text.line(len(text) - 1).startswith(("%END_ORBEX", "-EPHEMERIS/DATA")):
            raise text.error(len(text) - 1, f"{CUT_SHORT}: the last line is not %END_ORBEX")
        epoch_rows = rows[start.astype("S2") == b"##"]
        self.rows = rows[start == b" ATT"]
        if not len(self.rows):
            raise source.error("there are no attitude (ATT) records")
        first_epoch = epoch_rows[0] if len(epoch_rows) else len(text)
        text.require(self.rows, self.rows > first_epoch, "no epoch line comes before this record")
        words = {row: text.line(row).split() for row in range(first_epoch)}
        self.stated = {w[0]: (row, w[1]) for row, w in reversed(words.items()) if len(w) > 1}

        system = text.time_system(*self._description_entry("TIME_SYSTEM"))
        row, frame = self._description_entry("FRAME_TYPE")
        if frame not in _EARTH_FIXED:
            raise text.line_error(row, "the frame must be ECEF or ECI")
        self.convention = Convention(earth_fixed=_EARTH_FIXED[frame], to_body=True)
        layout = np.dtype([("fields", "f8", 6)])
        fields = text.table(epoch_rows, layout, "an epoch was expected", range(1, 7))["fields"]
        self.epoch_ns = text.calendar_times(epoch_rows, fields, system)
        self.time_ns = self.epoch_ns[np.searchsorted(epoch_rows, self.rows) - 1]
        self.satellite = self._read_names()
        simulated = SIMULATED.encode() in text.data[: text.starts[first_epoch]]
        self.origin = Origin(source.name, source.sha256, simulated=simulated)

    def _read_names(self) -> Labels:
        """Return the satellite name of each attitude record.

        A name has three columns, as in SP3. Some producers write a longer one on into the blanks.
        """
        text, rows = self.text, self.rows
        names = text.satellites(rows, 5)
        is_short = np.strings.isdigit(text.strings(rows, 7, 8)) & (text.strings(rows, 8, 9) == b" ")
        others = np.flatnonzero(~is_short)
        if len(others):
            names = names.astype("U16")
            names[others] = ["".join(text.line(row)[4:21].split()[:1]) for row in rows[others]]
        return names

    def _description_entry(self, key: str) -> tuple[int, str]:
        """Return the row and the value of a key in FILE/DESCRIPTION; a missing key is an error."""
        if key not in self.stated:
            raise self.text.source.error(f"FILE/DESCRIPTION does not state the {key}")
        return self.stated[key]

    def read_quaternions(self, chosen: Integers) -> Scalars:
        """Return the quaternions of the chosen attitude records as written, in an (n, 4) array.

        They are a record's last four words; flags and the count come before them.
        """
        rows = self.rows[chosen]
        layout = np.dtype([("count", "f8"), ("numbers", "f8", 4)])
        cause = "the count 4 and a quaternion were expected"
        table = self.text.table(rows, layout, cause, range(-5, 0))
        self.text.require(rows, table["count"] == 4, cause)
        return table["numbers"]


def read_gps_attitude(source: Source) -> SatelliteAttitudes:
    """Read the transmitters' attitude from an ORBEX file. Invalid quaternions are skipped."""
    orbex = _Orbex(source)
    chosen = np.flatnonzero(np.isin(orbex.satellite, TRANSMITTER_NAMES))
    if not len(chosen):
        names = ", ".join(np.unique(orbex.satellite)[:8])
        raise source.error(f"there is no attitude of a {ANY_SYSTEM} satellite, only of {names}")
    numbers = orbex.read_quaternions(chosen)
    valid = is_rotation(numbers)
    chosen = chosen[valid]
    numbers = unit(numbers[valid])
    time_ns = orbex.time_ns[chosen]
    if orbex.convention.earth_fixed:
        quaternion = conjugate(numbers)
    else:
        quaternion = axes_quaternion(orbex.convention.body_axes(numbers, time_ns))
    return SatelliteAttitudes(
        time_ns=time_ns,
        satellite=orbex.satellite[chosen].astype("U3"),
        quaternion=quaternion,
        step_ns=np.full(len(chosen), sampling_ns(orbex.epoch_ns)),
        origins=(orbex.origin,),
    )


def read_own_attitude(
    source: Source, is_own: Callable[[str], bool] = lambda name: False
) -> Quaternions:
    """Read the low orbiter's attitude from an ORBEX file.

    That is the satellite whose name `is_own` accepts, or else the file's only one that is not a
    GNSS satellite.
    """
    orbex = _Orbex(source)
    all_names = [str(name) for name in np.unique(orbex.satellite)]
    names = [name for name in all_names if is_own(name)]
    if not names:
        names = [name for name in all_names if not _GNSS_NAME.fullmatch(name)]
    if not names:
        listed = ", ".join(all_names[:3])
        if len(all_names) > 3:
            listed += ", ..."
        raise source.error(
            f"this is the attitude of GNSS satellites ({listed}); give it as --gps-attitude"
        )
    if len(names) > 1:
        raise source.error(
            f"this is the attitude of {', '.join(names)}; give the satellite just one of these "
            "names, as its sp3_id or among its aliases"
        )
    (name,) = names
    chosen = np.flatnonzero(orbex.satellite == name)
    origin = replace(orbex.origin, satellite=name)
    return build_attitude(
        orbex.time_ns[chosen], orbex.read_quaternions(chosen), orbex.convention, origin
    )


def write_orbex(attitudes: SatelliteAttitudes, *, description: str) -> bytes:
    """Return the attitudes as the bytes of an ORBEX file, Earth-fixed and in GPS time."""
    attitudes = attitudes.take(np.lexsort([attitudes.satellite, attitudes.time_ns]))
    stated = {
        "DESCRIPTION": description,
        "CREATED_BY": "kinorb",
        "TIME_SYSTEM": "GPS",
        "START_TIME": _format_epoch(attitudes.time_ns[0]),
        "END_TIME": _format_epoch(attitudes.time_ns[-1]),
        "EPOCH_INTERVAL": f"{attitudes.step_ns[0] / SECOND_NS:8.3f}",
        "FRAME_TYPE": "ECEF",
        "LIST_OF_REC_TYPES": "ATT",
    }
    lines = [
        *["%=ORBEX  0.09", "%%", "+FILE/DESCRIPTION"],
        *(f" {key:19} {value}" for key, value in stated.items()),
        *["-FILE/DESCRIPTION", "+SATELLITE/ID_AND_DESCRIPTION"],
        *(f" {name}" for name in np.unique(attitudes.satellite)),
        *["-SATELLITE/ID_AND_DESCRIPTION", "+EPHEMERIS/DATA"],
    ]
    values = zip(
        attitudes.satellite.tolist(), conjugate(attitudes.quaternion).tolist(), strict=True
    )
    form = f" ATT %s{4:15d}" + " %19.16f" * 4
    records = [form % (name, *numbers) for name, numbers in values]
    starts = np.flatnonzero(changes(attitudes.time_ns)).tolist()
    for start, end in zip(starts, [*starts[1:], len(records)], strict=True):
        lines += [
            f"## {_format_epoch(attitudes.time_ns[start])} {end - start:3d}",
            *records[start:end],
        ]
    return "\n".join([*lines, "-EPHEMERIS/DATA", "%END_ORBEX", ""]).encode()


def _format_epoch(time_ns: np.int64) -> str:
    """Format a time as ORBEX's year, month, day, hour, minute and second, with 12 decimals."""
    second, rest_ns = divmod(int(time_ns), SECOND_NS)
    return f"{to_datetime(second * SECOND_NS):%Y %m %d %H %M %S}.{rest_ns:09d}000"
