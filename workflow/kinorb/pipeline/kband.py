"""The table of two orbits' residuals against the twins' K-band or laser range."""

from __future__ import annotations  # so that help() shows the short names of types

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

import numpy as np

from kinorb.errors import InputError, warn
from kinorb.formats.level1b import TwinRanges
from kinorb.formats.parquet import Metadata, Table, write_parquet
from kinorb.formats.records import Ephemeris, file_names
from kinorb.geodesy.arrays import Times, changes, rms, run_bounds
from kinorb.geodesy.helmert import itrf_of
from kinorb.geodesy.time import SECOND_NS, span_text
from kinorb.pipeline import roles
from kinorb.pipeline.checks import collect_warnings
from kinorb.pipeline.files import File, Files, publish
from kinorb.pipeline.loading import load
from kinorb.pipeline.orbits import open_orbit
from kinorb.pipeline.tables import as_timestamps, for_json, provenance
from kinorb.settings import KBand
from kinorb.validate import kband
from kinorb.validate.kband import SHORT, TwinResiduals
from kinorb.validate.orbits import frame_name
from kinorb.validate.twin_range import split_into_segments

_HALF_A_REVOLUTION_NS = 2800 * SECOND_NS


def kband_residuals(
    orbit_1: File | Table,
    orbit_2: File | Table,
    *,
    ranges: Files,
    settings: Mapping[str, object] | None = None,
    out: File | None = None,
) -> Table:
    """Compare the distance between two satellites' orbits with the range measured between them.

    This is the command `kinorb kband`, for the twins of GRACE and GRACE-FO. The range has an
    unknown bias, so one bias is estimated for each of its unbroken segments.

    Parameters
    ----------
    orbit_1 : File or Table
        One twin's orbit: an orbit table, the path of an orbit.parquet or of its folder, or an SP3
        or GNV1B file. Only its usable epochs count.
    orbit_2 : File or Table
        The other twin's orbit, in any of those forms.
    ranges : Files
        One path or several: K-band (KBR1B) or laser (LRI1B) ranges, or a tarball that holds them.
    settings : mapping, optional
        Values that replace the defaults, such as ``{"min_segment_s": 600}``. The command
        `kinorb settings` lists them.
    out : File, optional
        A folder for kband_residuals.parquet. By default nothing is written.

    Returns
    -------
    Table
        A row for each epoch with both positions and the range: `time_gps`, `residual_m` (measured
        minus computed, less the segment's bias), `segment`, `used` and `reason`.
        ``metadata["summary"]`` has the counts and the RMS.

    Raises
    ------
    InputError
        If a file cannot be read, no epoch has both positions and the range, or the orbits are
        evidently not those of the twins that measured the range.
    KinorbError
        If a setting is not valid, `ranges` is empty, or `out` cannot be written.

    Warns
    -----
    KinorbWarning
        If there are residuals, but every segment is too short to be used.

    Examples
    --------
    >>> import kinorb
    >>> residuals = kinorb.kband_residuals(
    ...     "GNV1B_2014-01-15_A_02.dat.gz",
    ...     "GNV1B_2014-01-15_B_02.dat.gz",
    ...     ranges="KBR1B_2014-01-15_X_02.dat.gz",
    ... )
    >>> residuals.metadata["summary"]["rms_m"] < 0.02
    True
    """
    rules = KBand().with_values(settings or {})
    with collect_warnings() as warnings:
        orbits = [open_orbit(orbit) for orbit in (orbit_1, orbit_2)]
        first, second = (orbit.usable_part for orbit in orbits)
        measured = load(roles.TWIN_RANGES, ranges)
        table = kband_table(first, second, measured, rules)
        if reason := table.metadata["reason"]:
            files = file_names([*first.origins, *second.origins, *measured.origins])
            if not len(table):
                raise InputError(files, reason)
            warn(f"{files}: {reason}")
    kinds = sorted({orbit.kind for orbit in orbits} - {""})
    table.metadata.update(warnings=warnings, kind=" and ".join(kinds))
    if out is not None:
        publish({Path(out) / "kband_residuals.parquet": write_parquet(table)})
    return table


def kband_table(
    first: Ephemeris | None,
    second: Ephemeris | None,
    ranges: TwinRanges | None,
    rules: KBand,
) -> Table:
    """Return the table of the twins' measured range minus the distance between their orbits.

    `first` and `second` hold only usable epochs. If no point is used, as where an input is None,
    the metadata's `reason` says why.
    """
    residuals = TwinResiduals.empty()
    epochs = 0
    notes = []
    reason = "there is no K-band range" if first and second else "a twin has no orbit"
    if first and second and ranges:
        measured = split_into_segments(ranges, rules)
        time_ns = kband.comparison_epochs(first, second, measured)
        residuals = kband.twin_residuals(first, second, measured, time_ns, rules)
        if reason := kband.misfit_cause(first, second, measured, residuals):
            residuals = TwinResiduals.empty()
        elif not (residuals.reason == "").any():
            reason = _explain_no_points(first, second, ranges, residuals, rules)
        epochs = len(time_ns)
        notes = _notes_on_rms(first, second, residuals)
    origins = [origin for rows in (first, second, ranges) if rows for origin in rows.origins]
    metadata = provenance(origins, settings=asdict(rules), reason=reason, notes=notes)
    columns = {
        "time_gps": as_timestamps(residuals.time_ns),
        "residual_m": residuals.residual_m,
        "segment": residuals.segment,
        "used": residuals.reason == "",
        "reason": residuals.reason,
    }
    return Table(columns, metadata | {"summary": _summary(residuals, epochs)})


def _summary(residuals: TwinResiduals, epochs: int) -> Metadata:
    """Return the counts and the RMS of the K-band residuals, with and without the outliers.

    The figures named `before` count the outliers too, but no short segment. `epochs` is the number
    of epochs that were to be compared, and is only passed on.
    """
    used = residuals.reason == ""
    before = residuals.reason != SHORT
    figures = {
        "epochs": epochs,
        "points": len(residuals),
        "segments": int(changes(residuals.segment[used]).sum()),
        "used": int(used.sum()),
        "rms_m": rms(residuals.residual_m[used]),
        "used_before": int(before.sum()),
        "rms_before_m": rms(residuals.unedited_m[before]),
    }
    return for_json(figures)


def _explain_no_points(
    first: Ephemeris, second: Ephemeris, ranges: TwinRanges, residuals: TwinResiduals, rules: KBand
) -> str:
    """Return a message on why no K-band residual can be used."""
    if len(residuals):
        return (
            f"no point can be used: no unbroken segment has {rules.min_segment_points} points "
            f"over {rules.min_segment_s:g} s (settings min_segment_points and min_segment_s)"
        )
    if not ranges.sound.any():
        return "the signal of every range is too weak"
    return (
        f"no epoch has both positions and the range: the orbits cover {span_text(first.time_ns)} "
        f"and {span_text(second.time_ns)}, and the ranges {span_text(ranges.time_ns)}"
    )


def _notes_on_rms(first: Ephemeris, second: Ephemeris, residuals: TwinResiduals) -> list[str]:
    """Return notes on what makes the residuals' RMS smaller or larger than the orbits' error."""
    used = residuals.take(residuals.reason == "")
    low, high = run_bounds(changes(used.segment))
    notes = []
    if 2 * np.sum(used.time_ns[high] - used.time_ns[low] < _HALF_A_REVOLUTION_NS) > len(used):
        notes.append(
            "most points lie in segments of under half a revolution, whose biases take up the "
            "orbits' slow errors: the RMS is a lower bound"
        )
    if count := _count_interpolated(used.time_ns, first, second):
        notes.append(f"at {count} points one orbit is interpolated to the other's epochs")
    frames = frame_name(first), frame_name(second)
    if all(frames) and len({itrf_of(frame) or frame for frame in frames}) > 1:
        notes.append(f"the orbits are in {frames[0]} and {frames[1]}; neither is transformed")
    return notes


def _count_interpolated(time_ns: Times, *orbits: Ephemeris) -> int:
    """Count the times at which an orbit has no epoch of its own, summed over the orbits."""
    return sum(len(time_ns) - int(np.isin(time_ns, orbit.time_ns).sum()) for orbit in orbits)
