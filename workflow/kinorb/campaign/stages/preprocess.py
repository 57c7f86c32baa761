"""Screen the tracks of an arc."""

from kinorb.campaign.job import Job, save
from kinorb.formats.records import Observations
from kinorb.pipeline.solve import screen_span
from kinorb.settings import Screening


def preprocess(job: Job) -> None:
    observations = job.rows("observations", Observations) or Observations.empty()
    settings = Screening(**job.params["screening"])
    tracks = screen_span(observations, job.satellite, settings, job.span_ns)
    save(job.path("out"), tracks, job.notes)
