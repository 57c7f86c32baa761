"""The tables of a solution, and the figures that sum it up."""

from __future__ import annotations  # so that help() shows the short names of types

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kinorb.formats.parquet import Metadata, Table, write_parquet
from kinorb.formats.records import Origin
from kinorb.formats.skipped import count_skipped
from kinorb.geodesy.arrays import Flags, Integers, changes, distinct, median, number_runs, rms
from kinorb.geodesy.constellations import system_index, systems_of, transmitter_names
from kinorb.geodesy.time import iso
from kinorb.models.satellites import UNDESCRIBED, Satellite
from kinorb.pipeline.factors import factors_table
from kinorb.pipeline.spacing import with_common_interval
from kinorb.pipeline.tables import (
    as_ephemeris,
    as_timestamps,
    covariance_columns,
    for_json,
    orbit_sp3,
    provenance,
)
from kinorb.preprocess.reasons import Reason, Reasons, count_reasons, reason_labels
from kinorb.preprocess.tracks import Tracks
from kinorb.settings import Method
from kinorb.solve.orbit import Solution
from kinorb.solve.sampling import count_expected_epochs, span_of_tags


@dataclass(frozen=True, repr=False)
class Result:
    """The tables of one arc's solution, as `solve_orbit` returns them.

    docs/tables.md describes their columns and metadata.

    Attributes
    ----------
    orbit : Table
        A row for each epoch with a position. ``metadata["summary"]`` sums up the solution.
    residuals : Table
        A row for each observation at the solution's epochs, with its residuals.
    dropped : Table
        A row for each observation that preprocessing dropped, with the reason.
    covariance : Table or None
        Of a kinematic orbit: the factors from which `orbit_covariance` builds the full matrix.
    check : Table or None
        Of a reduced-dynamic orbit: the kinematic orbit minus this one.
    """

    orbit: Table
    residuals: Table
    dropped: Table
    covariance: Table | None = None
    check: Table | None = None

    def __repr__(self) -> str:
        """Return a few lines on what was solved, and on the size of each table."""
        metadata = self.orbit.metadata
        facts = [str(metadata[key]) for key in ("satellite", "method") if key in metadata]
        if "start" in metadata and "end" in metadata:
            facts.append(f"{metadata['start']} to {metadata['end']}")
        lines = [f"Result: {', '.join(facts)}" if facts else "Result"]
        for name, table in self._tables().items():
            line = f"  {name:12}{len(table)} {'row' if len(table) == 1 else 'rows'}"
            for flag in ("usable", "used"):
                if flag in table.columns:
                    line += f", {np.count_nonzero(table[flag])} {flag}"
            lines.append(line)
        return "\n".join(lines)

    def _tables(self) -> dict[str, Table]:
        """Return the tables that this solution has, by name."""
        return {name: table for name, table in vars(self).items() if table is not None}

    def files(self, folder: Path) -> dict[Path, bytes]:
        """Return the content of each table's Parquet file and of orbit.sp3, by path in `folder`.

        Nothing is written.
        """
        contents = {
            folder / f"{name}.parquet": write_parquet(table)
            for name, table in self._tables().items()
        }
        orbit, usable = as_ephemeris(self.orbit, Origin("orbit"))
        stated = with_common_interval(orbit.take(usable), [self.orbit])
        sp3 = orbit_sp3(stated, self.orbit.metadata["method"])
        return contents | {folder / "orbit.sp3": sp3}


def build_result(
    solution: Solution,
    tracks: Tracks,
    origins: list[Origin],
    satellite: Satellite,
    method: Method,
    span_ns: tuple[int, int],
    asked_ns: tuple[int, int] | None = None,
    **more_metadata: object,
) -> Result:
    """Build a solution's tables: its orbit, residuals, dropped observations and covariance factors.

    `origins` are the input files other than the observations. Records that were skipped in reading
    are counted within `asked_ns`, by default the arc's span. `more_metadata` is added to every
    table's metadata.
    """
    tracks = tracks.between(*span_of_tags(span_ns))
    tallies = [origin.skipped for origin in tracks.origins]
    skipped = count_skipped(tallies, span_of_tags(asked_ns or span_ns))
    dropped = tracks.take(tracks.reason != Reason.USED)
    positions, residuals = solution.positions, solution.residuals
    metadata = provenance(
        [*tracks.origins, *origins],
        frame=next((origin.frame for origin in origins if origin.frame), ""),
        satellite=satellite.name,
        reference_point="antenna" if satellite.name == UNDESCRIBED else "centre of mass",
        sp3_id=satellite.sp3_id,
        method=method.name,
        kind=method.kind,
        settings=method.values(),
        start=iso(span_ns[0]),
        end=iso(span_ns[1]),
        margins=_margin_positions(solution),
        summary=_solution_summary(solution, tracks, span_ns, method.solver.interval_s, skipped),
        **more_metadata,
    )
    is_fixed = _is_fixed(solution)
    fixed_epoch = np.searchsorted(positions.time_ns, residuals.time_ns[is_fixed])
    orbit_columns = {
        "time_gps": as_timestamps(positions.time_ns),
        **{f"{axis}_m": positions.position_m[:, i] for i, axis in enumerate("xyz")},
        "clock_m": positions.clock_m,
        "n_sats": positions.satellites,
        "n_fixed": np.bincount(fixed_epoch, minlength=len(positions)),
        **covariance_columns(positions.covariance_m2, "total"),
        "usable": positions.usable,
        "attitude_measured": positions.attitude_measured,
        **covariance_columns(positions.noise_m2, "noise"),
    }
    residual_columns = {
        "time_gps": as_timestamps(residuals.time_ns),
        "prn": residuals.prn,
        "transmitter": transmitter_names(residuals.prn),
        "lc_m": residuals.phase_m,
        "pc_m": residuals.code_m,
        "code_bias_m": residuals.code_bias_m,
        "sigma_lc_m": residuals.sigma_m,
        "elevation_deg": residuals.elevation_deg,
        "azimuth_deg": residuals.azimuth_deg,
        "ambiguity": residuals.ambiguity,
        "fixed": is_fixed,
        "used": residuals.reason == Reason.USED,
        "reason": reason_labels(residuals.reason),
    }
    dropped_columns = {
        "time_gps": as_timestamps(dropped.time_ns),
        "prn": dropped.prn,
        "transmitter": transmitter_names(dropped.prn),
        "reason": reason_labels(dropped.reason),
    }
    return Result(
        orbit=Table(orbit_columns, metadata),
        residuals=Table(residual_columns, metadata),
        dropped=Table(dropped_columns, metadata),
        covariance=factors_table(solution.errors, metadata),
    )


def _margin_positions(solution: Solution) -> dict[str, list[float]]:
    """Return the positions that were solved just beyond the arc, by their time as text.

    The jumps at the arc's boundaries are measured with them.
    """
    if solution.margins is None:
        return {}
    times = map(str, as_timestamps(solution.margins.time_ns))
    return dict(zip(times, solution.margins.position_m.round(5).tolist(), strict=True))


def _is_fixed(solution: Solution) -> Flags:
    """Return for each residual whether it is used with a fixed ambiguity."""
    residuals = solution.residuals
    return np.isin(residuals.ambiguity, list(solution.fixed)) & (residuals.reason == Reason.USED)


def _solution_summary(
    solution: Solution,
    tracks: Tracks,
    span_ns: tuple[int, int],
    interval_s: float,
    skipped: dict[str, int],
) -> Metadata:
    """Return the figures that sum up a solution: its counts, residual RMS and formal errors."""
    positions, residuals = solution.positions, solution.residuals
    used = residuals.reason == Reason.USED
    epoch = number_runs(changes(residuals.time_ns))
    sampled = int(epoch.max(initial=-1)) + 1
    expected = max(count_expected_epochs(tracks.time_ns, interval_s, span_ns), sampled)
    left_out = _count_lost_epochs(residuals.reason, epoch, sampled)
    if sampled:
        left_out["no observations"] = expected - sampled
    left_out |= positions.unusable()
    variance_m2 = np.trace(positions.covariance_m2[positions.usable], axis1=1, axis2=2)
    noise_m2 = np.trace(positions.noise_m2[positions.usable], axis1=1, axis2=2)
    ambiguities = set(residuals.ambiguity[used].tolist())
    bad_prn = residuals.prn[residuals.reason == Reason.BAD_SATELLITE]
    figures = {
        "epochs_expected": expected,
        "epochs_solved": len(positions),
        "epochs_usable": int(positions.usable.sum()),
        "epochs_attitude_measured": int(positions.attitude_measured.sum()),
        "epochs_left_out": {why: count for why, count in left_out.items() if count},
        "observations": len(tracks) + sum(skipped.values()),
        "observations_kept": int(np.sum(tracks.reason == Reason.USED)),
        "dropped_in_preprocessing": count_reasons(tracks.reason) | skipped,
        "phases": len(residuals),
        "phases_used": int(used.sum()),
        "dropped_in_solution": count_reasons(
            residuals.reason[residuals.reason >= Reason.NO_GPS_ORBIT]
        ),
        "ambiguities": len(ambiguities),
        "ambiguities_fixed": len(ambiguities & solution.fixed),
        "fixed_share": len(ambiguities & solution.fixed) / max(len(ambiguities), 1),
        "half_cycles": solution.half_cycles,
        "ties": solution.ties,
        "lc_rms_m": rms(residuals.phase_m[used]),
        "systems": _figures_by_system(solution),
        "residual_level": median(positions.residual_level),
        "time_offset_s": median(positions.time_offset_s),
        "bad_satellites": transmitter_names(distinct(bad_prn)).tolist(),
        "formal_3d_m": rms(np.sqrt(variance_m2)),
        "noise_3d_m": rms(np.sqrt(noise_m2)),
    }
    return for_json(figures)


def _figures_by_system(solution: Solution) -> dict[str, Metadata]:
    """Return the counts and the LC residual RMS of each constellation, by its name."""
    residuals = solution.residuals
    figures = {}
    for system in systems_of(residuals.prn):
        own = system_index(residuals.prn) == system.index
        used = own & (residuals.reason == Reason.USED)
        ambiguities = set(residuals.ambiguity[used].tolist())
        figures[system.name] = for_json(
            {
                "phases": int(own.sum()),
                "phases_used": int(used.sum()),
                "lc_rms_m": rms(residuals.phase_m[used]),
                "ambiguities": len(ambiguities),
                "ambiguities_fixed": len(ambiguities & solution.fixed),
                "phase_centre_offset_m": solution.system_offsets_m.get(system.name, 0.0),
            }
        )
    return figures


def _count_lost_epochs(reason: Reasons, epoch: Integers, epochs: int) -> dict[str, int]:
    """Count the epochs at which no observation is used, by the reason for their loss.

    `reason` and `epoch` have an element for each observation. A lost epoch takes the solver's
    commonest reason among its observations. "Too few satellites" wins a tie, and is also the reason
    where preprocessing dropped them all.
    """
    votes = np.bincount(epoch * len(Reason) + reason, minlength=epochs * len(Reason))
    votes = 2 * votes.reshape(epochs, len(Reason))  # doubled, so that one more only breaks a tie
    lost = votes[votes[:, Reason.USED] == 0]
    lost[:, : Reason.NO_GPS_ORBIT] = 0  # the reasons of preprocessing
    lost[:, Reason.TOO_FEW_SATELLITES] += 1
    return count_reasons(lost.argmax(axis=1).astype(np.uint8))
