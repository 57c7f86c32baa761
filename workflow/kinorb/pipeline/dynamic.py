"""The step from the tables of a `refined` solution to those of its reduced-dynamic orbit."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from kinorb.dynamics.check import HeightOffset, epoch_noise_m, warning_texts
from kinorb.dynamics.fit import DynamicOrbit, States, fit_orbit
from kinorb.dynamics.path import NoOrbitError, nearest_nodes
from kinorb.dynamics.phases import Phases, build_phases
from kinorb.errors import InputError, KinorbError, warn
from kinorb.formats.icgem import GravityModel
from kinorb.formats.parquet import Metadata, Table
from kinorb.formats.records import Column, Origin
from kinorb.geodesy.arrays import rms
from kinorb.geodesy.earth_orientation import installed_table
from kinorb.geodesy.time import SECOND_NS, iso
from kinorb.models.satellites import UNDESCRIBED
from kinorb.pipeline.checks import collect_warnings
from kinorb.pipeline.compare import DIRECTIONS, compare_with, empty_differences
from kinorb.pipeline.covariance import open_factors
from kinorb.pipeline.loading import read_table
from kinorb.pipeline.orbits import Orbit
from kinorb.pipeline.solution_tables import Result
from kinorb.pipeline.spacing import UNEVEN
from kinorb.pipeline.tables import (
    as_timestamps,
    covariance_columns,
    for_json,
    gps_time_ns,
    provenance,
)
from kinorb.settings import REDUCED_DYNAMIC

# The files of a reduced-dynamic solution.
FILES = ("orbit.parquet", "residuals.parquet", "dropped.parquet", "check.parquet", "orbit.sp3")
_PRNS = 1000  # more than any PRN, so that epoch * _PRNS + prn is a unique key


def fit_reduced_dynamic(
    kinematic: Result, gravity: GravityModel, name: str, **more_metadata: object
) -> Result:
    """Fit a kinematic solution's phases under a force model, and return the new orbit's tables.

    The residuals and the dropped observations stay those of the kinematic solution. `name` is what
    an InputError calls the input if no orbit fits it. `more_metadata` is added to the metadata of
    the orbit and the check.
    """
    metadata = kinematic.orbit.metadata
    settings = metadata["settings"]
    with collect_warnings() as warnings:
        try:
            fitted = fit_orbit(
                usable_phases(kinematic), gravity, round(settings["interval_s"] * SECOND_NS)
            )
        except NoOrbitError as error:
            raise InputError(name, str(error)) from None
        height = HeightOffset.of(fitted, settings["common_sigma_m"])
        of_antenna = metadata["satellite"] == UNDESCRIBED
        for finding in warning_texts(fitted, height, of_antenna=of_antenna):
            warn(finding)
    orbit = _orbit_table(fitted.states, kinematic.orbit)
    check = _check_table(kinematic.orbit, orbit)
    figures = _check_figures(check) | {
        "manoeuvres": len(fitted.manoeuvres),
        "height_offset_m": height.value_m,
        "height_offset_sigma_m": height.sigma_m,
        "height_offset_limit_m": height.limit_m,
    }
    added = {
        "inputs": metadata["inputs"] + provenance([gravity.origin])["inputs"],
        "earth_orientation": installed_table().edition,
        "warnings": orbit.metadata["warnings"] + warnings,
        "forces": _forces_metadata(fitted, gravity),
        "summary": orbit.metadata["summary"] | for_json(figures),
    }
    return _assemble_result(kinematic, orbit, check, added | more_metadata)


def fit_stored_arc(folder: Path, gravity: GravityModel | None, **more_metadata: object) -> Result:
    """Fit the kinematic arc that a campaign stored in `folder` under a force model.

    An arc that cannot be fitted gets an orbit and a check without rows, whose `status` and `reason`
    say why. `more_metadata` is added to the metadata of both.
    """
    tables = [read_table(folder / f"{name}.parquet") for name in ("orbit", "residuals", "dropped")]
    kinematic = Result(*tables)
    status = kinematic.orbit.metadata.get("status", "ok")
    reason = kinematic.orbit.metadata.get("reason", "")
    if status == "ok" and gravity is None:
        status, reason = "no data", "no gravity field"
    elif status == "ok" and gravity is not None:
        kinematic = replace(kinematic, covariance=read_table(folder / "covariance.parquet"))
        try:
            return fit_reduced_dynamic(kinematic, gravity, "the refined arc", **more_metadata)
        except KinorbError as error:
            status, reason = "failed", str(error)
    no_states = States.empty(position_m=(3,), velocity_m_s=(3,), covariance_m2=(3, 3))
    orbit = _orbit_table(no_states, kinematic.orbit)
    check = empty_differences(Orbit.from_table(orbit, Origin("orbit")), reason)
    return _assemble_result(
        kinematic, orbit, check, {"status": status, "reason": reason} | more_metadata
    )


def _assemble_result(kinematic: Result, orbit: Table, check: Table, added: Metadata) -> Result:
    """Return a Result of this orbit and check, with the kinematic residuals and dropped rows.

    Both tables get the orbit's metadata updated with `added`, but the check keeps its own summary.
    """
    metadata = orbit.metadata | added
    check = Table(check.columns, metadata | {"summary": check.metadata["summary"]})
    orbit = Table(orbit.columns, metadata)
    return Result(orbit, kinematic.residuals, kinematic.dropped, check=check)


def usable_phases(kinematic: Result) -> Phases:
    """Return the phases that a kinematic solution used at its usable epochs, for a dynamic fit."""
    orbit, errors = open_factors(kinematic)
    positions = Orbit.from_table(orbit, Origin("orbit")).usable_part
    errors = errors.take(np.isin(errors.time_ns, positions.time_ns))
    epoch = np.searchsorted(positions.time_ns, errors.time_ns)

    # Find each phase's row among the residuals, by its epoch and PRN.
    residuals = kinematic.residuals
    residual_ns = gps_time_ns(residuals)
    rows = np.flatnonzero(residuals["used"] & np.isin(residual_ns, positions.time_ns))
    row_keys = np.searchsorted(positions.time_ns, residual_ns[rows]) * _PRNS
    row_keys += residuals["prn"][rows]
    order = np.argsort(row_keys)
    rows = rows[order[np.searchsorted(row_keys[order], epoch * _PRNS + errors.prn)]]
    return build_phases(errors, positions.position_m[epoch], residuals["lc_m"][rows])


def _orbit_table(states: States, kinematic: Table) -> Table:
    """Return the orbit table of the reduced-dynamic states.

    The receiver's clock and the counts of satellites are those of the kinematic solution.
    """
    settings = kinematic.metadata["settings"]
    summary = kinematic.metadata["summary"]
    common_m = np.hypot(settings["common_sigma_m"], settings["antenna_sigma_m"])
    covariance_m2 = states.covariance_m2 + common_m**2 * np.eye(3)
    variance_m2 = np.einsum("nii->n", covariance_m2)
    usable = ~states.bridged | (variance_m2 <= settings["max_sigma_m"] ** 2)
    row, later_s = nearest_nodes(gps_time_ns(kinematic), states.time_ns)

    def kinematic_column(name: str, if_bridged: float) -> Column:
        """Return a kinematic column at each state's nearest epoch, or `if_bridged` within a gap."""
        return np.where(states.bridged, if_bridged, kinematic[name][row])

    columns = {
        "time_gps": as_timestamps(states.time_ns),
        **{f"{axis}_m": states.position_m[:, i] for i, axis in enumerate("xyz")},
        "clock_m": np.where(later_s == 0, kinematic_column("clock_m", np.nan), np.nan),
        "n_sats": kinematic_column("n_sats", 0),
        "n_fixed": kinematic_column("n_fixed", 0),
        **covariance_columns(covariance_m2, "total"),
        "usable": usable,
        "attitude_measured": kinematic_column("attitude_measured", False),
        **covariance_columns(np.zeros_like(covariance_m2), "noise"),
        **{f"v{axis}_m_s": states.velocity_m_s[:, i] for i, axis in enumerate("xyz")},
        "bridged": states.bridged,
        "manoeuvre": states.manoeuvre,
    }
    left_out = {
        "before or after the kinematic positions": summary["epochs_expected"] - len(states),
        "too long a gap": int(np.sum(~usable)),
    }
    figures = {
        "epochs_expected": max(summary["epochs_expected"], len(states)),
        "epochs_solved": len(states),
        "epochs_usable": int(usable.sum()),
        "epochs_bridged": int(np.sum(states.bridged & usable)),
        "epochs_attitude_measured": int(columns["attitude_measured"].sum()),
        "epochs_left_out": {why: n for why, n in left_out.items() if n > 0 and len(states)},
        "formal_3d_m": rms(np.sqrt(variance_m2[usable])),
        "noise_3d_m": None,
    }
    changed = {
        "method": REDUCED_DYNAMIC,
        "kind": REDUCED_DYNAMIC,
        "margins": {},
        "warnings": [text for text in kinematic.metadata["warnings"] if UNEVEN not in text],
        "summary": summary | for_json(figures),
    }
    return Table(columns, kinematic.metadata | changed)


def _check_table(kinematic: Table, orbit: Table) -> Table:
    """Return the table of kinematic minus reduced-dynamic positions, also within manoeuvres."""
    dynamic = Orbit.from_table(orbit, Origin("the reduced-dynamic orbit")).ephemeris
    dynamic = replace(dynamic, manoeuvre=np.zeros(len(dynamic), dtype=bool))
    return compare_with(Orbit.from_table(kinematic, Origin("the kinematic orbit")), dynamic)


def _check_figures(check: Table) -> Metadata:
    """Return the summary figures of kinematic minus reduced-dynamic: count, RMS and epoch noise.

    `check` is the table of those differences. Only its usable epochs count.
    """
    summary = check.metadata["summary"]
    usable = check["usable"]
    difference_m = np.column_stack([check[f"{name}_m"][usable] for name in DIRECTIONS])
    return {
        "check_epochs": summary["epochs_compared"],
        **{f"check_{name}_m": summary[f"rms_{name}_m"] for name in (*DIRECTIONS, "3d")},
        "check_noise_m": epoch_noise_m(gps_time_ns(check)[usable], difference_m),
    }


def _forces_metadata(fitted: DynamicOrbit, gravity: GravityModel) -> Metadata:
    """Return the gravity field's name and degree, and the fitted accelerations and manoeuvres.

    Each triple is radial, along-track and cross-track.
    """
    return {
        "field": gravity.name,
        "degree": fitted.degree,
        "varying_m_s2": fitted.size_m_s2.tolist(),
        "perigee_m_s2": fitted.drag_m_s2.tolist(),
        "constant_m_s2": fitted.constant_m_s2.tolist(),
        "manoeuvres": [
            {
                "start": iso(manoeuvre.start_ns),
                "end": iso(manoeuvre.end_ns),
                "change_m_s": manoeuvre.change_m_s.tolist(),
            }
            for manoeuvre in fitted.manoeuvres
        ],
    }
