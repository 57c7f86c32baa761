"""The tables of an orbit's satellite laser ranging (SLR) residuals."""

from __future__ import annotations  # so that help() shows the short names of types

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

import numpy as np

from kinorb.errors import InputError, KinorbError, warn
from kinorb.formats.parquet import Metadata, Table, write_parquet
from kinorb.geodesy.arrays import Times, mean, median, rms
from kinorb.geodesy.helmert import itrf_of
from kinorb.geodesy.time import gps_to_utc, span_text
from kinorb.models.stations import Network
from kinorb.pipeline import checks, roles
from kinorb.pipeline.files import File, Files, publish
from kinorb.pipeline.loading import apply_offset_files, load, load_optional, load_satellite
from kinorb.pipeline.orbits import open_orbit
from kinorb.pipeline.tables import as_timestamps, for_json, provenance
from kinorb.settings import Laser
from kinorb.validate import laser, ranges
from kinorb.validate.laser import OUTLYING, OUTSIDE, LaserResiduals
from kinorb.validate.offsets import orbit_offsets, significant_offsets


def slr_residuals(
    orbit: File | Table,
    *,
    satellite: str,
    normal_points: Files,
    stations: File,
    eccentricities: File,
    post_seismic: File | None = None,
    ocean_loading: File | None = None,
    data_handling: File | None = None,
    attitude: Files | None = None,
    offsets: Files | None = None,
    satellite_data: File | None = None,
    settings: Mapping[str, object] | None = None,
    frame: str | None = None,
    out: File | None = None,
) -> Table:
    """Compute an orbit's satellite laser ranging (SLR) residuals, and mark their outliers.

    This is the command `kinorb slr`. A `File` is a path, and `Files` is one path or an iterable
    of paths.

    Parameters
    ----------
    orbit : File or Table
        An orbit table, the path of an orbit.parquet or of its folder, or an SP3 or GNV1B file.
    satellite : str
        The satellite's name: "grace-a" to "grace-d", "champ", "lageos1", "lageos2", or one from
        `satellite_data`.
    normal_points : Files
        The laser ranges, in CRD or CSTG.
    stations : File
        The stations' coordinates and velocities, in SINEX.
    eccentricities : File
        The stations' eccentricities in SINEX, as up, north, east or as X, Y, Z.
    post_seismic : File, optional
        The ITRF's post-seismic terms, as SINEX or as a table. By default none are applied.
    ocean_loading : File, optional
        Ocean loading in BLQ, by DOMES or station number. By default none is applied.
    data_handling : File, optional
        The ILRS data handling file, with known biases and the points to delete.
    attitude : Files, optional
        The satellite's attitude as SCA1B, ORBEX or a table of quaternions. By default the
        attitude is nominal.
    offsets : Files, optional
        VGN1B or VSL1B files, whose offsets replace the satellite's built-in ones.
    satellite_data : File, optional
        A YAML file that describes further satellites (see docs/satellites.md).
    settings : mapping, optional
        Values that replace the defaults, such as ``{"min_elevation_deg": 15}``. The command
        `kinorb settings` lists them.
    frame : str, optional
        The orbit's reference frame, such as "IGS05", into which the stations are transformed. By
        default it is the one that the orbit's file names.
    out : File, optional
        A folder for slr_residuals.parquet, slr_stations.parquet and slr_offsets.parquet. By
        default nothing is written.

    Returns
    -------
    Table
        A row for every normal point, with `time_utc`, `station`, `residual_m` (observed minus
        computed, one-way), `used` and `reason`. ``metadata["summary"]`` has the statistics, and
        ``metadata["offsets"]`` the orbit's mean radial, along-track and cross-track error.

    Raises
    ------
    InputError
        If a file cannot be read or is of another satellite, or the orbit is evidently not the one
        that the stations ranged.
    KinorbError
        If the satellite, the frame or a setting is not valid, the satellite has no reflector, or
        `out` cannot be written.

    Warns
    -----
    KinorbWarning
        If no normal point can be used, or the installed table of Earth orientation is too old.

    Examples
    --------
    >>> import kinorb
    >>> residuals = kinorb.slr_residuals(
    ...     "nsgf.orb.lageos1.260509.v80.sp3.gz",
    ...     satellite="lageos1",
    ...     normal_points=["lageos1_20260504.np2", "lageos1_20260505.np2"],
    ...     stations="SLRF2020_POS+VEL_2023.10.02.snx",
    ...     eccentricities="ecc_xyz.snx",
    ... )
    >>> residuals.metadata["summary"]["rms_m"] < 0.03
    True
    """
    rules = Laser().with_values(settings or {})
    body = load_satellite(satellite, satellite_data)
    if frame and not itrf_of(frame):
        raise KinorbError(f"unknown frame {frame!r}; name one such as IGS05, IGb14 or ITRF2020")
    with checks.collect_warnings() as notes:
        opened = open_orbit(orbit, body.sp3_id)
        ephemeris = opened.ephemeris
        quaternions = load_optional(roles.ATTITUDE, attitude, body)
        checks.require_satellite(
            [*ephemeris.origins, *(quaternions.origins if quaternions else ())], body
        )
        if quaternions is not None:
            checks.require_overlap("quaternions", quaternions, ephemeris.time_ns)
        body, origins = apply_offset_files(body, offsets, int(ephemeris.time_ns[0]))
        network = Network(
            load(roles.STATIONS, stations),
            load(roles.ECCENTRICITIES, eccentricities),
            load_optional(roles.POST_SEISMIC, post_seismic),
            load_optional(roles.OCEAN_LOADING, ocean_loading),
            load_optional(roles.DATA_HANDLING, data_handling),
        )
        prepared = ranges.prepare_normal_points(
            load(roles.NORMAL_POINTS, normal_points), network, body, rules
        )
        usable = opened.usable_part
        residuals = laser.laser_residuals(prepared, usable, body, quaternions, rules, frame or "")
        if cause := laser.misfit_cause(prepared, usable, body, residuals):
            raise InputError(ephemeris.files, cause)
        residuals = laser.mark_outliers(residuals, rules)
        if not (residuals.reason == "").any():
            warn(f"no normal point can be used; {_explain_no_points(residuals, ephemeris.time_ns)}")
        for note in laser.pole_tide_notes(residuals):
            warn(note)
    metadata = provenance(
        [*residuals.origins, *origins],
        frame=frame or ephemeris.origins[0].frame,
        satellite=body.name,
        kind=opened.kind,
        settings=asdict(rules),
        not_applied=network.not_applied,
        warnings=notes,
    )
    tables = laser_tables(residuals, metadata, rules)
    if out is not None:
        publish(
            {Path(out) / f"{name}.parquet": write_parquet(table) for name, table in tables.items()}
        )
    return tables["slr_residuals"]


def _explain_no_points(residuals: LaserResiduals, orbit_ns: Times) -> str:
    """Return a message on why no normal point can be used; `orbit_ns` are the orbit's epochs."""
    spans = f"they cover {span_text(residuals.time_ns)}, and the orbit {span_text(orbit_ns)}"
    reasons = Counter(residuals.reason[residuals.reason != OUTSIDE].tolist()).most_common(1)
    if not reasons:
        return spans
    commonest, _ = reasons[0]
    if commonest in OUTLYING:
        return f"they miss the orbit by {median(np.abs(residuals.residual_m)):.2f} m"
    return f"the commonest reason is: {commonest}; {spans}"


def laser_summary(residuals: LaserResiduals) -> Metadata:
    """Return the counts, mean, sigma and RMS of laser residuals, with and without the outliers.

    The figures named `before` count the outliers too, but no point that has no residual or is too
    low.
    """
    used = residuals.reason == ""
    before = used | np.isin(residuals.reason, OUTLYING)
    figures: Metadata = {"points": len(residuals), "removed": int(np.sum(before & ~used))}
    for suffix, rows in (("", used), ("_before", before)):
        values_m = residuals.residual_m[rows]
        figures |= {
            f"stations{suffix}": len(set(residuals.station[rows].tolist())),
            f"used{suffix}": len(values_m),
            f"mean{suffix}_m": mean(values_m),
            f"sigma{suffix}_m": float(values_m.std(ddof=1)) if len(values_m) > 1 else np.nan,
            f"rms{suffix}_m": rms(values_m),
        }
    return for_json(figures)


def laser_tables(
    residuals: LaserResiduals, metadata: Metadata, rules: Laser | None = None
) -> dict[str, Table]:
    """Return the tables slr_residuals, slr_stations and slr_offsets, by name.

    The residuals must already have their outliers marked.
    """
    offsets = orbit_offsets(residuals, rules or Laser()).figures()
    reasons = residuals.reason.tolist()
    without_loading = set(
        residuals.station[(residuals.reason == "") & ~residuals.loading_applied].tolist()
    )
    summary = laser_summary(residuals)
    metadata = {
        **metadata,
        "time_scale": "UTC",
        "summary": summary,
        "left_out": {why: reasons.count(why) for why in sorted(set(reasons)) if why},
        "stations_without_loading": sorted(without_loading),
        "offsets": for_json(offsets),
        "significant_offsets": significant_offsets(offsets, rules),
        "frames": laser.frame_notes(residuals),
    }
    points = {
        "time_utc": as_timestamps(gps_to_utc(residuals.time_ns)),
        "station": residuals.station,
        "residual_m": residuals.residual_m,
        "elevation_deg": residuals.elevation_deg,
        "azimuth_deg": residuals.azimuth_deg,
        "wavelength_nm": (residuals.wavelength_m * 1e9).round(3),
        "used": residuals.reason == "",
        "reason": residuals.reason,
    }
    names = sorted(set(residuals.station.tolist()))
    station_summaries = [laser_summary(residuals.take(residuals.station == name)) for name in names]
    stations = {"station": np.array(names, dtype=np.str_)} | {
        name: np.array(
            [row[name] for row in station_summaries], dtype=float if name.endswith("_m") else int
        )
        for name in summary
        if not name.startswith("stations")
    }
    return {
        "slr_residuals": Table(points, metadata),
        "slr_stations": Table(stations, metadata),
        "slr_offsets": Table(
            {name: np.array([value]) for name, value in offsets.items()}, metadata
        ),
    }
