"""The tables that users get: their columns, their metadata and the figures that sum them up."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from kinorb import __version__
from kinorb.errors import InputError
from kinorb.formats.parquet import Table
from kinorb.formats.records import SIMULATED, Ephemeris, Origin
from kinorb.formats.sp3 import write_sp3
from kinorb.geodesy.arrays import Flags, Scalars, Times, Vectors, changes, length, rms
from kinorb.geodesy.constants import SPEED_OF_LIGHT_M_S
from kinorb.geodesy.frames import geodetic
from kinorb.geodesy.time import SECOND_NS, gps_to_utc, iso, sampling_ns
from kinorb.preprocess.reasons import Reason, counts, labels
from kinorb.preprocess.tracks import Tracks
from kinorb.solve.orbit import Solution
from kinorb.validate.laser import OUTLYING, LaserResiduals

DIRECTIONS = ("radial", "along", "cross")


def provenance(origins: Iterable[Origin], **more: Any) -> dict[str, Any]:
    origins = list(origins)
    inputs = dict.fromkeys((origin.file, origin.sha256) for origin in origins if origin.sha256)
    return {
        "time_scale": "GPS",
        "inputs": [{"file": file, "sha256": sha256} for file, sha256 in inputs],
        "simulated": any(origin.simulated for origin in origins),
        **more,
    }


def _stamps(time_ns: Times) -> Any:
    return time_ns.view("datetime64[ns]")


def _finite(figures: dict[str, Any]) -> dict[str, Any]:
    """JSON has no NaN."""
    return {name: None if value != value else value for name, value in figures.items()}


def solution_tables(
    solution: Solution | None, tracks: Tracks, span_ns: tuple[int, int], metadata: dict[str, Any]
) -> dict[str, Table]:
    """orbit, residuals and dropped. Without a solution, they have their columns but no rows."""
    tracks = tracks.between(*span_ns)
    dropped = tracks.take(tracks.reason != Reason.USED)
    solution = solution or Solution.empty()
    positions, residuals = solution.positions, solution.residuals
    metadata = {
        **metadata,
        "start": iso(span_ns[0]),
        "end": iso(span_ns[1]),
        "summary": _solution_summary(solution, tracks, span_ns, metadata["settings"]["interval_s"]),
    }
    covariance = positions.covariance_m2
    orbit = {
        "time_gps": _stamps(positions.time_ns),
        **{f"{axis}_m": positions.position_m[:, i] for i, axis in enumerate("xyz")},
        "clock_m": positions.clock_m,
        "n_sats": positions.satellites,
        **{f"sigma_{axis}_m": np.sqrt(covariance[:, i, i]) for i, axis in enumerate("xyz")},
        "cov_xy_m2": covariance[:, 0, 1],
        "cov_xz_m2": covariance[:, 0, 2],
        "cov_yz_m2": covariance[:, 1, 2],
        "usable": positions.usable,
        "attitude_measured": positions.attitude_measured,
    }
    observations = {
        "time_gps": _stamps(residuals.time_ns),
        "prn": residuals.prn,
        "lc_m": residuals.phase_m,
        "pc_m": residuals.code_m,
        "sigma_lc_m": residuals.sigma_m,
        "elevation_deg": residuals.elevation_deg,
        "azimuth_deg": residuals.azimuth_deg,
        "ambiguity": residuals.ambiguity,
        "used": residuals.reason == Reason.USED,
        "reason": labels(residuals.reason),
    }
    screened = {"time_gps": _stamps(dropped.time_ns), "prn": dropped.prn, "reason": labels(dropped.reason)}
    parts = {"orbit": orbit, "residuals": observations, "dropped": screened}
    return {name: Table(columns, metadata) for name, columns in parts.items()}


def _solution_summary(
    solution: Solution, tracks: Tracks, span_ns: tuple[int, int], interval_s: float
) -> dict[str, Any]:
    positions, residuals = solution.positions, solution.residuals
    step_ns = round(interval_s * SECOND_NS)
    used = residuals.reason == Reason.USED
    # An epoch without a position takes the solver's commonest reason among its observations.
    epoch = np.cumsum(changes(residuals.time_ns)) - 1
    sampled = int(epoch.max(initial=-1)) + 1
    votes = np.bincount(epoch * len(Reason) + residuals.reason, minlength=sampled * len(Reason))
    votes = 2 * votes.reshape(sampled, len(Reason))
    lost = votes[votes[:, Reason.USED] == 0]
    lost[:, : Reason.NO_GPS_ORBIT] = 0
    lost[:, Reason.TOO_FEW_SATELLITES] += 1
    expected = max(-(-span_ns[1] // step_ns) + (-span_ns[0] // step_ns), sampled)
    left_out = counts(lost.argmax(axis=1).astype(np.uint8))
    left_out |= {
        "no observations": (expected - sampled) * bool(sampled),
        "large formal error": int(np.sum(~positions.usable)),
    }
    variance_m2 = np.trace(positions.covariance_m2[positions.usable], axis1=1, axis2=2)
    figures = {
        "epochs_expected": expected,
        "epochs_solved": len(positions),
        "epochs_usable": int(positions.usable.sum()),
        "epochs_attitude_measured": int(positions.attitude_measured.sum()),
        "epochs_left_out": {why: count for why, count in left_out.items() if count},
        "observations": len(tracks),
        "observations_kept": int(np.sum(tracks.reason == Reason.USED)),
        "dropped_in_preprocessing": counts(tracks.reason),
        "phases": len(residuals),
        "phases_used": int(used.sum()),
        "dropped_in_solution": counts(residuals.reason[residuals.reason >= Reason.NO_GPS_ORBIT]),
        "ambiguities": len(set(residuals.ambiguity[used].tolist())),
        "ties": solution.ties,
        "lc_rms_m": rms(residuals.phase_m[used]),
        "formal_3d_m": rms(np.sqrt(variance_m2)),
    }
    return _finite(figures)


def as_ephemeris(orbit: Table, origin: Origin) -> tuple[Ephemeris, Flags]:
    """An orbit table's rows in order of time, and which of them are usable."""
    kinds = {"time_gps": "M", "x_m": "f", "y_m": "f", "z_m": "f"}
    for name, kind in kinds.items():
        if name not in orbit.columns or orbit[name].dtype.kind != kind:
            raise InputError(origin.file, f"this is not an orbit table: it lacks a column {name}")
    time_ns = orbit["time_gps"].astype("datetime64[ns]").view(np.int64)
    position_m = np.column_stack([orbit[f"{axis}_m"] for axis in "xyz"])
    interval_s = orbit.metadata.get("settings", {}).get("interval_s", 0)
    ephemeris = Ephemeris(
        time_ns=time_ns,
        satellite=np.full(len(orbit), orbit.metadata.get("sp3_id") or "L00"),
        position_m=position_m,
        velocity_m_s=np.full_like(position_m, np.nan),
        clock_s=orbit.columns.get("clock_m", np.full(len(orbit), np.nan)) / SPEED_OF_LIGHT_M_S,
        manoeuvre=np.zeros(len(orbit), dtype=bool),
        step_ns=np.full(len(orbit), max(round(interval_s * SECOND_NS), sampling_ns(time_ns), 1)),
        origins=(
            replace(
                origin,
                satellite=orbit.metadata.get("satellite", ""),
                frame=orbit.metadata.get("frame", ""),
                simulated=orbit.metadata.get("simulated", False),
            ),
        ),
    )
    rows = np.flatnonzero(np.isfinite(position_m).all(axis=1))
    rows = rows[np.argsort(time_ns[rows], kind="stable")]
    rows = rows[changes(time_ns[rows])]
    usable = orbit.columns.get("usable", np.ones(len(orbit))).astype(bool)
    return ephemeris.take(rows), usable[rows]


def orbit_sp3(orbit: Ephemeris, method: str) -> bytes:
    """Epochs that are missing from an even series are written as zeros, as SP3 has it."""
    if not len(orbit):
        return b""
    step_ns, since_ns = int(orbit.step_ns[0]), orbit.time_ns - orbit.time_ns[0]
    if not (since_ns % step_ns).any():
        time_ns = np.arange(orbit.time_ns[0], orbit.time_ns[-1] + 1, step_ns)
        orbit = orbit.take(np.searchsorted(orbit.time_ns, time_ns))
        known = np.where(orbit.time_ns == time_ns, 1.0, np.nan)
        position_m = orbit.position_m * known[:, None]
        orbit = replace(orbit, time_ns=time_ns, position_m=position_m, clock_s=orbit.clock_s * known)
    origin = orbit.origins[0]
    comments = [
        f"Kinematic orbit of {origin.satellite}, centre of mass",
        f"kinorb {__version__}, method {method}, usable epochs only",
        *[SIMULATED] * origin.simulated,
    ]
    return write_sp3(orbit, frame=origin.frame, orbit_type="FIT", comments=comments)


def difference_table(
    orbit: Ephemeris, usable: Flags, difference_m: Vectors, metadata: dict[str, Any]
) -> Table:
    covered = np.isfinite(difference_m[:, 0])
    kept_m = difference_m[covered & usable]
    summary: dict[str, Any] = {"epochs": len(orbit), "epochs_compared": len(kept_m)}
    for name, values_m in zip(DIRECTIONS, kept_m.T, strict=True):
        summary |= {f"rms_{name}_m": rms(values_m), f"mean_{name}_m": _mean(values_m)}
    summary |= {"rms_3d_m": rms(length(kept_m)), "max_3d_m": max(length(kept_m), default=np.nan)}
    longitude, latitude, _ = geodetic(orbit.position_m[covered])
    columns = {
        "time_gps": _stamps(orbit.time_ns[covered]),
        **{f"{name}_m": difference_m[covered, i] for i, name in enumerate(DIRECTIONS)},
        "latitude_deg": np.degrees(latitude),
        "longitude_deg": np.degrees(longitude),
        "usable": usable[covered],
    }
    return Table(columns, {**metadata, "summary": _finite(summary)})


def _mean(values: Scalars) -> float:
    return float(values.mean()) if len(values) else np.nan


def laser_summary(residuals: LaserResiduals) -> dict[str, Any]:
    """"Before" counts the outliers too, but nothing that lacks a residual or is too low."""
    used = residuals.reason == ""
    before = used | np.isin(residuals.reason, OUTLYING)
    figures: dict[str, Any] = {"points": len(residuals), "removed": int(np.sum(before & ~used))}
    for suffix, rows in (("", used), ("_before", before)):
        values_m = residuals.residual_m[rows]
        figures |= {
            f"stations{suffix}": len(set(residuals.station[rows].tolist())),
            f"used{suffix}": len(values_m),
            f"mean{suffix}_m": _mean(values_m),
            f"sigma{suffix}_m": float(values_m.std(ddof=1)) if len(values_m) > 1 else np.nan,
            f"rms{suffix}_m": rms(values_m),
        }
    return _finite(figures)


def laser_tables(residuals: LaserResiduals, metadata: dict[str, Any]) -> dict[str, Table]:
    """slr_residuals and slr_stations."""
    reasons = residuals.reason.tolist()
    unloaded = set(residuals.station[(residuals.reason == "") & ~residuals.loading_applied].tolist())
    summary = laser_summary(residuals)
    metadata = {
        **metadata,
        "time_scale": "UTC",
        "summary": summary,
        "left_out": {why: reasons.count(why) for why in sorted(set(reasons)) if why},
        "stations_without_loading": sorted(unloaded),
    }
    points = {
        "time_utc": _stamps(gps_to_utc(residuals.time_ns)),
        "station": residuals.station,
        "residual_m": residuals.residual_m,
        "elevation_deg": residuals.elevation_deg,
        "azimuth_deg": residuals.azimuth_deg,
        "wavelength_nm": (residuals.wavelength_m * 1e9).round(3),
        "used": residuals.reason == "",
        "reason": residuals.reason,
    }
    names = sorted(set(residuals.station.tolist()))
    rows = [laser_summary(residuals.take(residuals.station == name)) for name in names]
    stations = {"station": np.array(names, dtype=np.str_)} | {
        name: np.array([row[name] for row in rows], dtype=float if name.endswith("_m") else int)
        for name in summary
        if not name.startswith("stations")
    }
    return {"slr_residuals": Table(points, metadata), "slr_stations": Table(stations, metadata)}
