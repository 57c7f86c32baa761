"""Compare an orbit with a reference orbit."""

from typing import Any

import numpy as np

from kinorb.campaign.files import publish
from kinorb.campaign.job import Job
from kinorb.campaign.tables import for_json, provenance, read_orbit_table, stamps
from kinorb.errors import KinorbError
from kinorb.formats.parquet import Table, write_parquet
from kinorb.formats.records import Ephemeris
from kinorb.geodesy.arrays import Flags, Vectors, length, mean, rms
from kinorb.geodesy.frames import geodetic
from kinorb.validate.compare import differences_m
from kinorb.validate.orbits import one_satellite

DIRECTIONS = ("radial", "along", "cross")


def compare_with(
    orbit: Ephemeris, usable: Flags, reference: Ephemeris, made_by: dict[str, Any]
) -> Table:
    """`made_by` is the orbit table's metadata."""
    reference = one_satellite(reference, str(orbit.satellite[0]))
    difference_m = differences_m(orbit.time_ns, orbit.position_m, reference)
    frame = orbit.origins[0].frame
    others = sorted({origin.frame for origin in reference.origins} - {frame, ""})
    metadata = provenance(
        [*orbit.origins, *reference.origins],
        frame=frame,
        notes=[
            f"the reference orbit is in {other} and the orbit in {frame}; neither is transformed"
            for other in others * bool(frame)
        ],
        **{key: made_by[key] for key in ("satellite", "method", "settings") if key in made_by},
    )
    return _table(orbit, usable, difference_m, metadata)


def _table(
    orbit: Ephemeris, usable: Flags, difference_m: Vectors, metadata: dict[str, Any]
) -> Table:
    covered = np.isfinite(difference_m[:, 0])
    kept_m = difference_m[covered & usable]
    summary: dict[str, Any] = {"epochs": len(orbit), "epochs_compared": len(kept_m)}
    for name, values_m in zip(DIRECTIONS, kept_m.T, strict=True):
        summary |= {f"rms_{name}_m": rms(values_m), f"mean_{name}_m": mean(values_m)}
    summary |= {
        "rms_3d_m": rms(length(kept_m)),
        "max_3d_m": max(length(kept_m).tolist(), default=np.nan),
    }
    longitude, latitude, _ = geodetic(orbit.position_m[covered])
    columns = {
        "time_gps": stamps(orbit.time_ns[covered]),
        **{f"{name}_m": difference_m[covered, i] for i, name in enumerate(DIRECTIONS)},
        "latitude_deg": np.degrees(latitude),
        "longitude_deg": np.degrees(longitude),
        "usable": usable[covered],
    }
    return Table(columns, {**metadata, "summary": for_json(summary)})


def compare(job: Job) -> None:
    """Without an orbit or a reference the table has no rows, and says why."""
    orbit, usable, made_by = read_orbit_table(job.source("orbit"))
    reference, table = job.rows("reference", Ephemeris), None
    reason = "; ".join(job.notes_of(job.span_ns)) or "no reference orbit"
    if reference and usable.any():
        try:
            table = compare_with(orbit, usable, reference, made_by)
        except KinorbError as error:
            reason = str(error) if not job.notes_of(job.span_ns) else reason
    if table is None:
        metadata = provenance(orbit.origins, reason=reason if usable.any() else "")
        table = _table(orbit, usable, np.full((len(orbit), 3), np.nan), metadata)
    publish({job.path("out"): write_parquet(table)})
