"""The export of an orbit with its covariances, in the formats of gravity field software."""

from __future__ import annotations  # so that help() shows the short names of types

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from kinorb import __version__
from kinorb.errors import InputError, KinorbError, warn
from kinorb.formats import kin
from kinorb.formats.parquet import Table
from kinorb.formats.records import SIMULATED, Ephemeris, Origin
from kinorb.formats.sp3 import write_sp3
from kinorb.geodesy.arrays import Flags, Integers, Scalars, changes
from kinorb.geodesy.time import ALWAYS, iso
from kinorb.models.satellites import UNDESCRIBED
from kinorb.pipeline.files import File, publish
from kinorb.pipeline.loading import read_table
from kinorb.pipeline.orbits import Orbit, orbit_file
from kinorb.pipeline.spacing import describe_uneven_steps, with_common_interval
from kinorb.pipeline.tables import (
    COVARIANCES,
    NEW_ARC_COMMENT,
    as_ephemeris,
    covariance_at,
    fill_gaps,
    orbit_sp3,
    rows_at,
    sp3_titles,
)
from kinorb.settings import REDUCED_DYNAMIC, kind_of_method, unknown

FORMATS = ("sp3", "kin")
_PARTS = {"total": "total covariance", "noise": "white noise only"}  # as worded in the headers
_FEWEST_SATELLITES = 5  # below which KIN has a flag of its own


@dataclass(frozen=True, kw_only=True)
class _Positions(Ephemeris):
    """An orbit's positions with what an export needs of each: covariance, quality and arc."""

    covariance_m2: Scalars
    usable: Flags
    satellites: Integers
    arc: Integers  # the number of the arc that the position comes from

    @classmethod
    def from_table(cls, table: Table, name: str, part: str, arc: int) -> Self:
        """Take the positions of an orbit table, with the "total" or "noise" part of the covariance.

        `name` is what messages call the table, and `arc` is the number that all its rows get. A
        position without a covariance is not usable.
        """
        orbit, usable = as_ephemeris(table, Origin(name))
        if part == "noise" and table.metadata.get("kind") == REDUCED_DYNAMIC:
            raise InputError(name, "a reduced-dynamic orbit has no white part; export the total")
        missing = [column for column in COVARIANCES[part] if column not in table.columns]
        if missing:
            what = "covariances" if part == "total" else "white part (an older release made it)"
            raise InputError(name, f"the orbit has no {what}: the column {missing[0]} is missing")
        covariance_m2 = covariance_at(table, orbit.time_ns, part)
        known = np.isfinite(covariance_m2).all(axis=(1, 2))
        counts = table.columns.get("n_sats", np.full(len(table), _FEWEST_SATELLITES))
        return cls(
            **vars(orbit),
            covariance_m2=covariance_m2,
            usable=usable & known,
            satellites=counts[rows_at(table, orbit.time_ns)],
            arc=np.full(len(orbit), arc),
        )


def export_orbit(orbit: File | Table, *, format: str, out: File, covariance: str = "total") -> None:
    """Write an orbit with each epoch's covariance to a file that gravity field software imports.

    This is the command `kinorb export`. Neither format holds the correlations between epochs;
    `orbit_covariance` gives those.

    Parameters
    ----------
    orbit : File or Table
        An orbit table, or the path of an orbit.parquet or of its folder.
    format : {"sp3", "kin"}
        SP3 with EP records, which has only the usable epochs, or AIUB's KIN, which flags the rest.
    out : File
        The file to write.
    covariance : {"total", "noise"}, default "total"
        Each epoch's total covariance, or only the part of it that is white from epoch to epoch.

    Returns
    -------
    None
        The orbit is written to `out`.

    Raises
    ------
    InputError
        If the orbit cannot be read, has no usable position, or does not have that covariance. A
        reduced-dynamic orbit has no white part.
    KinorbError
        If `format` or `covariance` is unknown, or `out` is the orbit's own file or cannot be
        written.

    Examples
    --------
    The folder "arc" is the one that the example of `solve_orbit` writes.

    >>> import kinorb
    >>> kinorb.export_orbit("arc", format="sp3", out="grace-a.sp3")
    >>> kinorb.export_orbit("arc", format="kin", out="grace-a.kin", covariance="noise")
    """
    _require_known(format, covariance)
    name = "the orbit table" if isinstance(orbit, Table) else str(orbit_file(orbit))
    table = orbit if isinstance(orbit, Table) else read_table(name)
    if Path(out).resolve() == Path(name).resolve():
        raise KinorbError(f"{out} is the orbit table itself; name another file to write")
    content = export_arcs([table], format, name=name, covariance=covariance)
    if not content:
        raise InputError(name, "the orbit has no usable position")
    publish({Path(out): content})


def export_arcs(
    orbits: Sequence[Table],
    format: str,
    span_ns: tuple[int, int] = ALWAYS,
    *,
    name: str = "the orbit table",
    covariance: str = "total",
) -> bytes:
    """Return one satellite's arcs within a span as the content of an SP3 or KIN file.

    The file holds each epoch's covariance. The content is empty if no position in the span is
    usable. `name` is what messages call the tables. `covariance` is "total", or "noise" for the
    part that is white from epoch to epoch. Where arcs overlap, the usable position with the least
    variance is kept.
    """
    _require_known(format, covariance)
    parts = [
        _Positions.from_table(table, name, covariance, arc).between(*span_ns)
        for arc, table in enumerate(orbits)
    ]
    parts = [part for part in parts if part.usable.any()]
    if not parts:
        return b""
    positions = _keep_best_of_each_epoch(_Positions.join(parts))
    if len({origin.satellite for origin in positions.origins}) > 1:
        raise InputError(name, "the arcs are of several satellites")
    positions = with_common_interval(positions, orbits)
    if format == "kin":
        return _write_kin(positions, _method_names(orbits), _PARTS[covariance])
    _warn_of_uneven_steps(positions, name)
    return _write_sp3(positions, _method_names(orbits), _PARTS[covariance])


def daily_sp3(orbits: Sequence[Table], span_ns: tuple[int, int]) -> bytes:
    """Return the usable positions of one satellite's arcs within a span as SP3, without EP records.

    The arcs must be in order of time. The content is empty if no position in the span is usable.
    """
    arcs = [Orbit.from_table(table, Origin("orbit")).usable_part for table in orbits]
    parts = [arc.between(*span_ns) for arc in arcs]
    parts = [part for part in parts if len(part)]
    if not parts:
        return b""
    arc_starts_ns = [part.time_ns[0] for part in parts[1:]]
    day = with_common_interval(Ephemeris.join(parts), orbits)
    _warn_of_uneven_steps(day, f"the SP3 file from {iso(day.time_ns[0])}")
    return orbit_sp3(day, _method_names(orbits), arc_starts_ns)


def _warn_of_uneven_steps(orbit: Ephemeris, name: str) -> None:
    """Warn if the epochs are not all whole steps apart; `name` is what the warning calls them."""
    if uneven := describe_uneven_steps(orbit.time_ns, int(orbit.step_ns[0])):
        warn(f"{name}: {uneven}")


def _method_names(orbits: Sequence[Table]) -> str:
    """Return the methods that made these orbits, as one text for a header.

    A mix of kinematic and reduced-dynamic orbits raises KinorbError.
    """
    methods = sorted({table.metadata.get("method", "unknown") for table in orbits})
    if len(set(map(kind_of_method, methods))) > 1:
        raise KinorbError("kinematic and reduced-dynamic arcs cannot share a file")
    return ", ".join(methods)


def _require_known(format: str, covariance: str) -> None:
    """Raise KinorbError unless kinorb knows this export format and this part of the covariance."""
    if format not in FORMATS:
        raise KinorbError(unknown("format", format, FORMATS))
    if covariance not in _PARTS:
        raise KinorbError(unknown("covariance", covariance, _PARTS))


def _keep_best_of_each_epoch(positions: _Positions) -> _Positions:
    """Keep one position an epoch: where arcs overlap, the usable one with the least variance."""
    variance_m2 = np.einsum("nii->n", positions.covariance_m2)
    positions = positions.take(np.lexsort([variance_m2, ~positions.usable, positions.time_ns]))
    return positions.take(changes(positions.time_ns))


def _write_sp3(positions: _Positions, method: str, part: str) -> bytes:
    """Return the usable positions as SP3 with EP records; `part` names their covariance.

    Gaps get no records of zeros, because GROOPS would take those for positions.
    """
    positions = positions.take(positions.usable)
    origin = positions.origins[0]
    starts_arc = np.diff(positions.arc, prepend=positions.arc[0]) != 0
    legend = f"EP: {part}"
    if starts_arc.any():
        legend += f"; {NEW_ARC_COMMENT}"
    comments = [*sp3_titles(origin, method), legend]
    if any(source.simulated for source in positions.origins):
        comments.append(SIMULATED)
    return write_sp3(
        positions,
        frame=origin.frame,
        orbit_type="FIT",
        comments=comments,
        covariance_m2=positions.covariance_m2,
        velocities=kind_of_method(method) == REDUCED_DYNAMIC,
        clock_events=starts_arc,
    )


def _write_kin(positions: _Positions, method: str, part: str) -> bytes:
    """Return the positions in AIUB's KIN format, with a flag for the quality of each epoch.

    `part` names their covariance in the header.
    """
    step_ns = int(positions.step_ns.min())
    origin = positions.origins[0]
    positions = fill_gaps(positions, step_ns, "position_m", "covariance_m2")
    flags = np.select(
        [
            np.isnan(positions.position_m[:, 0]),
            positions.usable & (positions.satellites > 0),  # not where forces bridge a gap
            positions.satellites < _FEWEST_SATELLITES,
        ],
        [kin.NO_POSITION, kin.GOOD, kin.FEW_SATELLITES],
        kin.SCREENED_OUT,
    )
    # Bernese's names have four letters: GRAA for grace-a, CHAM for champ.
    name = origin.satellite.upper() or "LEO"
    short = name[:3] + name[-1] if "-" in name else name[:4]
    if origin.satellite == UNDESCRIBED:
        short = "ANTENNA"
    simulated = any(source.simulated for source in positions.origins)
    what = SIMULATED if simulated else f"{kind_of_method(method).capitalize()} orbit"
    return kin.write_kin(
        positions,
        positions.covariance_m2,
        flags,
        name=f"{short:4} {positions.satellite[0]}",
        frame=origin.frame,
        title=f"{what}: kinorb {__version__}, method {method}",
        part=part,
    )
