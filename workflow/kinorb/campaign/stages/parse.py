"""Parse a daily file once, for all the arcs that read it."""

from kinorb.campaign.job import Job, save
from kinorb.errors import InputError
from kinorb.geodesy.time import iso, span_text
from kinorb.pipeline.checks import require_satellite


def parse(job: Job) -> None:
    """A file that is lacking, damaged or of another day leaves a note in place of its rows."""
    role, satellite = job.params["role"], job.satellite if "satellite" in job.params else None
    rows = job.read_or_note(role, satellite)
    try:
        if rows is not None and not len(rows.between(*job.span_ns)):
            day = iso(job.span_ns[0])[:10]
            raise InputError(rows.files, f"it covers {span_text(rows.time_ns)}, not {day}")
        if rows is not None and satellite:
            require_satellite(rows.origins, satellite)
    except InputError as error:
        print(error)
        rows, job.notes = None, [{"text": str(error), "span_ns": job.span_ns}]
    save(job.path("out"), rows, job.notes)
