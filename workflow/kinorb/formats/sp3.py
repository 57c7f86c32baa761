"""SP3 orbits, versions a to d."""

import re

import numpy as np

from kinorb.errors import warn
from kinorb.formats.records import SIMULATED, Ephemeris, Origin
from kinorb.formats.source import Source
from kinorb.formats.text import CUT_SHORT, Text
from kinorb.geodesy import time
from kinorb.geodesy.arrays import Flags, Integers, Scalars, Times, Vectors, changes

_NO_CLOCK_US = 999999.999999
_POSITION_RECORD = "%sP%s%14.6f%14.6f%14.6f%14.6f%s"  # a third faster than an f-string
_INERTIAL = re.compile(r"J2000|J2K|EME|GCR|ICR|ECI|INERT|TEME|TOD|MOD", re.IGNORECASE)


def read_sp3(source: Source) -> Ephemeris:
    """Read the Earth-fixed positions, velocities and clocks of all satellites in an SP3 file."""
    text = Text(source)
    rows = np.arange(len(text))
    letter = text.strings(rows, 0, 1)
    ends = rows[text.strings(rows, 0, 3) == b"EOF"]
    epoch_rows = rows[letter == b"*"]
    if not len(epoch_rows) or epoch_rows[0] < 3:
        raise text.error(len(text) - 1, f"{CUT_SHORT}: there is no epoch")
    header = [text.line(row) for row in range(epoch_rows[0])]
    frame = header[0][46:51].strip()
    if _INERTIAL.match(frame):
        raise source.error(f"the orbit is inertial ({frame}); an Earth-fixed one is needed", 1)
    system = "GPS"
    for row, line in enumerate(header):
        if line.startswith("%c"):
            stated_system = re.search("[A-Z]+", line[8:14])
            system = text.time_system(row, stated_system[0] if stated_system else "")
            break

    body = rows[epoch_rows[0] :]
    known = np.isin(letter[body], [b"*", b"P", b"V", b"E", b"/", b" "])
    text.require(body, known, "not an SP3 record")
    if len(ends) and ends[0] != rows[-1]:
        cause = "the file goes on after EOF; if it is several files in one, give them separately"
        raise text.line_error(ends[0] + 1, cause)
    position_rows, velocity_rows = body[letter[body] == b"P"], body[letter[body] == b"V"]
    records = np.append(position_rows, velocity_rows)
    whole = (text.lengths[records] >= 60) | (text.strings(records, 46, 60) == b" " * 14)
    text.require(records, whole & (text.lengths[records] >= 46), "the record is too short")
    if not len(ends):
        _require_all_epochs(text, epoch_rows, position_rows)
    if not len(position_rows):
        raise source.error("there are no positions")

    epoch_ns = text.times(epoch_rows, (1, 7, 10, 13, 16, 19, 32), system)
    stated_s = text.number(1, header[1][24:38])
    # Thinned files often keep the old interval in their header.
    step_ns = max(time.sampling_ns(epoch_ns), int(min(stated_s, 86400) * time.SECOND_NS), 1)
    velocity = np.full((len(position_rows), 3), np.nan)
    position_index = np.searchsorted(position_rows, velocity_rows) - 1
    velocity[position_index] = _read_vectors(text, velocity_rows) * 0.1
    clock_us = text.numbers(position_rows, 46, 60, optional=True)
    if (text.strings(position_rows, 79, 80) == b"P").any():
        warn(f"{source.name} holds predicted positions, which are good to decimetres only")
    antex = re.search(r"PCV:(\S+)", " ".join(header))
    origin = Origin(
        source.name,
        source.sha256,
        frame=frame,
        antex=antex[1] if antex else "",
        simulated=any(SIMULATED in line for line in header),
        agency=header[0][56:60].strip(),
        orbit_type=header[0][52:55].strip(),
    )
    return Ephemeris(
        time_ns=epoch_ns[np.searchsorted(epoch_rows, position_rows) - 1],
        satellite=text.satellites(position_rows, 1),
        position_m=_read_vectors(text, position_rows) * 1e3,
        velocity_m_s=velocity,
        clock_s=np.where(np.abs(clock_us) < 999999, clock_us * 1e-6, np.nan),
        manoeuvre=text.strings(position_rows, 78, 79) == b"M",
        step_ns=np.full(len(position_rows), step_ns),
        origins=(origin,),
    )


def _require_all_epochs(text: Text, epoch_rows: Integers, position_rows: Integers) -> None:
    """Raise an error if a file without EOF has fewer epochs than it states, or a short last one.

    Some producers write no EOF. Such a file is whole if it has all that its header counts.
    """
    stated = text.integer(0, text.line(0)[32:39])
    sizes = np.diff(np.append(np.searchsorted(position_rows, epoch_rows), len(position_rows)))
    if not text.has_last_line_end:
        text.require(position_rows[-1:], text.lengths[position_rows[-1:]] >= 60, CUT_SHORT)
    if len(epoch_rows) < stated or sizes[-1] < sizes[:-1].min(initial=sizes[0] or 1):
        raise text.error(
            len(text) - 1,
            f"{CUT_SHORT}: no EOF, and epoch {len(epoch_rows)} of {stated} is the last",
        )


def _read_vectors(text: Text, rows: Integers) -> Vectors:
    """Return x, y and z of position or velocity records in the file's units, NaN if missing.

    Three zeros, or a value of 999999 or more, mean that the satellite has no value.
    """
    values = np.stack([text.numbers(rows, at, at + 14) for at in (4, 18, 32)], axis=1)
    values[(values == 0).all(axis=1) | (np.abs(values) >= 999999).any(axis=1)] = np.nan
    return values


def write_sp3(
    orbit: Ephemeris,
    *,
    frame: str,
    orbit_type: str,
    comments: list[str],
    agency: str = "KORB",
    covariance_m2: Scalars | None = None,
    velocities: bool = False,
    clock_events: Flags | None = None,
) -> bytes:
    """Return an orbit as the bytes of an SP3-c file in GPS time.

    Positions and clocks that are NaN get the format's marks for missing values. With a 3 x 3
    covariance for each row, an EP record follows each position. `velocities` adds V records, and
    `clock_events` flags rows. More than four comments make the file SP3-d.
    """
    order = np.lexsort([orbit.satellite, orbit.time_ns])
    orbit = orbit.take(order)
    errors = [""] * len(orbit) if covariance_m2 is None else _ep_records(covariance_m2[order])
    rates = _velocity_records(orbit) if velocities else [""] * len(orbit)
    events = np.zeros(len(orbit), bool) if clock_events is None else clock_events[order]
    marks = _format_flags(events, orbit.manoeuvre)
    version = "d" if len(comments) > 4 else "c"
    endings = map("".join, zip(marks, errors, rates, strict=True))
    names = sorted(set(orbit.satellite.tolist()))
    first = changes(orbit.time_ns)
    epochs = _format_epochs(orbit.time_ns[first])
    start_ns = (int(orbit.time_ns[0]) + 5) // 10 * 10
    week, second = time.gps_week(start_ns)
    day, rest_ns = divmod(start_ns, time.DAY_NS)
    slots = names + ["  0"] * (85 - len(names))
    kind = names[0][0] if len({name[0] for name in names}) == 1 else "M"
    lines = [
        f"#{version}{'V' if velocities else 'P'}{epochs[0]} {first.sum():7d} u+U   "
        f"{frame[:5]:5} {orbit_type:3} {agency:>4.4}",
        f"## {week:4d} {second:15.8f} {orbit.step_ns[0] / 1e9:14.8f} "
        f"{day + time.MJD_OF_1970:5d} {rest_ns / time.DAY_NS:15.13f}",
        *(
            (f"+  {len(names):3d}   " if at == 0 else "+        ") + "".join(slots[at : at + 17])
            for at in range(0, 85, 17)
        ),
        *["++       " + "  0" * 17] * 5,
        f"%c {kind}  cc GPS ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc",
        "%c cc cc ccc ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc",
        *["%f  0.0000000  0.000000000  0.00000000000  0.000000000000000"] * 2,
        *["%i    0    0    0    0      0      0      0      0         0"] * 2,
        *(f"/* {comment}"[:60] for comment in [*comments, *[""] * (4 - len(comments))]),
    ]
    clock_us = np.where(np.abs(orbit.clock_s) < 0.99, orbit.clock_s * 1e6, _NO_CLOCK_US)
    values = np.column_stack([np.nan_to_num(orbit.position_m) / 1e3, clock_us])
    starts = np.full(len(orbit), "", object)
    starts[first] = [f"*  {epoch}\n" for epoch in epochs]
    records = zip(starts, orbit.satellite.tolist(), *values.T.tolist(), endings, strict=True)
    lines += [_POSITION_RECORD % record for record in records]
    return "\n".join([*lines, "EOF", ""]).encode("ascii", errors="replace")


def _format_flags(clock_event: Flags, manoeuvre: Flags) -> list[str]:
    """Return each position record's columns from 61 on: E in column 75 and M in 79, if flagged."""
    marks = np.full(len(manoeuvre), "", object)
    marks[clock_event] = "E".rjust(15)
    marks[manoeuvre] = "M".rjust(19)
    marks[clock_event & manoeuvre] = "E   M".rjust(19)
    return marks.tolist()


def _velocity_records(orbit: Ephemeris) -> list[str]:
    """Format each row's V record, with a line end before it, in dm/s and without a clock rate."""
    rates = (np.nan_to_num(orbit.velocity_m_s) * 10).tolist()
    return [
        f"\nV{name}{x:14.6f}{y:14.6f}{z:14.6f}{_NO_CLOCK_US:14.6f}"
        for name, (x, y, z) in zip(orbit.satellite.tolist(), rates, strict=True)
    ]


def _ep_records(covariance_m2: Scalars) -> list[str]:
    """Format each 3 x 3 covariance as an EP record, with a line end before it.

    The clock's sigma and correlations are written as 0, which means unknown.
    """
    sigma_m = np.sqrt(np.einsum("nii->ni", covariance_m2))
    first, second = [0, 0, 1], [1, 2, 2]
    correlation = covariance_m2[:, first, second] / (sigma_m[:, first] * sigma_m[:, second])
    # 9999 is the format's mark for a sigma that is too large, and 0 would mean unknown.
    sigmas = np.rint(sigma_m * 1e3).clip(1, 9999).astype(int).tolist()
    correlations = np.rint(correlation * 1e7).clip(-9999999, 9999999).astype(int).tolist()
    return [
        f"\nEP  {x:4d} {y:4d} {z:4d} {0:7d} {xy:8d} {xz:8d} {0:8d} {yz:8d} {0:8d} {0:8d}"
        for (x, y, z), (xy, xz, yz) in zip(sigmas, correlations, strict=True)
    ]


def _format_epochs(time_ns: Times) -> list[str]:
    """Format times as SP3 epochs, from the year to the second with eight decimals.

    Times are rounded as integers to the format's 10 ns, so that a carry reaches the minute.
    Hours recur, and so do times within the hour, so each of those is formatted only once.
    """
    hours, within = (part.tolist() for part in np.divmod((time_ns + 5) // 10, time.HOUR_NS // 10))
    dates = {hour: time.to_datetime(hour * time.HOUR_NS) for hour in set(hours)}
    start = {hour: f"{t.year} {t.month:2d} {t.day:2d} {t.hour:2d}" for hour, t in dates.items()}
    end = {n: f" {n // (60 * 10**8):2d} {n // 10**8 % 60:2d}.{n % 10**8:08d}" for n in set(within)}
    return [start[hour] + end[n] for hour, n in zip(hours, within, strict=True)]
