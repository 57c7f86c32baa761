"""Compare an orbit with a reference orbit."""

from kinorb.campaign.job import Job
from kinorb.errors import KinorbError
from kinorb.formats.parquet import write_parquet
from kinorb.formats.records import Ephemeris
from kinorb.pipeline.compare import compare_with, not_compared
from kinorb.pipeline.files import publish
from kinorb.pipeline.orbits import Orbit


def compare(job: Job) -> None:
    """Without an orbit or a reference the table has no rows, and says why."""
    orbit = Orbit.of_source(job.source("orbit"))
    reference, table = job.rows("reference", Ephemeris), None
    reason = "; ".join(job.notes_of(job.span_ns)) or "no reference orbit"
    if reference and orbit.usable.any():
        try:
            table = compare_with(orbit, reference)
        except KinorbError as error:
            reason = str(error) if not job.notes_of(job.span_ns) else reason
    if table is None:
        table = not_compared(orbit, reason if orbit.usable.any() else "")
    publish({job.path("out"): write_parquet(table)})
