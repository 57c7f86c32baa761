"""Screen the tracks of an arc."""

from kinorb.campaign.job import Job
from kinorb.campaign.jobs.parse import read_days
from kinorb.campaign.layout import Span
from kinorb.campaign.work import Note, Work
from kinorb.formats.records import Observations
from kinorb.pipeline.checks import collect_warnings
from kinorb.pipeline.roles import OBSERVATIONS
from kinorb.preprocess.margins import add_margins
from kinorb.preprocess.tracks import Tracks, screen_span


def preprocess(job: Job) -> None:
    """Save the screened tracks of an arc and its margins."""
    span_ns = add_margins(job.layout.arcs[job["arc"]], job.layout.methods[job["method"]])
    screen_arc(job, job["arc"], span_ns).save(job.output["tracks"][0])


def screen_arc(job: Job, arc: str, span_ns: Span) -> Work[Tracks]:
    """Read an arc's observations, and return the screened tracks within `span_ns`."""
    layout = job.layout
    body, method = layout.satellites[job["satellite"]], layout.methods[job["method"]]
    with collect_warnings() as warnings:
        days = read_days(job, OBSERVATIONS, Observations, body.name, arc)
        tracks = screen_span(days.rows or Observations.empty(), body, method.screening, span_ns)
    return Work(tracks, (*days.notes, *(Note(text, *span_ns, missing=False) for text in warnings)))
