"""The table of an orbit's differences from a reference orbit."""

from __future__ import annotations  # so that help() shows the short names of types

from pathlib import Path

import numpy as np

from kinorb.formats.parquet import Metadata, Table, write_parquet
from kinorb.formats.records import Ephemeris
from kinorb.geodesy.arrays import Flags, Vectors, length, mean, rms
from kinorb.geodesy.frames import geodetic
from kinorb.models.satellites import identify_satellite
from kinorb.pipeline.checks import collect_warnings, require_satellite
from kinorb.pipeline.files import File, Files, publish
from kinorb.pipeline.formal_errors import true_to_formal_ratios
from kinorb.pipeline.orbits import Orbit, open_orbit, open_reference
from kinorb.pipeline.tables import as_timestamps, for_json, provenance
from kinorb.validate.compare import DIRECTIONS, differences_m
from kinorb.validate.orbits import select_satellite

__all__ = ["DIRECTIONS", "compare_orbit", "compare_with", "empty_differences"]


def compare_orbit(orbit: File | Table, reference: Files, *, out: File | None = None) -> Table:
    """Compute an orbit's radial, along-track and cross-track differences from a reference orbit.

    This is the command `kinorb compare`. The reference is interpolated to the orbit's epochs.
    Neither orbit is transformed into the other's frame.

    Parameters
    ----------
    orbit : File or Table
        An orbit table, the path of an orbit.parquet or of its folder, or an SP3 or GNV1B file.
    reference : Files
        One path or several: Earth-fixed SP3, GNV1B or EOF files, or another orbit.parquet.
    out : File, optional
        A folder for differences.parquet. By default nothing is written.

    Returns
    -------
    Table
        A row for each epoch that the reference covers, with orbit minus reference in `radial_m`,
        `along_m` and `cross_m`. ``metadata["summary"]`` has the statistics of the usable epochs.

    Raises
    ------
    InputError
        If a file cannot be read, the orbit has no usable position, or the reference is evidently
        of another satellite, span, frame or time system.
    KinorbError
        If `reference` is empty, or `out` cannot be written.

    Warns
    -----
    KinorbWarning
        If a small shift in time explains the differences.

    Examples
    --------
    The folder "arc" is the one that the example of `solve_orbit` writes.

    >>> import kinorb
    >>> differences = kinorb.compare_orbit("arc", "GRAA_07_080.sp3.gz")
    >>> differences.metadata["summary"]["rms_3d_m"] < 0.05
    True
    """
    compared = open_orbit(orbit)
    ephemeris = compared.ephemeris
    satellite = identify_satellite(ephemeris.origins[0].satellite or str(ephemeris.satellite[0]))
    references = open_reference(reference, satellite)
    if satellite:
        require_satellite(references.origins, satellite)
    table = compare_with(compared, references)
    if out is not None:
        publish({Path(out) / "differences.parquet": write_parquet(table)})
    return table


def compare_with(orbit: Orbit, reference: Ephemeris) -> Table:
    """Return the table of an opened orbit's differences from an opened reference orbit.

    The differences are radial, along-track and cross-track. The metadata's `summary` has their
    statistics, and the ratios of true to formal error.
    """
    ephemeris = orbit.ephemeris
    reference = select_satellite(reference, str(ephemeris.satellite[0]))
    with collect_warnings() as warnings:
        difference_m = differences_m(ephemeris.time_ns, ephemeris.position_m, reference)
    frame = ephemeris.origins[0].frame
    notes = []
    if frame:
        other_frames = sorted({origin.frame for origin in reference.origins} - {frame, ""})
        notes = [
            f"the reference orbit is in {other} and the orbit in {frame}; neither is transformed"
            for other in other_frames
        ]
    made_by = orbit.made_by
    metadata = provenance(
        [*ephemeris.origins, *reference.origins],
        frame=frame,
        notes=notes,
        warnings=warnings,
        **{key: made_by[key] for key in ("satellite", "method", "settings") if key in made_by},
        kind=orbit.kind,
    )
    table = _differences_table(ephemeris, orbit.usable, difference_m, metadata)
    table.metadata["summary"] |= true_to_formal_ratios(orbit, difference_m)
    return table


def empty_differences(orbit: Orbit, reason: str) -> Table:
    """Return a table of differences that has no rows, and the `reason` for that in its metadata."""
    metadata = provenance(orbit.ephemeris.origins, reason=reason)
    unknown_m = np.full((len(orbit.usable), 3), np.nan)
    return _differences_table(orbit.ephemeris, orbit.usable, unknown_m, metadata)


def _differences_table(
    orbit: Ephemeris, usable: Flags, difference_m: Vectors, metadata: Metadata
) -> Table:
    """Tabulate the differences that are not NaN, with a summary of those at usable epochs."""
    covered = np.isfinite(difference_m[:, 0])
    kept_m = difference_m[covered & usable]
    summary: Metadata = {"epochs": len(orbit), "epochs_compared": len(kept_m)}
    for name, values_m in zip(DIRECTIONS, kept_m.T, strict=True):
        summary |= {f"rms_{name}_m": rms(values_m), f"mean_{name}_m": mean(values_m)}
    summary |= {
        "rms_3d_m": rms(length(kept_m)),
        "max_3d_m": max(length(kept_m).tolist(), default=np.nan),
    }
    longitude, latitude, _ = geodetic(orbit.position_m[covered])
    columns = {
        "time_gps": as_timestamps(orbit.time_ns[covered]),
        **{f"{name}_m": difference_m[covered, i] for i, name in enumerate(DIRECTIONS)},
        "latitude_deg": np.degrees(latitude),
        "longitude_deg": np.degrees(longitude),
        "usable": usable[covered],
    }
    return Table(columns, {**metadata, "summary": for_json(summary)})
