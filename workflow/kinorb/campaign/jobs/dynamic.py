"""Fit a `refined` arc under a force model."""

from kinorb.campaign.job import Job
from kinorb.campaign.jobs.parse import read_or_note
from kinorb.campaign.jobs.solve import print_summary
from kinorb.pipeline.dynamic import fit_stored_arc
from kinorb.pipeline.files import publish
from kinorb.pipeline.roles import GRAVITY


def fit_dynamics(job: Job) -> None:
    """Write an arc's reduced-dynamic orbit, or empty tables that say why there is none."""
    files = [one for one in job.layout.gravity_downloads() if job.read_checksum(one)]
    gravity, notes = read_or_note(GRAVITY, files, job.layout.arcs[job["arc"]])
    why = {"reason": "; ".join(note.text for note in notes)} if gravity is None else {}
    result = fit_stored_arc(job.input["orbit"][0].parent, gravity, made_with=job.made_with, **why)
    publish(result.files(job.folder))
    print_summary(result)
