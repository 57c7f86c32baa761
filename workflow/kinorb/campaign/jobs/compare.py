"""Compare an arc with the reference orbit."""

from pathlib import Path

from kinorb.campaign.job import Job
from kinorb.campaign.jobs.parse import read_days
from kinorb.campaign.work import notes_in_span
from kinorb.errors import InputError, KinorbError
from kinorb.formats.parquet import write_parquet
from kinorb.formats.records import Ephemeris
from kinorb.pipeline.compare import compare_with, empty_differences
from kinorb.pipeline.files import publish
from kinorb.pipeline.loading import open_sources
from kinorb.pipeline.orbits import Orbit
from kinorb.pipeline.roles import REFERENCE
from kinorb.report.names import CONTROL
from kinorb.validate.orbits import select_satellite


def compare(job: Job) -> None:
    """Write an arc's differences from the reference orbit, or an empty table that says why not."""
    orbit = _read_orbit(*job.input["orbit"])
    reference = read_days(job, REFERENCE, Ephemeris, job["satellite"], job["arc"])
    missing = "; ".join(notes_in_span(reference.notes, job.layout.arcs[job["arc"]]))
    if not orbit.usable.any():
        table = empty_differences(orbit, "")
    elif not reference.rows:
        table = empty_differences(orbit, missing or "no reference orbit")
    else:
        try:
            table = compare_with(orbit, reference.rows)
        except KinorbError as error:
            table = empty_differences(orbit, missing or str(error))
    publish({job.output["differences"][0]: write_parquet(table, made_with=job.made_with)})


def read_checked_orbit(job: Job, satellite: str, arc: str) -> Ephemeris | None:
    """Return an arc's usable positions to check against ranges: a method's, or the reference's."""
    if job["method"] != CONTROL:
        return _read_orbit(*job.inputs("orbits", satellite, arc)).usable_part
    rows = read_days(job, REFERENCE, Ephemeris, satellite, arc).rows
    try:
        orbit = select_satellite(rows, job.layout.satellites[satellite].sp3_id) if rows else None
    except InputError:  # the comparison gives the cause
        return None
    return orbit and orbit.between(*job.layout.arcs[arc])


def _read_orbit(path: Path) -> Orbit:
    return Orbit.of_source(open_sources(path)[0])
