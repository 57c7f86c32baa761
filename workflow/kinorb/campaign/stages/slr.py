"""Check an orbit against laser ranges."""

from dataclasses import fields
from typing import Any

import numpy as np

from kinorb.campaign.job import Job, save
from kinorb.campaign.tables import for_json, read_orbit_table, stamps
from kinorb.formats.normal_points import NormalPoints
from kinorb.formats.parquet import Table
from kinorb.formats.records import Quaternions
from kinorb.geodesy.arrays import mean, rms
from kinorb.geodesy.time import gps_to_utc
from kinorb.models.stations import Network
from kinorb.settings import Laser
from kinorb.validate.laser import OUTLYING, LaserResiduals, laser_residuals
from kinorb.validate.ranges import Ranges, prepare


def laser_summary(residuals: LaserResiduals) -> dict[str, Any]:
    """ "Before" counts the outliers too, but nothing that lacks a residual or is too low."""
    used = residuals.reason == ""
    before = used | np.isin(residuals.reason, OUTLYING)
    figures: dict[str, Any] = {"points": len(residuals), "removed": int(np.sum(before & ~used))}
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


def laser_tables(residuals: LaserResiduals, metadata: dict[str, Any]) -> dict[str, Table]:
    """slr_residuals and slr_stations."""
    reasons = residuals.reason.tolist()
    unloaded = set(
        residuals.station[(residuals.reason == "") & ~residuals.loading_applied].tolist()
    )
    summary = laser_summary(residuals)
    metadata = {
        **metadata,
        "time_scale": "UTC",
        "summary": summary,
        "left_out": {why: reasons.count(why) for why in sorted(set(reasons)) if why},
        "stations_without_loading": sorted(unloaded),
    }
    points = {
        "time_utc": stamps(gps_to_utc(residuals.time_ns)),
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


def prepare_ranges(job: Job) -> None:
    """One month's points, with their stations located once for all arcs and methods."""
    points, prepared = job.read_or_note("normal_points"), None
    network = Network(*(job.read_or_note(role.name) for role in fields(Network)))
    if points and network.stations and network.eccentricities:
        within: NormalPoints = points.between(*job.span_ns)
        prepared = prepare(within, network, job.satellite, Laser(**job.params["laser"]))
    job.notes += [{"text": f"not applied: {name}"} for name in network.not_applied]
    save(job.path("out"), prepared, job.notes)


def range_arc(job: Job) -> None:
    """Outliers are marked later, over the month: an arc has too few passes to judge them."""
    ranges, residuals = job.rows("ranges", Ranges), None
    if ranges:
        orbit, usable, _ = read_orbit_table(job.source("orbit"))
        arguments = job.satellite, job.rows("attitude", Quaternions), Laser(**job.params["laser"])
        residuals = laser_residuals(ranges.between(*job.span_ns), orbit.take(usable), *arguments)
    save(job.path("out"), residuals, [])
